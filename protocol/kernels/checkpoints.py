"""A role's memory at the start of recent rounds, so that a broken round can be played again."""

from __future__ import annotations

import bisect
from typing import Generic, TypeVar

from wncs.protocol.kernels.records import Record, Records

State = TypeVar("State")


class Checkpoints(Generic[State]):
    """States by the round that starts from them. A saved state must not be changed later."""

    def __init__(self, initial: State) -> None:
        self._rounds, self._states = [0], [initial]  # in order

    def before(self, round_index: int) -> State:
        """A role that sat out some rounds goes on from the last one that it played."""
        return self._states[bisect.bisect_right(self._rounds, round_index) - 1]

    def save_after(self, round_index: int, state: State) -> None:
        """The states of any later rounds are then out of date."""
        later = bisect.bisect_right(self._rounds, round_index)
        self._rounds[later:], self._states[later:] = (round_index + 1,), (state,)

    def keep(self, first: int, last: int) -> None:
        """Forget the states before all rounds but those from `first` to `last`."""
        if len(rounds := self._rounds) > 1:
            start, end = bisect.bisect_right(rounds, first) - 1, bisect.bisect_right(rounds, last)
            del rounds[end:], self._states[end:], rounds[:start], self._states[:start]


class SavedRecords(Checkpoints[bytes], Generic[Record]):
    """The checkpoints of a table, each of which is one copy of it. Make it once it is set up."""

    def __init__(self, records: Records[Record]) -> None:
        self._records, self._initial = records, records.save()
        super().__init__(self._initial)

    def restore(self, round_index: int) -> None:
        self._records.restore(self.before(round_index))

    def start_afresh(self, row: int) -> None:
        self._records.restore_record(row, self._initial)

    def save(self, round_index: int) -> None:
        self.save_after(round_index, self._records.save())
