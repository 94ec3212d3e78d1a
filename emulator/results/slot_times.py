"""Every slot's wall times in a paced run: how they are stored, and how users get them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypedDict

import numpy as np
from numpy.typing import NDArray

from wncs.emulator.results.events import RoundEnded
from wncs.emulator.results.stores import Store
from wncs.emulator.results.summary import Summary
from wncs.emulator.support.errors import InputError
from wncs.emulator.timing.schedule import due_after_start_ns
from wncs.emulator.timing.slot_figures import lateness_ns, readings_ns
from wncs.emulator.timing.stopwatch import SlotTimes
from wncs.protocol.kernels.records import Floats

SLOT_TIMES = "slot_times"
"""The signal [slot, began and ended], in nanoseconds from the start of the schedule."""


class SlotColumns(TypedDict):
    """A paced run's wall times, in arrays with an entry for each slot.

    It is a plain dict, which `RunResult.slot_times` returns. `round` and `symbol` say which slot
    it is. The times are seconds from the start of the schedule, and `late` is true if the slot
    ended after its deadline.

    >>> from wncs.emulator import run
    >>> times = run({"run": {"rounds": 2, "symbols": 3}, "plants": [{}]}, pace=100).slot_times()
    >>> times["symbol"].tolist(), bool((times["began_s"] >= times["due_s"]).all())
    ([0, 1, 2, 0, 1, 2], True)
    """

    round: NDArray[np.int64]
    symbol: NDArray[np.int64]
    due_s: Floats
    began_s: Floats
    ended_s: Floats
    late: NDArray[np.bool_]


def as_stored(times: SlotTimes) -> Floats:
    """Floats are exact for a hundred days, and can say NaN for a round that broke."""
    stored_ns = np.empty((len(times.began_and_ended_ns) // 16, 2), "<f8")
    np.subtract(readings_ns(times), times.start_ns, out=stored_ns.T)
    return stored_ns


class StoredSlotTimes:
    """A run's slots, counted through its finished rounds. Raises InputError if it kept none."""

    def __init__(self, summary: Summary, rounds: Iterable[RoundEnded], store: Store) -> None:
        if not summary.rounds:
            raise InputError("this run finished no round, so it has no slot times")
        if summary.timing.on_time_ratio is None:
            engine = " --engine zmq" * (summary.engine == "local")
            raise InputError(
                f"this run was not paced, so no slot was due; run it again with{engine} --pace 1"
            )
        if not summary.signals:
            raise InputError(
                "this run kept no trace, and so no slot times; run it again with run.trace = true"
            )
        first_ticks, self._period_ns, is_older = [], np.nan, False
        for event in rounds:
            first_ticks.append(event.tick)
            self._period_ns = event.slot_wall_ns or self._period_ns
            is_older |= not (event.slot_wall_ns or event.broken)
        if is_older:
            raise InputError(
                f"this run is of release {summary.version}, from before slot times were kept; "
                "run its scenario.toml again with --pace"
            )
        self._first_ticks, self._symbols = np.array(first_ticks, float), summary.symbols
        self._store, self.count = store, summary.rounds * summary.symbols
        self.columns(self.count - 1, self.count)  # so that a short file is refused at once

    def columns(self, first: int, stop: int) -> SlotColumns:
        stored_ns = self._store.read_signal(SLOT_TIMES, 2 * stop).reshape(-1, 2)[first:]
        began_ns, ended_ns = stored_ns.T
        rounds, symbols = np.divmod(np.arange(first, stop), self._symbols)
        ticks = self._first_ticks[rounds] + symbols
        return SlotColumns(
            round=rounds,
            symbol=symbols,
            due_s=np.floor(due_after_start_ns(self._period_ns, ticks)) / 1e9,
            began_s=began_ns / 1e9,
            ended_s=ended_ns / 1e9,
            late=~(lateness_ns(self._period_ns, ticks, ended_ns) <= 0.0),  # NaN is late
        )
