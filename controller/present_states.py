"""What the controller knows of each plant's state as a round begins, for selecting by status."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from wncs.controller.design.plans.selection import Present
from wncs.protocol.choices import BetweenRounds, Sense
from wncs.protocol.frames import Frames
from wncs.protocol.kernels.checkpoints import Checkpoints
from wncs.protocol.kernels.records import Flags, Floats
from wncs.protocol.role import Round, plant_time
from wncs.protocol.settings import Settings


class PresentStates:
    """Those at the end of the last round, or the initial ones where a plant starts afresh."""

    def __init__(self, settings: Settings, frames: Frames) -> None:
        self._plants, self._samples = settings.plants, frames.samples.array
        self._between = settings.run.between_rounds
        self._checkpoints = Checkpoints([plant.initial_state for plant in settings.plants])
        self.keep_rounds = self._checkpoints.keep

    def before(self, round: Round) -> Present:
        time = plant_time(self._between, round, None, 0)
        return Present(self._checkpoints.before(round.number), time)

    def close_round(
        self, round: Round, online: Flags, estimate: Callable[[int], Floats | None]
    ) -> None:
        """`estimate` gives a plant's x̂, if it has a Kalman filter."""
        if self._between == BetweenRounds.RESET:
            return
        states = list(self._checkpoints.before(round.number))  # an offline plant stands still
        is_live = self._samples["live"] > 0.0
        for row in (*round.lost_plants, *np.flatnonzero(online & ~is_live).tolist()):
            states[row] = self._plants[row].initial_state
        for row in np.flatnonzero(online & is_live).tolist():
            plant, sensed = self._plants[row], self._samples["x"][row]
            state: Floats | None = sensed[: plant.states]
            if plant.sense == Sense.OUTPUT and (state := estimate(row)) is None:
                c = np.reshape(plant.c, (plant.outputs, -1))  # the least state with these outputs
                state = np.linalg.lstsq(c, sensed[: plant.outputs], rcond=None)[0]
            states[row] = tuple(np.asarray(state).tolist())
        self._checkpoints.save_after(round.number, states)
