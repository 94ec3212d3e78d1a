"""What the plant's kernel keeps of each plant."""

from __future__ import annotations

import numpy as np

from wncs.protocol.choices import Sense
from wncs.protocol.kernels.records import (
    InputMatrix,
    InputVector,
    Memory,
    StateByInput,
    StateMatrix,
    StateVector,
    fill,
    row_times,
)
from wncs.protocol.settings import PlantSettings


class Plant:
    """x(t+1) = A·x + B·u + w, at the cost xᵀQx + uᵀRu."""

    n_states: int
    n_inputs: int
    first_state: int  # among the states of all plants, which is how w and the trace count them
    first_input: int
    A: StateMatrix
    B: StateByInput
    Q: StateMatrix
    R: InputMatrix
    trip_limit: StateVector
    is_papers_plant: bool  # one state, B = 1, the cost x², and no plug-in
    has_plugin: bool
    faulted: bool  # in this round

    x: StateVector
    x_next: StateVector
    u: InputVector  # the latest action, measured from the operating input
    tripped: bool

    cost: float
    steps: int
    applied: int  # samples whose action came from a received symbol


class Extension:
    """What a plant that is not `is_basic` has besides: limits, dead time, outputs, a reference."""

    is_used: bool
    sample_slots: int
    target: int  # the index of its current one

    operating_input: InputVector
    lowest: InputVector  # in the plant's own units, as the trace has them
    highest: InputVector
    low: InputVector  # the same, measured from the operating input
    high: InputVector
    saturated: int  # samples in which an input was at its limit

    dead_samples: int
    newest: int
    has_later: bool
    acting: InputVector  # the input whose dead time is over
    B_later: StateByInput
    drift: StateVector  # what keeps the linear model still at its operating state
    error: StateVector  # x, less the target's state

    n_outputs: int
    first_output: int
    first_noise: int  # the row of its first measurement noise, or −1 if it has none
    senses_outputs: bool
    C: StateMatrix
    y: StateVector
    in_flight: Memory


def set_up(plant: Plant, settings: PlantSettings) -> None:
    """Set all but the plant's place among the others."""
    n, m = plant.n_states, plant.n_inputs = settings.states, settings.inputs
    plant.has_plugin = settings.dynamics is not None or settings.is_opaque
    plant.is_papers_plant = settings.is_scalar and not plant.has_plugin
    r, limit = settings.r, settings.trip_limit
    for i in range(n):  # not by `fill`, which takes longer when there are thousands of scalars
        plant.x[i] = plant.x_next[i] = settings.initial_state[i]
        plant.trip_limit[i] = limit[i] if isinstance(limit, tuple) else limit
        for j in range(n):
            plant.A[i, j], plant.Q[i, j] = settings.a[i * n + j], settings.q[i * n + j]
        for j in range(m):
            plant.B[i, j] = settings.b[i * m + j]
    for at, weight in enumerate(r if isinstance(r, tuple) else (r,)):
        plant.R[divmod(at, m)] = weight


def set_up_extension(extension: Extension, plant: Plant, settings: PlantSettings) -> None:
    """Set all but the plant's place among the others."""
    n, m = settings.states, settings.inputs
    extension.is_used, extension.sample_slots = True, settings.sample_slots
    fill(extension.operating_input, settings.operating_input)
    fill(extension.lowest, settings.input_low or (-np.inf,) * m)
    fill(extension.highest, settings.input_high or (np.inf,) * m)
    fill(extension.low, settings.input_range[0])
    fill(extension.high, settings.input_range[1])
    extension.dead_samples = settings.dead_samples
    if settings.b_later:
        extension.has_later = True
        fill(extension.B_later, settings.b_later, n)
    rest = np.array(settings.operating_state or (0.0,) * n)
    fill(extension.drift, [rest[i] - row_times(0.0, plant.A, i, rest, n) for i in range(n)])
    extension.n_outputs = settings.outputs
    extension.senses_outputs = settings.sense == Sense.OUTPUT
    fill(extension.C, settings.c, settings.outputs)
    for i in range(settings.outputs):  # for a plant that starts between two of its samples
        extension.y[i] = row_times(0.0, extension.C, i, plant.x, n)
