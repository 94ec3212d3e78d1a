"""A role's memory at the start of recent rounds, so that a broken round can be played again."""

from __future__ import annotations

from typing import Generic, TypeVar

State = TypeVar("State")


class Checkpoints(Generic[State]):
    """States by the round that starts from them. A saved state must not be changed later."""

    def __init__(self, initial: State) -> None:
        self._states = {0: initial}

    def before(self, round_index: int) -> State:
        """A role that sat out some rounds goes on from the last one that it played."""
        if round_index in self._states:
            return self._states[round_index]
        return self._states[max(known for known in self._states if known < round_index)]

    def save_after(self, round_index: int, state: State) -> None:
        self._states[round_index + 1] = state

    def keep(self, first: int, last: int) -> None:
        """Forget the states before all rounds but those from `first` to `last`."""
        if len(self._states) == 1 and max(self._states) <= first:
            return
        later = {index: state for index, state in self._states.items() if first < index <= last}
        self._states = {first: self.before(first)} | later
