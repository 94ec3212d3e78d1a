"""What the controller knows of each plant's state as a round begins, for selecting by status."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from wncs.protocol.checkpoints import Checkpoints
from wncs.protocol.choices import BetweenRounds, Sense
from wncs.protocol.frames import Frames
from wncs.protocol.kernels import Flags, Floats
from wncs.protocol.settings import Row, Settings


class PresentStates:
    """Those at the end of the last round, or the initial ones where a plant starts afresh."""

    def __init__(self, settings: Settings, frames: Frames) -> None:
        self._plants, self._samples = settings.plants, frames.samples.array
        self._resets = settings.run.between_rounds == BetweenRounds.RESET
        self._checkpoints = Checkpoints([plant.initial_state for plant in settings.plants])
        self.keep_rounds = self._checkpoints.keep

    def before(self, round_index: int) -> Sequence[Row]:
        return self._checkpoints.before(round_index)

    def close_round(
        self, round_index: int, online: Flags, estimate: Callable[[int], Floats | None]
    ) -> None:
        """`estimate` gives a plant's x̂, if it has a Kalman filter."""
        if self._resets:
            return
        states, goes_on = [], online & (self._samples["live"] > 0.0)
        for plant, sensed in zip(self._plants, self._samples["x"], strict=True):
            state: Floats | None = sensed[: plant.states]
            if plant.sense == Sense.OUTPUT and (state := estimate(plant.index)) is None:
                c = np.reshape(plant.c, (plant.outputs, -1))  # the least state with these outputs
                state = np.linalg.lstsq(c, sensed[: plant.outputs], rcond=None)[0]
            is_known = goes_on[plant.index] and state is not None
            states.append(tuple(np.asarray(state).tolist()) if is_known else plant.initial_state)
        self._checkpoints.save_after(round_index, states)
