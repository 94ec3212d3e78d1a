"""What a node measures of its rounds, on its own clock alone.

The controller holds the schedule and times every slot. The other nodes only stamp a few slots.
"""

from __future__ import annotations

from collections.abc import Sequence
from time import monotonic_ns
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wncs.emulator.stations.lanes import Buffers
from wncs.emulator.stations.rounds import Order
from wncs.emulator.timing.histogram import Histogram
from wncs.protocol.wire import CONTROLLER, ROLES

Times = NDArray[np.int64]

SAMPLED_SLOTS = 32
ORIGIN, EARLIEST = 0, 1
"""Places in a schedule: when the payload's first slot begins, and the soonest that it may."""


class SlotTimes(NamedTuple):
    """What a player needs to pace a block, and where it writes what it measures."""

    first: int
    slots: int
    period_ns: float  # 0 if unpaced
    schedule: Times
    began: Times
    ended: Times
    sampled_from: int  # the first of the slots, in this block, in which each role stamps its input
    stamps: Times  # [role, sampled slot]


class Stopwatch:
    def __init__(self, roles: Sequence[str]) -> None:
        self.leads = CONTROLLER in roles
        self.period_ns = 0.0
        self.last_end_ns: int | None = None

    def open_round(self, order: Order) -> RoundWatch:
        return RoundWatch(self, order)


class RoundWatch:
    def __init__(self, stopwatch: Stopwatch, order: Order) -> None:
        self._stopwatch, self._order, self._period_ns = stopwatch, order, stopwatch.period_ns
        self._opened_ns = self._shaken_ns = self._began_ns = self._ended_ns = monotonic_ns()
        self._gap_from_ns = self._opened_ns
        self._schedule = np.zeros(2, np.int64)
        self._stamps = np.zeros((len(ROLES) + 1, SAMPLED_SLOTS), np.int64)  # and the slots' ends
        self._sampled = range(0)
        self._late_slots = self._late_run = self._longest_late_run = 0
        names = ("loop", "lateness", "jitter") if stopwatch.leads else ()
        self._histograms = {name: Histogram() for name in names}

    def end_handshake(self) -> None:
        self._shaken_ns = monotonic_ns()

    def slot_times(self, first: int, slots: int, buffers: Buffers) -> SlotTimes:
        timed = slots if self._stopwatch.leads else 1
        began, ended = buffers.get("times", 2, timed, np.int64)
        sampled_from = -SAMPLED_SLOTS
        if first == 0:
            sampled_from = max(0, min(slots - SAMPLED_SLOTS, 8 * SAMPLED_SLOTS))  # once warm
            self._sampled = range(sampled_from, min(slots, sampled_from + SAMPLED_SLOTS))
        period_ns = self._period_ns if first >= 0 else 0.0
        return SlotTimes(
            first, slots, period_ns, self._schedule, began, ended, sampled_from, self._stamps
        )

    def enter(self, times: SlotTimes, airtime_symbols: int) -> None:
        """A paced payload begins no sooner than the header's airtime after the one before."""
        if times.first == 0:
            self._gap_from_ns = self._stopwatch.last_end_ns or self._opened_ns
            airtime_ns = min(int(airtime_symbols * self._period_ns), 1 << 62)
            self._schedule[EARLIEST] = self._gap_from_ns + airtime_ns
            self._began_ns = monotonic_ns()

    def leave(self, times: SlotTimes) -> None:
        if times.first + times.slots < self._order.symbols:
            return
        self._ended_ns = monotonic_ns()
        if self._stopwatch.leads:
            self._began_ns = int(self._schedule[ORIGIN])
            scheduled_ns = self._began_ns + int(self._order.symbols * self._period_ns)
            self._ended_ns = max(int(times.ended[-1]), scheduled_ns)
        self._stopwatch.last_end_ns = None if self._order.rehearsal else self._ended_ns

    def measure(self, times: SlotTimes) -> None:
        began, ended = times.began, times.ended
        self._histograms["loop"].add(ended - began)
        if len(intervals := (ended[1:] - ended[:-1]).astype(np.float32)):
            usual_ns = self._period_ns or np.sort(intervals[:255])[len(intervals[:255]) // 2]
            self._histograms["jitter"].add(np.abs(intervals - usual_ns))
        if times.first == 0:
            sampled = slice(self._sampled.start, self._sampled.stop)
            self._stamps[[0, -1], : len(self._sampled)] = began[sampled], ended[sampled]
        if self._period_ns:
            ends = np.arange(times.first + 1, times.first + 1 + times.slots) * self._period_ns
            self._count_late(ended - self._schedule[ORIGIN] - ends)

    def _count_late(self, lateness_ns: NDArray[np.float64]) -> None:
        self._histograms["lateness"].add(lateness_ns)
        on_time = np.flatnonzero(lateness_ns <= 0)
        self._late_slots += len(lateness_ns) - len(on_time)
        runs = np.diff(on_time, prepend=-1 - self._late_run, append=len(lateness_ns)) - 1
        self._late_run = int(runs[-1])
        self._longest_late_run = max(self._longest_late_run, int(runs.max()))

    def report(self) -> dict[str, Any]:
        report = {
            "handshake_ns": (self._opened_ns, self._shaken_ns),
            "payload_ns": (self._began_ns, self._ended_ns),
            "sampled_from": self._sampled.start,
            "stamps_ns": self._stamps[:, : len(self._sampled)],
        }
        if not self._stopwatch.leads:
            return report
        return report | {
            "gap_ns": (self._gap_from_ns, self._began_ns),
            "late_slots": self._late_slots if self._period_ns else None,
            "longest_late_run": self._longest_late_run,
            "histograms": {name: each.packed() for name, each in self._histograms.items()},
        }
