"""An FMU as the plant's role drives it, with the states that a repeated round goes back to."""

from __future__ import annotations

import numpy as np

from wncs.emulator.plugins.fmu.instance import FmuInstance, SavedState
from wncs.emulator.support.errors import FmuCrashError, RunError
from wncs.plant.opaque import OpaquePlant
from wncs.plant.role import Remark
from wncs.protocol.kernels.records import Floats
from wncs.protocol.settings import PlantSettings


class FmuPlant(OpaquePlant):
    def __init__(self, plant: PlantSettings) -> None:
        assert plant.fmu
        self._instance = FmuInstance(plant.fmu, plant.name)
        self._failure_trips, self._sensed = plant.fmu.failure_trips, plant.sensed
        self._starts: dict[int, SavedState | None] = {}  # by round; None if it began with a reset

    def reset(self) -> Floats:
        return np.array(self._instance.reset())

    def step(self, u: Floats) -> Floats:
        try:
            return np.array(self._instance.step(u.tolist()))
        except RunError as error:
            if isinstance(error, FmuCrashError) or not self._failure_trips:
                raise
            return np.full(self._sensed, np.nan)

    def open_round(self, number: int, samples: int, resets: bool) -> Floats | None:
        if repeated := sorted(each for each in self._starts if each >= number):
            start = self._starts[number] = self._starts.pop(repeated[0])
            self._forget(repeated[1:])
            return self.reset() if start is None else np.array(self._instance.restore(start))
        if resets:
            self._starts[number] = None
            return self.reset()
        if start := self._instance.save():
            self._starts[number] = start
        return None

    def remarks(self) -> list[Remark]:
        return self._instance.remarks.take()

    def keep_rounds(self, first: int) -> None:
        self._forget([each for each in self._starts if each < first])

    def close(self) -> None:
        self._instance.close()

    def _forget(self, rounds: list[int]) -> None:
        for number in rounds:
            if start := self._starts.pop(number):
                self._instance.forget(start)
