"""Scalar loops under a state-aware scheduler, played without a radio, to calibrate their gains."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Annotated, NamedTuple

from wncs.controller.scheduler import Contender, grant_slots, priority_of
from wncs.protocol.kernels.plugin_call import PluginCall, Plugins
from wncs.protocol.kernels.records import Flags, Floats, kernel
from wncs.protocol.streams import GaussianFill

LARGEST_STATE = 1e50


class SimulatedPlant:
    """x ← a·x + noise. Serving it changes both the factor and the noise."""

    a: float
    deviation: float
    a_served: float  # A − L
    deviation_served: float  # of the disturbance and the channel's noise together
    x: float

    served: int
    served_squares: float  # the sum of x² over the symbols in which it had a slot
    squares: float


@kernel
def simulate(
    plants: Sequence[SimulatedPlant],
    contenders: Sequence[Contender],
    calls: Sequence[PluginCall],
    normals: Annotated[Floats, 1],
    grant_heard: Annotated[Flags, 1],
    slots: int,
    first_draw: int,
    symbols: int,
) -> None:
    """Play these symbols. The two arrays of draws are rings of one length."""
    draw = first_draw
    for _ in range(symbols):
        for row in range(len(plants)):
            contenders[row].priority = priority_of(contenders[row], plants[row].x, calls[0])
        grant_slots(contenders, slots)
        for row in range(len(plants)):
            plant, draw = plants[row], draw + 1 if draw + 1 < len(normals) else 0
            plant.squares += plant.x * plant.x
            if contenders[row].slot:
                plant.served += 1
                plant.served_squares += plant.x * plant.x
            if contenders[row].slot and grant_heard[draw]:
                plant.x = plant.a_served * plant.x + plant.deviation_served * normals[draw]
            else:
                plant.x = plant.a * plant.x + plant.deviation * normals[draw]
            plant.x = max(-LARGEST_STATE, min(LARGEST_STATE, plant.x))


class Simulator(NamedTuple):
    """What a design needs to play `simulate`, and may not import: the compiler and plug-ins."""

    simulate: Callable[..., None]  # compiled
    fill: GaussianFill
    scheduler: Plugins  # with one call, as a `ScheduleBlock` has
