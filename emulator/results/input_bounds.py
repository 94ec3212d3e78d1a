"""A plant's input limits, from its entry in the summary."""

from __future__ import annotations

import numpy as np

from wncs.emulator.results.summary import PlantSummary
from wncs.emulator.support.limits import LARGE
from wncs.protocol.streams import Floats


def input_bounds(plant: PlantSummary) -> Floats:
    """[input, low and high], with an infinity where there is no limit."""
    bounds = np.array(plant.input_limit or [[-LARGE, LARGE]] * plant.inputs, float)
    return np.where(abs(bounds) < LARGE, bounds, np.copysign(np.inf, bounds))
