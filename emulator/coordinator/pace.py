"""A run's pace, and whether the host can hold it."""

from __future__ import annotations

import math

import numpy as np

from wncs.emulator.runtime.options import Options
from wncs.emulator.runtime.round_driver import block_slots
from wncs.emulator.timing.schedule import Nanoseconds
from wncs.protocol.settings import Settings

_PACED_SHARE, _FEWEST_PACED_SLOTS = 4, 64
_LONGEST_FAST_BLOCK_S = 0.05
_MOST_CALIBRATION_SLOTS, _MOST_CALIBRATION_SLOTS_ON_SHM = 400, 8000
# It goes in growing steps, since a loop over a slow link may take a good part of its time.
_FIRST_CALIBRATION_SLOTS, _CALIBRATION_GROWTH = 3, 32
_LONGEST_CALIBRATION_S = 0.8
_MOST_ROUNDS_UNREVIEWED = 128
# Slow slots leave time to end blocks more often, so the trace reaches the live page sooner.
_SHORTEST_SLOW_SLOT_S, _LONGEST_SLOW_BLOCK_S = 0.005, 0.5
HEADROOM = 1.5  # times the 90th percentile of the loop time, so that a stall is soon caught up


class Pacing:
    """`pace` is wall time over emulated time. It is None if unpaced, and until calibration."""

    def __init__(
        self, settings: Settings, options: Options, groups: int, may_use_shm: bool
    ) -> None:
        self._settings, self._asked = settings, options.pace
        is_shm = self._is_shm = options.engine == "shm"
        self._other_engine = ", or try --engine shm" * (may_use_shm and not is_shm)
        most = _MOST_CALIBRATION_SLOTS_ON_SHM if is_shm else _MOST_CALIBRATION_SLOTS
        self._most_calibration_slots = max(20, most // groups)
        self._calibration_left_s = _LONGEST_CALIBRATION_S
        self.calibration_slots = _FIRST_CALIBRATION_SLOTS
        """How many empty slots to time next."""
        self.pace: float | None = None
        self._has_warned, self._next_review = False, 0

    @property
    def needs_calibration(self) -> bool:
        return self._asked is not None and self.pace is None

    @property
    def period_s(self) -> float:
        return (self.pace or 0.0) * self._settings.run.sample_time_s

    def calibrate(self, loops_ns: Nanoseconds) -> str | None:
        """Take in a step's loop times. After the last step, set the pace and `review` it."""
        loops_ns = np.sort(loops_ns[1:])[:-1]  # the first is cold, and one stall says nothing
        slots, loop_s = self.calibration_slots, max(1.0, float(loops_ns.mean())) / 1e9
        self._calibration_left_s -= slots * loop_s
        affordable = int(self._calibration_left_s / loop_s)
        self.calibration_slots = min(
            _CALIBRATION_GROWTH * slots, self._most_calibration_slots, affordable
        )
        if self.calibration_slots > slots:
            return None
        asked = self._asked
        self.pace = self._holdable_pace(loops_ns) if asked in ("auto", None) else float(asked)
        return self.review(loops_ns)

    def is_due_for_review(self, round_index: int) -> bool:
        """Reviewing every late round would take time from a host that is already short of it."""
        is_due = round_index >= self._next_review and not self._has_warned
        if is_due:
            self._next_review = round_index + min(1 + round_index, _MOST_ROUNDS_UNREVIEWED)
        return is_due

    def review(self, loops_ns: Nanoseconds) -> str | None:
        """Return a warning, once, if the median loop outlasts a slot."""
        loop_us, slot_us = float(np.median(loops_ns)) / 1e3, 1e6 * self.period_s
        if loop_us <= slot_us or self._has_warned:
            return None
        self._has_warned = True
        return (
            f"this host cannot hold --pace {self.pace:g}: a loop takes {loop_us:,.1f} µs and a "
            f"slot lasts {slot_us:,.1f} µs, so slots will be late. It can hold "
            f"--pace {self._holdable_pace(loops_ns):g}; use that or --pace auto{self._other_engine}"
        )

    def block_slots(self) -> int:
        """A paced run stands still between two blocks, for longer the more slots they have.

        So they are short, except in the fast slots of `shm`, where each stop makes dozens late.
        """
        usual = block_slots(self._settings)
        if self.pace is None:
            return usual
        slots = max(_FEWEST_PACED_SLOTS, usual // _PACED_SHARE)
        if self._is_shm:
            slots = max(slots, min(2 * usual, int(_LONGEST_FAST_BLOCK_S / self.period_s)))
            symbols = self._settings.run.symbols  # a short last block would cost a stop of its own
            slots = math.ceil(symbols / max(1, round(symbols / slots)))
        if self.period_s < _SHORTEST_SLOW_SLOT_S:
            return slots
        return min(slots, math.ceil(_LONGEST_SLOW_BLOCK_S / self.period_s))

    def _holdable_pace(self, loops_ns: Nanoseconds) -> float:
        """At least real time, and rounded up to two digits."""
        loop_s = float(np.quantile(loops_ns, 0.9)) / 1e9
        pace = max(1.0, HEADROOM * loop_s / self._settings.run.sample_time_s)
        step = 10.0 ** (math.floor(math.log10(pace)) - 1)
        return round(math.ceil(pace / step) * step, 1)
