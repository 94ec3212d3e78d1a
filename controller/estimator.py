"""The Kalman filter and the dead-time predictor of a designed controller."""

from __future__ import annotations

import numpy as np

from wncs.controller.design.linear.estimated_model import EstimatedModel
from wncs.protocol.kernels.dead_time import DeadTime, earlier_input, push_input
from wncs.protocol.kernels.records import (
    Floats,
    InputVector,
    StateByInput,
    StateMatrix,
    StateVector,
    fill,
    kernel,
    row_times,
)
from wncs.protocol.settings import PlantSettings


class Estimator:
    """One plant's `EstimatedModel`, and what the controller believes of it.

    States are measured from the operating point. The inputs in flight are the intended ones,
    since the controller never learns what noise the channel added.
    """

    n_states: int  # of the model
    n_inputs: int
    n_sensed: int
    has_filter: bool
    has_predictor: bool
    A: StateMatrix
    B: StateByInput
    C: StateMatrix
    M: StateMatrix  # the filter's gain, which each round's design sets
    sensed_at_rest: StateVector

    x: StateVector  # the estimate
    ahead: StateVector  # the state on which the law acts
    scratch: StateVector
    acting: InputVector
    dead_time: DeadTime


def set_up_estimator(estimator: Estimator, plant: PlantSettings) -> None:
    """The estimate starts at the plant's true initial state."""
    model = EstimatedModel.of(plant)
    estimator.n_states, estimator.n_sensed = len(model.a), len(model.c)
    estimator.n_inputs, estimator.dead_time.samples = plant.inputs, plant.dead_samples
    estimator.has_filter, estimator.has_predictor = model.has_filter, plant.predictor
    fill(estimator.A, model.a, len(model.a))
    fill(estimator.B, model.b, len(model.b))
    fill(estimator.C, model.c, len(model.c))
    rest = np.array(plant.operating_state or (0.0,) * plant.states)
    at_rest = [row_times(0.0, model.c, i, rest, plant.states) for i in range(len(model.c))]
    fill(estimator.sensed_at_rest, at_rest)
    fill(estimator.x, plant.initial_state - rest)


@kernel
def correct(estimator: Estimator, sensed: Floats) -> None:
    """x̂ ← x̂ + M·(y − C·x̂), or the sensed state itself if there is no filter."""
    n, p, innovation = estimator.n_states, estimator.n_sensed, estimator.scratch
    if not estimator.has_filter:
        for i in range(n):
            estimator.x[i] = sensed[i] - estimator.sensed_at_rest[i]
        return
    for i in range(p):
        expected = row_times(estimator.sensed_at_rest[i], estimator.C, i, estimator.x, n)
        innovation[i] = sensed[i] - expected
    for i in range(n):
        estimator.x[i] = row_times(estimator.x[i], estimator.M, i, innovation, p)


@kernel
def look_ahead(estimator: Estimator) -> None:
    """Set `ahead` to the estimate, or with a predictor to the state when this input will act."""
    for i in range(estimator.n_states):
        estimator.ahead[i] = estimator.x[i]
    if estimator.has_predictor:
        for back in range(estimator.dead_time.samples - 1, -1, -1):
            step_model(estimator, estimator.ahead, back)


@kernel
def expect(estimator: Estimator, u: Floats) -> None:
    """Move the estimate on to the next sample, given the input that is intended in this one."""
    push_input(estimator.dead_time, u, estimator.n_inputs)
    if estimator.has_filter:
        step_model(estimator, estimator.x, estimator.dead_time.samples)


@kernel
def step_model(estimator: Estimator, x: Floats, back: int) -> None:
    """x ← A·x + B·u, with the input from `back` samples before the latest."""
    n, m = estimator.n_states, estimator.n_inputs
    earlier_input(estimator.dead_time, back, estimator.acting, m)
    for i in range(n):
        driven = row_times(0.0, estimator.B, i, estimator.acting, m)
        estimator.scratch[i] = row_times(driven, estimator.A, i, x, n)
    for i in range(n):
        x[i] = estimator.scratch[i]
