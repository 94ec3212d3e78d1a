"""How a plant's outputs follow the steps of its reference: overshoot and settling time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple, TypedDict

import numpy as np
from numpy.typing import NDArray

from wncs.emulator.results.plant_clock import Counts, PlantClock
from wncs.emulator.results.plant_trace import PlantTrace
from wncs.emulator.results.summary import PlantSummary
from wncs.protocol.slot_codes import OFFLINE, TRIPPED
from wncs.protocol.streams import Floats

BAND = 0.02
"""How near to the reference an output has settled, as a share of the step."""

_TAIL = 0.1  # the last share of a step's time, all of which must be within the band
_VALUES_IN_A_BLOCK = 1 << 20
_NOISE_SAMPLES = 32
_CLEAR_OF_NOISE = 5.0  # standard deviations


class StepResponse(TypedDict):
    """One output's response to one step. Percentages are of the step's size.

    It is a plain dict, which `RunResult.step_responses` returns.

    >>> from wncs.emulator import run
    >>> plant = {"name": "arm", "reference": [["0 ms", 0], ["1 ms", -2]]}
    >>> [step] = run({"plants": [plant]}, engine="local").step_responses("arm")
    >>> step["output"], step["start"], step["target"], step["repeats"]
    (0, 0.0, -2.0, 20)
    """

    output: int
    time_s: float
    duration_s: float
    start: float
    target: float
    repeats: int
    tripped_repeats: int
    settled_repeats: int
    overshoot_percent: float | None
    worst_overshoot_percent: float | None
    settling_time_s: float | None
    final_error_percent: float | None
    noise_percent: float | None


class _Window(NamedTuple):
    """From one change of the reference to the next, or to the end."""

    slot: int
    first: int  # positions
    stop: int
    end_slot: int
    repeats: Counts  # the rounds that count, or 0 if the plant is not reset between rounds
    tripped: int


class Courses:
    """A plant's outputs as [repeat, position, output]. Each round that resets is a repeat."""

    def __init__(
        self, plant: PlantSummary, trace: PlantTrace, clock: PlantClock, slot_s: float
    ) -> None:
        self._trace, self._clock, self._slot_s = trace, clock, slot_s
        self._period = round(plant.sample_time_s / slot_s)
        self._levels = [next(same) for _, same in groupby(plant.reference or (), lambda s: s.value)]
        outputs = np.asarray(trace.x if trace.y is None else trace.y)
        self._outputs = outputs.reshape(-1, clock.course_length, len(self._levels[0].value))

    def responses(self) -> Iterator[StepResponse]:
        """In order of time, and then of output."""
        firsts = [self._clock.position(level.slot) for level in self._levels]
        stops = [*firsts[1:], self._clock.course_length]
        for index, (level, first, stop) in enumerate(zip(self._levels, firsts, stops, strict=True)):
            if stop - first < self._period:
                continue
            window = self._window(level.slot, first, stop)
            starts = self._levels[index - 1].value if index else self._initial_outputs(window)
            for output, (start, target) in enumerate(zip(starts, level.value, strict=True)):
                if not math.isclose(start, target):
                    yield self._response(window, output, start, target)

    def _window(self, slot: int, first: int, stop: int) -> _Window:
        status, mode, symbols = self._trace.status, self._trace.mode, self._clock.symbols
        if self._clock.restarts:  # a trip lasts to the end of its round
            is_remote, is_tripped = mode == "remote", status[:, stop - 1] == TRIPPED
        else:
            last_round, last_symbol = divmod(stop - 1, symbols)
            rounds = slice(first // symbols, last_round + 1)
            endings = np.append(status[rounds, -1][:-1], status[last_round, last_symbol])
            is_remote = np.array([(mode[rounds] == "remote").any() and OFFLINE not in endings])
            is_tripped = np.array([TRIPPED in endings])
        end_slot = int(self._clock.times(stop - 1, stop)[0]) + 1
        repeats, tripped = np.flatnonzero(is_remote & ~is_tripped), (is_remote & is_tripped).sum()
        return _Window(slot, first, stop, end_slot, repeats, int(tripped))

    def _initial_outputs(self, window: _Window) -> list[float]:
        """Where the outputs start. An output within noise of its reference counts as on it."""
        is_online = self._trace.mode[: len(self._outputs)] != "offline"
        target = self._levels[0].value
        if not is_online.any():
            return target
        one = int(is_online.argmax())
        if not self._trace.x[one, 0].any():  # y = c·x, but for the noise
            return [0.0] * len(target)
        start = self._outputs[is_online, 0].mean(axis=0)
        samples = self._outputs[one, : window.stop : self._period]
        if self._trace.y is not None and len(samples) > 2:
            ends = (samples[:_NOISE_SAMPLES], samples[-_NOISE_SAMPLES:])
            noise = np.minimum(*map(_white_noise, ends)) / math.sqrt(is_online.sum())
            start = np.where(abs(start - target) > _CLEAR_OF_NOISE * noise, start, target)
        return list(start.tolist())

    def _response(self, window: _Window, output: int, start: float, target: float) -> StepResponse:
        repeats, slots = len(window.repeats), window.end_slot - window.slot
        response = StepResponse(
            output=output,
            time_s=window.slot * self._slot_s,
            duration_s=slots * self._slot_s,
            start=start,
            target=target,
            repeats=repeats,
            tripped_repeats=window.tripped,
            settled_repeats=0,
            overshoot_percent=None,
            worst_overshoot_percent=None,
            settling_time_s=None,
            final_error_percent=None,
            noise_percent=None,
        )
        if not repeats:
            return response
        # Row 0 is the mean response, and the others are the repeats.
        peaks, settled_at = np.zeros(1 + repeats), np.full(1 + repeats, window.slot)
        tail_slot = window.end_slot - max(self._period, round(_TAIL * slots))
        tail_samples, tail_sum, tail_variance = 0, 0.0, 0.0
        for times, values in self._blocks(window, output):
            each = (values - target) / (target - start)
            errors = np.vstack([each.mean(axis=0), each])
            peaks = np.maximum(peaks, errors.max(axis=1))
            outside = np.where(abs(errors) > BAND, times + self._period, window.slot)
            settled_at = np.maximum(settled_at, outside.max(axis=1))
            if count := int((times >= tail_slot).sum()):
                tail_samples += count
                tail_sum += float(errors[0, -count:].sum())
                tail_variance += count * _variance_of_mean(each[:, -count:])
        is_settled = settled_at < tail_slot + self._period
        response["settled_repeats"] = int(is_settled[1:].sum())
        response["overshoot_percent"] = 100 * float(peaks[0])
        response["worst_overshoot_percent"] = 100 * float(peaks.max())
        if is_settled[0]:
            response["settling_time_s"] = int(settled_at[0] - window.slot) * self._slot_s
        if tail_samples:
            response["final_error_percent"] = 100 * tail_sum / tail_samples
            response["noise_percent"] = 100 * math.sqrt(tail_variance / tail_samples)
        return response

    def _blocks(self, window: _Window, output: int) -> Iterator[tuple[Counts, Floats]]:
        """The times of the plant's own samples, and the output then, as [repeat, sample]."""
        length = max(1, _VALUES_IN_A_BLOCK // len(window.repeats))
        for first in range(window.first, window.stop, length):
            stop = min(window.stop, first + length)
            times = self._clock.times(first, stop)
            values = self._outputs[window.repeats, first:stop, output]
            if (is_sample := times % self._period == 0).any():
                yield times[is_sample], values[:, is_sample]


def _white_noise(samples: Floats) -> NDArray[np.float64]:
    """Each column's standard deviation about a smooth course, from its second differences."""
    return np.asarray(np.sqrt(np.mean(np.diff(samples, 2, axis=0) ** 2, axis=0) / 6))


def _variance_of_mean(repeats: Floats) -> float:
    """From the spread of the repeats, or else from the roughness of the only one."""
    if len(repeats) > 1:
        return float(repeats.var(axis=0, ddof=1).mean()) / len(repeats)
    return float(_white_noise(repeats.T)[0]) ** 2 if repeats.size > 2 else 0.0
