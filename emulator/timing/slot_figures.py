"""The figures that follow from the controller's readings of every slot."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wncs.emulator.timing.histogram import Histogram
from wncs.emulator.timing.schedule import Nanoseconds, due_after_start_ns
from wncs.emulator.timing.stopwatch import SlotTimes
from wncs.protocol.kernels import Floats


class SlotEnd(NamedTuple):
    tick: int
    ended_ns: int
    late_run: int  # the late slots in a row that end with this one


class RoundSlots:
    """One round's slots, taken in block by block and held in bounded memory."""

    def __init__(self, previous: SlotEnd | None) -> None:
        """`previous` is the last slot of the round before."""
        self.previous = self.last = previous
        self.loop, self.lateness, self.jitter = Histogram(), Histogram(), Histogram()
        self.late_slots = self.longest_late_run = 0
        self.longest_pause_ns = 0.0
        self.first_block: SlotTimes | None = None

    def add(self, times: SlotTimes) -> None:
        began_ns, ended_ns = readings_ns(times)
        self.loop.add(ended_ns - began_ns)
        intervals_ns = ended_ns[1:] - ended_ns[:-1]
        if len(intervals_ns):
            usual_ns = times.period_ns or np.sort(intervals_ns[:255])[len(intervals_ns[:255]) // 2]
            self.jitter.add(np.abs(intervals_ns - usual_ns))
        last_tick, late_run = times.first_tick + len(ended_ns) - 1, 0
        if times.period_ns:
            next_ticks = np.arange(times.first_tick + 1.0, last_tick + 2.0)
            lateness_ns = (
                ended_ns - times.start_ns - due_after_start_ns(times.period_ns, next_ticks)
            )
            late_run = self._count_late(lateness_ns)
            self._find_pause(times, int(ended_ns[0]), intervals_ns)
        self.first_block = self.first_block or times
        self.last = SlotEnd(last_tick, int(ended_ns[-1]), late_run)

    def _count_late(self, lateness_ns: Floats) -> int:
        self.lateness.add(lateness_ns)
        on_time = np.flatnonzero(lateness_ns <= 0)
        if len(on_time) == len(lateness_ns):
            return 0
        self.late_slots += len(lateness_ns) - len(on_time)
        run_before = self.last.late_run if self.last else 0
        runs = np.diff(np.concatenate([[-1 - run_before], on_time, [len(lateness_ns)]])) - 1
        self.longest_late_run = max(self.longest_late_run, int(runs.max()))
        return int(runs[-1])

    def _find_pause(self, times: SlotTimes, first_ended_ns: int, intervals_ns: Nanoseconds) -> None:
        """A pause is the time from one slot's end to the next one's, less what the schedule has."""
        pause_ns = float(intervals_ns.max(initial=0)) - times.period_ns
        if self.last:
            planned_ns = due_after_start_ns(times.period_ns, times.first_tick - self.last.tick)
            pause_ns = max(pause_ns, first_ended_ns - self.last.ended_ns - planned_ns)
        self.longest_pause_ns = max(self.longest_pause_ns, pause_ns)


def readings_ns(times: SlotTimes) -> Nanoseconds:
    """Two rows: when each slot began, and when it ended."""
    return np.frombuffer(times.began_and_ended_ns, "<i8").reshape(2, -1)
