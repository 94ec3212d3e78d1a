"""A run's pace, and whether the host can hold it."""

from __future__ import annotations

import math

from wncs.emulator.node.shm_layout import SHORTEST_SLEEPING_SLOT_NS
from wncs.emulator.runtime.options import Options
from wncs.emulator.runtime.round_driver import block_slots
from wncs.emulator.timing.histogram import Histogram
from wncs.protocol.settings import Settings

_PACED_SHARE, _FEWEST_PACED_SLOTS = 4, 64
_CALIBRATION_SLOTS, _CALIBRATION_SLOTS_ON_SHM = 400, 8000
_MOST_ROUNDS_UNREVIEWED = 128
_LONGEST_SHORT_PAYLOAD_S = 0.05
# Slow slots leave time to end blocks more often, so the trace reaches the live page sooner.
_SHORTEST_SLOW_SLOT_S, _LONGEST_SLOW_BLOCK_S = 0.005, 0.5
_HEADROOM = 1.5  # times the 90th percentile of the loop time, so that a stall is soon caught up


class Pacing:
    """`pace` is wall time over emulated time. It is None if unpaced, and until calibration."""

    def __init__(self, settings: Settings, options: Options) -> None:
        self._settings, self._asked, self._engine = settings, options.pace, options.engine
        self.pace: float | None = None
        self._has_warned, self._next_review = False, 0

    @property
    def needs_calibration(self) -> bool:
        return self._asked is not None and self.pace is None

    @property
    def period_s(self) -> float:
        return (self.pace or 0.0) * self._settings.run.sample_time_s

    @property
    def has_short_fast_rounds(self) -> bool:
        """Whether nodes spin through a payload, and can keep its results until the handshake."""
        is_fast = 0 < 1e9 * self.period_s < SHORTEST_SLEEPING_SLOT_NS
        payload_s = self._settings.run.symbols * self.period_s
        fits_a_block = self._settings.run.symbols <= self.block_slots()
        return is_fast and fits_a_block and payload_s < _LONGEST_SHORT_PAYLOAD_S

    def calibration_slots(self, groups: int) -> int:
        slots = _CALIBRATION_SLOTS_ON_SHM if self._engine == "shm" else _CALIBRATION_SLOTS
        return max(20, slots // groups)

    def is_due_for_review(self, round_index: int) -> bool:
        """Reviewing every late round would take time from a host that is already short of it."""
        is_due = round_index >= self._next_review and not self._has_warned
        if is_due:
            self._next_review = round_index + min(1 + round_index, _MOST_ROUNDS_UNREVIEWED)
        return is_due

    def learn(self, loop: Histogram) -> str | None:
        """Take in a round's loop times. Returns a warning, once, if a loop outlasts a slot."""
        if self.pace is None and self._asked is not None:
            self.pace = self._holdable_pace(loop) if self._asked == "auto" else float(self._asked)
        loop_us, slot_us = loop.quantile_us(0.5), 1e6 * self.period_s
        if loop_us <= slot_us or self._has_warned:
            return None
        self._has_warned = True
        faster = ", or try --engine shm" * (self._engine != "shm")
        return (
            f"this host cannot hold --pace {self.pace:g}: a loop takes {loop_us:,.1f} µs and a "
            f"slot lasts {slot_us:,.1f} µs, so slots will be late. It can hold "
            f"--pace {self._holdable_pace(loop):g}; use that or --pace auto{faster}"
        )

    def block_slots(self) -> int:
        """A paced run has short blocks, since it stands still while it prepares the next."""
        slots = block_slots(self._settings)
        if self.pace is None:
            return slots
        slots = max(_FEWEST_PACED_SLOTS, slots // _PACED_SHARE)
        if self.period_s < _SHORTEST_SLOW_SLOT_S:
            return slots
        return min(slots, math.ceil(_LONGEST_SLOW_BLOCK_S / self.period_s))

    def _holdable_pace(self, loop: Histogram) -> float:
        """At least real time, and rounded up to two digits."""
        loop_s = loop.quantile_us(0.9) / 1e6
        pace = max(1.0, _HEADROOM * loop_s / self._settings.run.sample_time_s)
        step = 10.0 ** (math.floor(math.log10(pace)) - 1)
        return round(math.ceil(pace / step) * step, 1)
