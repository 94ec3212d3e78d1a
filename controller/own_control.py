"""A user's own controller, run as it is given: a linear one, or a function with memory."""

from __future__ import annotations

import numpy as np

from wncs.protocol.kernels.plugin_call import PluginCall, call_plugin
from wncs.protocol.kernels.records import (
    Floats,
    InputByState,
    InputVector,
    Memory,
    StateMatrix,
    StateVector,
    fill,
    kernel,
    row_times,
)
from wncs.protocol.settings import PlantSettings


class OwnControl:
    """A `LinearControl`, with its b and d split by what they act on, or a function's memory."""

    n_inputs: int
    n_sensed: int
    n_references: int
    is_function: bool
    memory_size: int
    operating_input: InputVector

    n_states: int
    integrators: int
    A: StateMatrix
    B_sensed: StateMatrix
    B_reference: StateMatrix
    C: InputByState
    D_sensed: InputByState
    D_reference: InputByState
    sensed_at_rest: StateVector
    reference_at_rest: StateVector

    sensed: StateVector  # these two are measured from rest
    reference: StateVector
    state: StateVector
    next_state: StateVector
    memory: Memory


def set_up_own_control(own: OwnControl, plant: PlantSettings) -> None:
    """All its memory starts at zero."""
    m, p = own.n_inputs, own.n_sensed = plant.inputs, plant.sensed
    own.n_references, own.memory_size = len(plant.course[0].reference), plant.memory_size
    fill(own.operating_input, plant.operating_input)
    own.is_function = plant.linear_control is None
    if control := plant.linear_control:
        n, own.integrators = control.states, control.integrators
        own.n_states, columns = n, p + own.n_references
        b, d = np.reshape(control.b, (n, columns)), np.reshape(control.d, (m, columns))
        fill(own.A, control.a, n)
        fill(own.B_sensed, b[:, :p], n)
        fill(own.B_reference, b[:, p:], n)
        fill(own.C, control.c, m if n else 0)
        fill(own.D_sensed, d[:, :p], m)
        fill(own.D_reference, d[:, p:], m)
        fill(own.sensed_at_rest, control.rest[:p])
        fill(own.reference_at_rest, control.rest[p:])


@kernel
def linear_output(own: OwnControl, sensed: Floats, reference: Floats, u: Floats) -> None:
    """u = c·s + d·e."""
    for j in range(own.n_sensed):
        own.sensed[j] = sensed[j] - own.sensed_at_rest[j]
    for j in range(own.n_references):
        own.reference[j] = reference[j] - own.reference_at_rest[j]
    for i in range(own.n_inputs):
        total = row_times(0.0, own.C, i, own.state, own.n_states)
        total = row_times(total, own.D_sensed, i, own.sensed, own.n_sensed)
        u[i] = row_times(total, own.D_reference, i, own.reference, own.n_references)


@kernel
def linear_update(own: OwnControl, excess: Floats) -> None:
    """s ← a·s + b·e. `excess` is how far beyond its limit each input was asked to go."""
    for i in range(own.n_states):
        total = row_times(0.0, own.A, i, own.state, own.n_states)
        total = row_times(total, own.B_sensed, i, own.sensed, own.n_sensed)
        own.next_state[i] = row_times(total, own.B_reference, i, own.reference, own.n_references)
    for i in range(own.n_states):
        winds_up = i < own.integrators and (own.next_state[i] - own.state[i]) * excess[i] > 0.0
        if not winds_up:
            own.state[i] = own.next_state[i]


@kernel
def call_control(
    own: OwnControl, call: PluginCall, sensed: Floats, reference: Floats, u: Floats
) -> bool:
    """u = f(y, reference, memory). False once the function has failed."""
    if call.failed:
        return False
    for j in range(own.n_sensed):
        call.x[j] = sensed[j]
    for j in range(own.n_references):
        call.second[j] = reference[j]
    for j in range(own.memory_size):
        call.memory[j] = own.memory[j]
    call.failed = not call_plugin(call)
    for j in range(own.memory_size):
        if call.failed:  # so that the call can be repeated, to explain it
            call.memory[j] = own.memory[j]
        else:
            own.memory[j] = call.memory[j]
    for i in range(own.n_inputs):
        u[i] = call.result[i] - own.operating_input[i]
    return not call.failed
