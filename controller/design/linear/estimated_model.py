"""The model on which a designed controller's Kalman filter and predictor work."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wncs.protocol.choices import Sense
from wncs.protocol.kernels.records import Floats
from wncs.protocol.settings import PlantSettings


class EstimatedModel(NamedTuple):
    """x(t+1) = a·x + b·u(t − dead_samples), of which c·x is sensed.

    If a dead time ends within a sample, the previous action still acts for part of it. That
    action then follows the plant's states as more states, which the controller cannot sense.
    """

    a: Floats
    b: Floats
    c: Floats
    has_filter: bool  # false if the whole state is sensed without noise

    @classmethod
    def of(cls, plant: PlantSettings) -> EstimatedModel:
        n, m = plant.states, plant.inputs
        a, b = np.reshape(plant.a, (n, n)), np.reshape(plant.b, (n, m))
        senses_outputs = plant.sense == Sense.OUTPUT
        c = np.reshape(plant.c, (-1, n)) if senses_outputs else np.eye(n)
        if not plant.b_later:
            return cls(a, b, c, senses_outputs)
        a = np.block([[a, np.reshape(plant.b_later, (n, m))], [np.zeros((m, n + m))]])
        return cls(a, np.vstack([b, np.eye(m)]), np.hstack([c, np.zeros((len(c), m))]), True)
