"""The figures that follow from the controller's readings of every slot."""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np

from wncs.emulator.timing.histogram import Histogram
from wncs.emulator.timing.late_runs import LateRuns
from wncs.emulator.timing.schedule import Nanoseconds, due_after_start_ns
from wncs.emulator.timing.stopwatch import SlotTimes
from wncs.protocol.kernels.records import Floats

_MOST_WAITING_SLOTS = 8192
_INTERVALS_IN_A_MEDIAN = 255


class SlotEnd(NamedTuple):
    """When the controller had the samples that follow a tick's slot."""

    tick: int
    ended_ns: int


class RoundSlots:
    """The slot figures for one `round` event, accumulated block by block."""

    def __init__(self) -> None:
        self.late_slots = self.worst_loop_ns = 0
        self.worst_lateness_ns = 0.0
        self.late_runs = LateRuns()
        self.first_block: SlotTimes | None = None

    def add(self, times: SlotTimes) -> None:
        began_ns, ended_ns = readings_ns(times)
        self.worst_loop_ns = max(self.worst_loop_ns, int((ended_ns - began_ns).max()))
        self.first_block = self.first_block or times
        self.last = SlotEnd(times.first_tick + len(ended_ns) - 1, int(ended_ns[-1]))
        if times.period_ns:
            ticks = np.arange(float(times.first_tick), self.last.tick + 1.0)
            late_by_ns = lateness_ns(times.period_ns, ticks, ended_ns - times.start_ns)
            is_late, runs = late_by_ns > 0.0, LateRuns(len(ticks))
            if late_slots := np.count_nonzero(is_late):
                self.late_slots += int(late_slots)
                self.worst_lateness_ns = max(self.worst_lateness_ns, float(late_by_ns.max()))
                runs = LateRuns.of(is_late)
            self.late_runs = self.late_runs.then(runs)


class _Block(NamedTuple):
    times: SlotTimes
    opens_round: bool


class SlotFigures:
    """The distributions over many slots, in bounded memory."""

    def __init__(self) -> None:
        self.loop, self.lateness, self.jitter = Histogram(), Histogram(), Histogram()
        self.longest_pause_ns: float | None = None
        self._last: SlotEnd | None = None

    def add(self, blocks: list[_Block]) -> None:
        if not blocks:
            return
        readings = [readings_ns(block.times) for block in blocks]
        began_ns, ended_ns = np.concatenate(readings, axis=1)
        lengths = np.array([each.shape[1] for each in readings])
        firsts = lengths.cumsum() - lengths
        offsets = np.array([block.times.first_tick for block in blocks]) - firsts
        ticks = np.arange(float(len(ended_ns))) + offsets.repeat(lengths)
        last, schedule = self._last or SlotEnd(0, 0), blocks[0].times
        intervals_ns = np.diff(ended_ns, prepend=last.ended_ns)

        self.loop.add(ended_ns - began_ns)
        if period_ns := schedule.period_ns:
            self.lateness.add(lateness_ns(period_ns, ticks, ended_ns - schedule.start_ns))
            scheduled_ns = due_after_start_ns(period_ns, np.diff(ticks, prepend=last.tick))
            self._add_pauses((intervals_ns - scheduled_ns)[0 if self._last else 1 :])
        else:  # with no schedule, a handshake has no length that it should take
            intervals_ns = np.delete(intervals_ns, firsts[[block.opens_round for block in blocks]])
            if len(intervals_ns):
                usual_ns = np.median(intervals_ns[:_INTERVALS_IN_A_MEDIAN])
                self.jitter.add(np.abs(intervals_ns - usual_ns))
        self._last = SlotEnd(int(ticks[-1]), int(ended_ns[-1]))

    def _add_pauses(self, pauses_ns: Floats) -> None:
        """A pause is the time between the ends of two slots, minus their scheduled distance."""
        self.jitter.add(np.abs(pauses_ns))
        self.longest_pause_ns = float(pauses_ns.max(initial=self.longest_pause_ns or 0.0))


class RunSlots:
    """The slots of a run's finished rounds. Short blocks are processed in batches."""

    def __init__(self) -> None:
        self._figures = SlotFigures()
        self._with_open_round: SlotFigures | None = None  # a copy, for a round too long to wait
        self._finished: list[_Block] = []
        self._open: list[_Block] = []
        self._waiting_slots = 0

    def add(self, times: SlotTimes) -> None:
        self._open.append(_Block(times, not (self._open or self._with_open_round)))
        self._waiting_slots += len(times.began_and_ended_ns) // 16
        if self._waiting_slots > _MOST_WAITING_SLOTS:
            if self._finished:
                self.figures()
            else:
                self._with_open_round = self._with_open_round or copy.deepcopy(self._figures)
                self._with_open_round.add(self._open)
                self._open, self._waiting_slots = [], 0

    def finish_round(self) -> None:
        self._figures = self._with_open_round or self._figures
        self._finished += self._open
        self.discard_round()

    def discard_round(self) -> None:
        self._with_open_round, self._open = None, []

    def figures(self) -> SlotFigures:
        self._figures.add(self._finished)
        self._finished, self._waiting_slots = [], 0
        return self._figures


def readings_ns(times: SlotTimes) -> Nanoseconds:
    """Two rows: when each slot began, and when it ended."""
    return np.frombuffer(times.began_and_ended_ns, "<i8").reshape(2, -1)


def loops_ns(times: SlotTimes) -> Nanoseconds:
    began_ns, ended_ns = readings_ns(times)
    return np.asarray(ended_ns - began_ns)


def lateness_ns(period_ns: float, ticks: Floats, ended_ns: Nanoseconds | Floats) -> Floats:
    """Above 0 for a late slot. `ended_ns` counts from the start of the schedule."""
    return ended_ns - due_after_start_ns(period_ns, ticks + 1.0)
