"""Where the plants' own time, and so a reference, falls in a run's trace."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from wncs.emulator.results.summary import PlantSummary, Summary
from wncs.protocol.choices import BetweenRounds
from wncs.protocol.role import Payload, Round, plant_time
from wncs.protocol.streams import Floats

Counts = NDArray[np.int64]


class PlantClock:
    """A position counts the trace's slots, the rounds laid end to end. A time is also in slots."""

    def __init__(self, summary: Summary, first_ticks: Iterable[int]) -> None:
        between = BetweenRounds(str(summary.between_rounds))
        self.symbols = summary.symbols
        self.restarts = between is BetweenRounds.RESET
        starts = (
            plant_time(between, Round(number, 0, self.symbols, ()), Payload(tick, 0), 0)
            for number, tick in enumerate(first_ticks)
        )
        self._starts = np.fromiter(starts, np.int64)
        self.course_length = self.symbols * (1 if self.restarts else len(self._starts))
        """How many positions there are until the time starts again, or the run ends."""

    def times(self, start: int, stop: int) -> Counts:
        return self.times_at(np.arange(start, stop))

    def times_at(self, positions: Counts) -> Counts:
        rounds, symbols = np.divmod(positions, self.symbols)
        return np.asarray(self._starts[rounds] + symbols)

    def position(self, time: int) -> int:
        """The first at or after this time, or `course_length` if the plants never get there."""
        if self.restarts:
            return min(time, self.symbols)
        index = max(0, int(np.searchsorted(self._starts, time, "right")) - 1)
        return index * self.symbols + max(0, min(time - int(self._starts[index]), self.symbols))


class References:
    """The plants' references as one more signal, with a column for each value."""

    def __init__(self, plants: Sequence[PlantSummary], clock: PlantClock) -> None:
        self._clock = clock
        courses = [plant.reference or () for plant in plants]
        self.widths = [len(steps[0].value) if steps else 0 for steps in courses]
        self._courses = [
            (
                np.array([step.slot for step in steps]),
                np.array([s.value for s in steps], float),
            )
            for steps in courses
            if steps
        ]

    def block(self, start: int, stop: int) -> Floats:
        """[position, column]. Some plant must have a reference."""
        times = self._clock.times(start, stop)
        return np.hstack(
            [values[slots.searchsorted(times, "right") - 1] for slots, values in self._courses]
        )
