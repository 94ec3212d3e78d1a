"""The figures that follow from the controller's readings of every slot."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wncs.emulator.timing.histogram import Histogram
from wncs.emulator.timing.schedule import Nanoseconds, due_after_start_ns
from wncs.emulator.timing.stopwatch import SlotTimes
from wncs.protocol.kernels.records import Floats

_MOST_WAITING_SLOTS = 8192


class SlotEnd(NamedTuple):
    """When the controller had the samples that follow a tick's slot."""

    tick: int
    ended_ns: int


class RoundSlots:
    """The slot figures for one `round` event, accumulated block by block."""

    def __init__(self) -> None:
        self.late_slots = self.worst_loop_ns = 0
        self.worst_lateness_ns = 0.0
        self.first_block: SlotTimes | None = None

    def add(self, times: SlotTimes) -> None:
        readings = readings_ns(times)
        ended_ns = readings[1]
        self.worst_loop_ns = max(self.worst_loop_ns, int((ended_ns - readings[0]).max()))
        self.first_block = self.first_block or times
        self.last = SlotEnd(times.first_tick + len(ended_ns) - 1, int(ended_ns[-1]))
        if times.period_ns:
            ticks = np.arange(float(times.first_tick), self.last.tick + 1.0)
            lateness_ns = _lateness_ns(times, ticks, ended_ns)
            if late_slots := np.count_nonzero(lateness_ns > 0.0):
                self.late_slots += int(late_slots)
                self.worst_lateness_ns = max(self.worst_lateness_ns, float(lateness_ns.max()))

    def loop(self) -> Histogram:
        """The loop times of the first block."""
        assert self.first_block
        loop, readings = Histogram(), readings_ns(self.first_block)
        loop.add(readings[1] - readings[0])
        return loop


class RunSlots:
    """All slots of a run, in bounded memory. Short blocks are processed in batches."""

    def __init__(self) -> None:
        self.loop, self.lateness, self.jitter = Histogram(), Histogram(), Histogram()
        self.longest_late_run: int | None = None
        self.longest_pause_ns: float | None = None
        self._waiting: list[SlotTimes] = []
        self._late_run = self._n_waiting = 0  # _late_run: the current streak of late slots
        self._last: SlotEnd | None = None

    def add(self, times: SlotTimes) -> None:
        self._waiting.append(times)
        self._n_waiting += len(times.began_and_ended_ns) // 16
        if self._n_waiting > _MOST_WAITING_SLOTS:
            self.catch_up()

    def catch_up(self) -> None:
        """Bring the figures up to date."""
        blocks, self._waiting, self._n_waiting = self._waiting, [], 0
        if not blocks:
            return
        readings = list(map(readings_ns, blocks))
        began_ns, ended_ns = np.concatenate(readings, axis=1)
        lengths = np.array([each.shape[1] for each in readings])
        firsts = lengths.cumsum() - lengths
        offsets = np.array([block.first_tick for block in blocks]) - firsts
        ticks = np.arange(float(len(ended_ns))) + offsets.repeat(lengths)
        self.loop.add(ended_ns - began_ns)
        period_ns = blocks[0].period_ns
        if len(intervals_ns := np.delete(np.diff(ended_ns), firsts[1:] - 1)):
            self.jitter.add(np.abs(intervals_ns - (period_ns or np.median(intervals_ns[:255]))))
        if period_ns:
            self._count_late(_lateness_ns(blocks[0], ticks, ended_ns))
            self._find_pause(period_ns, ticks, ended_ns)

    def _count_late(self, lateness_ns: Floats) -> None:
        self.lateness.add(lateness_ns)
        on_time = np.flatnonzero(lateness_ns <= 0)
        runs = np.diff(np.concatenate([[-1 - self._late_run], on_time, [len(lateness_ns)]])) - 1
        self.longest_late_run = max(self.longest_late_run or 0, int(runs.max()))
        self._late_run = int(runs[-1])

    def _find_pause(self, period_ns: float, ticks: Floats, ended_ns: Nanoseconds) -> None:
        """A pause is the time between the ends of two slots, minus their scheduled distance."""
        last = self._last or SlotEnd(int(ticks[0]), int(ended_ns[0]))
        steps = np.maximum(1.0, np.diff(ticks, prepend=last.tick))  # a replayed round goes back
        pauses_ns = np.diff(ended_ns, prepend=last.ended_ns) - due_after_start_ns(period_ns, steps)
        self.longest_pause_ns = max(self.longest_pause_ns or 0.0, float(pauses_ns.max()))
        self._last = SlotEnd(int(ticks[-1]), int(ended_ns[-1]))


def readings_ns(times: SlotTimes) -> Nanoseconds:
    """Two rows: when each slot began, and when it ended."""
    return np.frombuffer(times.began_and_ended_ns, "<i8").reshape(2, -1)


def _lateness_ns(schedule: SlotTimes, ticks: Floats, ended_ns: Nanoseconds) -> Floats:
    return ended_ns - schedule.start_ns - due_after_start_ns(schedule.period_ns, ticks + 1.0)
