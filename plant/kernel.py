"""The plant's work in one slot: its dynamics, its cost, and the trip at its limit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wncs.protocol.frames import Action, Sample
from wncs.protocol.kernels import (
    BlockFlags,
    BlockFloats,
    StateMatrix,
    StateVector,
    kernel,
    states_in,
)
from wncs.protocol.plugin_call import PluginCall, call_plugin
from wncs.protocol.slots import APPLIED, LATE_DISCARDED, OVERRIDDEN, TRIPPED

_LARGEST_ACTION = 1e150  # an action beyond it, or one that is not a number, is ignored


class Plant:
    """x(t+1) = A·x + B·u + w, at the cost xᵀQx + R·u²."""

    n_states: int
    first_state: int  # among the states of all plants, which is how w and the trace count them
    A: StateMatrix
    B: StateVector
    Q: StateMatrix
    R: float
    trip_limit: float
    is_papers_plant: bool  # one state, B = 1, the cost x², and no plug-in
    has_plugin: bool
    faulted: bool  # in this round

    x: StateVector
    x_next: StateVector
    last_u: float
    tripped: bool

    cost: float
    steps: int
    applied: int  # slots whose action came from a received symbol


class PlantBlock(NamedTuple):
    """One block of slots. Inputs are [plant, slot], and from `x` on the trace is [slot, plant]."""

    plants: Sequence[Plant]
    actions: Sequence[Action]
    samples: Sequence[Sample]
    plugin_calls: Sequence[PluginCall]
    w: BlockFloats  # [state, slot]
    obeys: BlockFlags  # false where the actuator is stuck or silent
    forced: BlockFloats  # the action in those slots; NaN repeats the last one
    x: BlockFloats  # [slot, state]
    u: BlockFloats
    status: Annotated[NDArray[np.float32], 2]

    @kernel
    def step(self, t: int, tick: int) -> None:
        for row in range(len(self.plants)):
            plant_step(self, row, t)


@kernel
def plant_step(block: PlantBlock, row: int, t: int) -> None:
    """Apply one plant's `Action` in the block's slot t, and write its next `Sample`."""
    plant, sample = block.plants[row], block.samples[row]
    n = states_in(plant.x, plant.n_states)
    u, status = applied_action(block, row, t)
    for i in range(n):
        block.x[t, plant.first_state + i] = plant.x[i]
    block.u[t, row] = plant.last_u = u + 0.0  # no negative zero, whoever wrote the actuator
    block.status[t, row] = status
    if plant.tripped:
        return
    plant.steps += 1
    plant.applied += status == APPLIED or status == APPLIED + LATE_DISCARDED
    add_cost(plant, u)
    if advance(block, row, t, u):
        for i in range(n):
            plant.x[i] = sample.x[i] = plant.x_next[i]
    else:  # a plant that would leave its limit stops where it is
        plant.tripped, sample.live = True, 0.0


@kernel
def applied_action(block: PlantBlock, row: int, t: int) -> tuple[float, float]:
    """The u that reaches the plant, and where it came from."""
    plant = block.plants[row]
    u, status = block.actions[row].u, block.actions[row].status
    if plant.tripped:
        return 0.0, TRIPPED
    if plant.faulted and not block.obeys[row, t]:
        u = plant.last_u if math.isnan(block.forced[row, t]) else block.forced[row, t]
        status = OVERRIDDEN
    return (u if abs(u) < _LARGEST_ACTION else 0.0), status


@kernel
def add_cost(plant: Plant, u: float) -> None:
    """Add xᵀQx + R·u² to the plant's cost."""
    n = states_in(plant.x, plant.n_states)
    cost = plant.cost + plant.R * u * u
    for i in range(n):
        weighted = 0.0
        for j in range(n):
            weighted += plant.Q[i, j] * plant.x[j]
        cost += plant.x[i] * weighted
    plant.cost = cost


@kernel
def advance(block: PlantBlock, row: int, t: int, u: float) -> bool:
    """Work out x_next, and say whether the plant may go there."""
    plant = block.plants[row]
    n = states_in(plant.x, plant.n_states)
    if plant.is_papers_plant:  # the same equation, added in the order that its digests have
        plant.x_next[0] = plant.A[0, 0] * plant.x[0] + block.w[plant.first_state, t] + u
        return bool(abs(plant.x_next[0]) <= plant.trip_limit)
    if plant.has_plugin and not call_dynamics(plant, block.plugin_calls[row], u):
        return False
    for i in range(n):
        if plant.has_plugin:
            x_next = block.plugin_calls[row].result[i]
        else:
            x_next = plant.B[i] * u
            for j in range(n):
                x_next += plant.A[i, j] * plant.x[j]
        plant.x_next[i] = x_next + block.w[plant.first_state + i, t]
        if not abs(plant.x_next[i]) <= plant.trip_limit:
            return False
    return True


@kernel
def call_dynamics(plant: Plant, call: PluginCall, u: float) -> bool:
    """Let a user's f(x, u) fill `call.result`, and say whether it succeeded."""
    for i in range(plant.n_states):
        call.x[i] = plant.x[i]
    call.second[0] = u
    call.failed = not call_plugin(call)
    return not call.failed
