"""The plant's record. It has a part for each stage that not every plant needs."""

from __future__ import annotations

import numpy as np

from wncs.protocol.choices import Feature, Sense
from wncs.protocol.kernels.dead_time import DeadTime
from wncs.protocol.kernels.records import (
    InputMatrix,
    InputVector,
    StateByInput,
    StateMatrix,
    StateVector,
    fill,
    row_times,
)
from wncs.protocol.settings import PlantSettings


class Totals:
    """Those of the present payload."""

    cost: float
    steps: int
    applied: int  # samples whose action came from a received symbol
    saturated: int  # samples in which an input was at its limit


class InputLimit:
    """The range of each input."""

    lowest: InputVector  # in the plant's own units, as the trace has them
    highest: InputVector
    low: InputVector  # the same, measured from the operating input
    high: InputVector


class Outputs:
    """y = C·x + n."""

    count: int
    first: int  # among the outputs of all plants, which is how the trace counts them
    first_noise: int  # the row of its first measurement noise, or −1 if it has none
    are_sensed: bool  # in place of the state
    y: StateVector
    C: StateMatrix


class Plant:
    """x(t+1) = A·x + B·u + w, at the cost xᵀQx + uᵀRu."""

    n_states: int
    n_inputs: int
    first_state: int  # among the states of all plants, which is how w and the trace count them
    first_input: int
    is_scalar: bool  # and linear, so that it adds its terms in the order that its digests have
    has_plugin: bool
    is_limited: bool
    has_dead_time: bool
    has_later: bool  # its dead time ends within a sample
    faulted: bool  # in this round
    tripped: bool

    totals: Totals
    x: StateVector
    x_next: StateVector
    u: InputVector  # the latest action, measured from the operating input
    trip_limit: StateVector
    A: StateMatrix
    B: StateByInput
    Q: StateMatrix
    R: InputMatrix

    sample_slots: int
    setpoint: int  # the index of the current one
    error: StateVector  # x, less the setpoint's state
    operating_input: InputVector
    drift: StateVector  # what keeps the linear model still at its operating state
    acting: InputVector  # the input whose dead time is over
    limit: InputLimit
    outputs: Outputs
    B_later: StateByInput
    dead_time: DeadTime


def set_up(plant: Plant, settings: PlantSettings) -> None:
    """Set what every plant has, but for its place among the others."""
    n, m = plant.n_states, plant.n_inputs = settings.states, settings.inputs
    plant.has_plugin = settings.dynamics is not None or settings.is_opaque
    plant.is_scalar = settings.is_scalar and not plant.has_plugin
    r, limit = settings.r, settings.trip_limit
    for i in range(n):
        plant.x[i] = plant.x_next[i] = settings.initial_state[i]
        plant.trip_limit[i] = limit[i] if isinstance(limit, tuple) else limit
    fill(plant.A, settings.a, n)
    fill(plant.B, settings.b, n)
    fill(plant.Q, settings.q, n)
    fill(plant.R, r if isinstance(r, tuple) else (r,), m)


def set_up_stages(plant: Plant, settings: PlantSettings) -> None:
    """Set the parts for the optional stages, but for the plant's place among the others."""
    n, m, plant.sample_slots = settings.states, settings.inputs, settings.sample_slots
    if settings.features <= {Feature.STATE_SPACE}:
        # Digests hold the sign of a zero, which adding −0 leaves as it is.
        fill(plant.operating_input, (-0.0,) * m)
        fill(plant.drift, (-0.0,) * n)
        return
    fill(plant.operating_input, settings.operating_input)
    rest = np.array(settings.operating_state or (0.0,) * n)
    fill(plant.drift, [rest[i] - row_times(0.0, plant.A, i, rest, n) for i in range(n)])
    plant.is_limited, limit = bool(settings.input_low), plant.limit
    fill(limit.lowest, settings.input_low)
    fill(limit.highest, settings.input_high)
    fill(limit.low, settings.input_range[0])
    fill(limit.high, settings.input_range[1])
    plant.has_dead_time, plant.has_later = settings.has_dead_time, bool(settings.b_later)
    plant.dead_time.samples = settings.dead_samples
    fill(plant.B_later, settings.b_later, n * plant.has_later)
    outputs = plant.outputs
    outputs.count, outputs.are_sensed = settings.outputs, settings.sense == Sense.OUTPUT
    fill(outputs.C, settings.c, settings.outputs)
    for i in range(settings.outputs):  # for a plant that starts between two of its samples
        outputs.y[i] = row_times(0.0, outputs.C, i, plant.x, n)
