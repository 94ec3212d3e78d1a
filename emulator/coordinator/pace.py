"""A run's pace, whether the host can hold it, and how far the nodes prepare ahead of it."""

from __future__ import annotations

import math

from wncs.emulator.runtime.options import Options
from wncs.emulator.stations.rounds import block_slots
from wncs.emulator.timing.histogram import Histogram
from wncs.protocol.header import HeaderFormat
from wncs.protocol.settings import Settings

_VALUES_AHEAD = 1 << 21  # about 100 MB over a run's nodes
_MOST_ROUNDS_AHEAD = 256
_BATCH_S = 1.0  # rounds are recorded, and faults injected, only between batches
_REHEARSED_SLOTS = {"zmq": 400, "shm": 8000}
_HEADROOM = 1.5  # over nine loops in ten, so that a stall is soon caught up


class Pacing:
    def __init__(self, settings: Settings, options: Options) -> None:
        self._settings, self._asked, self._engine = settings, options.pace, options.engine
        self.pace: float | None = None
        self._has_warned = False

    @property
    def needs_rehearsal(self) -> bool:
        return self._asked is not None and self.pace is None

    @property
    def period_s(self) -> float:
        return (self.pace or 0.0) * self._settings.run.symbol_time_s

    def rehearsed_slots(self, groups: int) -> int:
        return max(20, _REHEARSED_SLOTS[self._engine] // groups)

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

    def batch_slots(self) -> int:
        if not self._plays_ahead:
            return block_slots(self._settings)
        slots = _VALUES_AHEAD // (1 + sum(plant.states for plant in self._settings.plants))
        wanted = max(math.ceil(_BATCH_S / self.period_s), self._settings.run.symbols)
        return max(32, min(slots, wanted))

    def rounds_ahead(self, rounds_so_far: int, ticks_so_far: int) -> int:
        if not self._plays_ahead:
            return 1
        symbols = self._settings.run.symbols
        ticks = ticks_so_far / rounds_so_far if rounds_so_far else symbols + HeaderFormat(b"").bits
        in_a_batch = round(_BATCH_S / (ticks * self.period_s))
        return max(1, min(self.batch_slots() // symbols, in_a_batch, _MOST_ROUNDS_AHEAD))

    @property
    def _plays_ahead(self) -> bool:
        return self._engine == "shm" and self.pace is not None

    def _holdable_pace(self, loop: Histogram) -> float:
        """At least real time, and rounded up to two digits."""
        loop_s = loop.quantile_us(0.9) / 1e6
        pace = max(1.0, _HEADROOM * loop_s / self._settings.run.symbol_time_s)
        step = 10.0 ** (math.floor(math.log10(pace)) - 1)
        return round(math.ceil(pace / step) * step, 1)
