"""The plant's work in one slot: its dynamics, its cost, and the trip at its limit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wncs.plant.records import Extension, Plant
from wncs.protocol.frames import Action, Sample
from wncs.protocol.kernels.delays import earlier_input, push_input
from wncs.protocol.kernels.plant_time import is_sampled
from wncs.protocol.kernels.plugin_call import PluginCall, call_plugin
from wncs.protocol.kernels.records import BlockFlags, BlockFloats, Floats, in_use, kernel, row_times
from wncs.protocol.kernels.setpoints import Target, current_target
from wncs.protocol.slot_codes import APPLIED, BETWEEN_SAMPLES, LATE_DISCARDED, OVERRIDDEN, TRIPPED

_LARGEST_ACTION = 1e150  # an action beyond it, or one that is not a number, is ignored


class ExtensionBlock(NamedTuple):
    """The part of a block that only plants with an `Extension` need."""

    records: Sequence[Extension]
    targets: Sequence[Target]
    time: int  # the plants' time in the block's first slot
    n: BlockFloats  # [output, slot], with one more slot for the sample that follows the block
    y: BlockFloats  # [slot, output]


class PlantBlock(NamedTuple):
    """One block of slots. Inputs are [plant, slot], and from `x` on the trace is [slot, plant]."""

    plants: Sequence[Plant]
    actions: Sequence[Action]
    samples: Sequence[Sample]
    plugin_calls: Sequence[PluginCall]
    extensions: ExtensionBlock | None
    w: BlockFloats  # [state, slot]
    obeys: BlockFlags  # false where the actuator is stuck or silent
    forced: BlockFloats  # the action in those slots; NaN repeats the last one
    x: BlockFloats  # [slot, state]
    u: BlockFloats  # [slot, input]
    status: Annotated[NDArray[np.float32], 2]

    @kernel
    def step(self, t: int, tick: int) -> None:
        for row in range(len(self.plants)):
            plant_step(self, self.extensions, row, t)


@kernel
def plant_step(block: PlantBlock, extensions: ExtensionBlock | None, row: int, t: int) -> None:
    """Apply one plant's `Action` in the block's slot t, and write its next `Sample`."""
    plant = block.plants[row]
    n = in_use(plant.x, plant.n_states)
    for i in range(n):
        block.x[t, plant.first_state + i] = plant.x[i]
    if extensions is not None and extensions.records[row].is_used:
        extended_step(block, extensions, row, t)
        return
    take_action(block, row, t)
    for j in range(in_use(plant.u, plant.n_inputs)):
        block.u[t, plant.first_input + j] = plant.u[j] + 0.0  # no −0, whoever wrote the actuator
    if plant.tripped:
        return
    add_cost(plant, plant.x)
    if advance(block, row, t, plant.u) and is_within_limits(plant):
        for i in range(n):
            plant.x[i] = block.samples[row].x[i] = plant.x_next[i]
    else:  # a plant that would leave its limit stops where it is
        plant.tripped, block.samples[row].live = True, 0.0


@kernel
def take_action(block: PlantBlock, row: int, t: int) -> None:
    """Set the u that reaches the plant, and record where it came from."""
    plant, action = block.plants[row], block.actions[row]
    is_overridden = plant.faulted and not block.obeys[row, t]
    for j in range(in_use(plant.u, plant.n_inputs)):
        u = action.u[j]
        if is_overridden:
            u = plant.u[j] + 0.0 if math.isnan(block.forced[row, t]) else block.forced[row, t]
        plant.u[j] = u if abs(u) < _LARGEST_ACTION and not plant.tripped else 0.0
    status = TRIPPED if plant.tripped else OVERRIDDEN if is_overridden else action.status
    block.status[t, row] = status
    plant.steps += not plant.tripped
    plant.applied += status == APPLIED or status == APPLIED + LATE_DISCARDED


@kernel
def add_cost(plant: Plant, error: Floats) -> None:
    """Add uᵀRu + eᵀQe to the plant's cost, where e is the state's error."""
    n, m = in_use(plant.x, plant.n_states), in_use(plant.u, plant.n_inputs)
    cost = plant.cost
    for i in range(m):
        cost += row_times(0.0, plant.R, i, plant.u, m) * plant.u[i]
    for i in range(n):
        cost += error[i] * row_times(0.0, plant.Q, i, error, n)
    plant.cost = cost


@kernel
def advance(block: PlantBlock, row: int, t: int, u: Floats) -> bool:
    """Work out x_next. False if the user's dynamics failed."""
    plant = block.plants[row]
    n, m = in_use(plant.x, plant.n_states), in_use(plant.u, plant.n_inputs)
    if plant.is_papers_plant:  # the same equation, added in the order that its digests have
        plant.x_next[0] = plant.A[0, 0] * plant.x[0] + block.w[plant.first_state, t] + u[0]
        return True
    if plant.has_plugin and not call_dynamics(plant, block.plugin_calls[row], u):
        return False
    for i in range(n):
        if plant.has_plugin:
            x_next = block.plugin_calls[row].result[i]
        else:
            x_next = row_times(row_times(-0.0, plant.B, i, u, m), plant.A, i, plant.x, n)
        plant.x_next[i] = x_next + block.w[plant.first_state + i, t]
    return True


@kernel
def is_within_limits(plant: Plant) -> bool:
    """Whether the plant may go to x_next."""
    is_within = True
    for i in range(in_use(plant.x, plant.n_states)):
        is_within &= abs(plant.x_next[i]) <= plant.trip_limit[i]
    return is_within


@kernel
def call_dynamics(plant: Plant, call: PluginCall, u: Floats) -> bool:
    """Let a user's f(x, u) fill `call.result`, and say whether it succeeded."""
    for i in range(plant.n_states):
        call.x[i] = plant.x[i]
    for j in range(plant.n_inputs):
        call.second[j] = u[j]
    call.failed = not call_plugin(call)
    return not call.failed


@kernel
def extended_step(block: PlantBlock, extensions: ExtensionBlock, row: int, t: int) -> None:
    """`plant_step` for a plant with an `Extension`. Between its samples, all its signals hold."""
    plant, own, time = block.plants[row], extensions.records[row], extensions.time + t
    for i in range(own.n_outputs):
        extensions.y[t, own.first_output + i] = own.y[i]
    is_stepped = is_sampled(time, own.sample_slots) and not plant.tripped
    if is_stepped or plant.tripped:
        take_action(block, row, t)
    else:
        block.status[t, row] = BETWEEN_SAMPLES
    is_saturated = False
    for j in range(plant.n_inputs):
        plant.u[j] = max(own.low[j], min(own.high[j], plant.u[j]))
        u = plant.u[j] + own.operating_input[j]
        if plant.u[j] == own.low[j] or plant.u[j] == own.high[j]:
            u, is_saturated = own.lowest[j] if plant.u[j] == own.low[j] else own.highest[j], True
        block.u[t, plant.first_input + j] = u
    if is_stepped:
        own.saturated += is_saturated
        own.target = current_target(extensions.targets, own.target, time)
        for i in range(plant.n_states):
            own.error[i] = plant.x[i] - extensions.targets[own.target].state[i]
        add_cost(plant, own.error)
        if not (advance_after_dead_time(block, own, row, t) and is_within_limits(plant)):
            plant.tripped, block.samples[row].live = True, 0.0
    if not plant.tripped and is_sampled(time + 1, own.sample_slots):
        for i in range(plant.n_states):
            plant.x[i] = plant.x_next[i]
        measure(plant, own, extensions.n, t + 1)
    # In every slot, as on the wire: the controller may have put a delayed sample in the frame.
    write_sample(plant, own, block.samples[row])


@kernel
def advance_after_dead_time(block: PlantBlock, own: Extension, row: int, t: int) -> bool:
    """`advance` around the operating point, with the inputs whose dead time is over."""
    plant = block.plants[row]
    m = plant.n_inputs
    push_input(own, plant.u, m)
    earlier_input(own, own.dead_samples, own.acting, m)
    if plant.has_plugin:
        for j in range(m):
            own.acting[j] += own.operating_input[j]
    if not advance(block, row, t, own.acting):
        return False
    if own.has_later:
        earlier_input(own, own.dead_samples + 1, own.acting, m)
        for i in range(plant.n_states):
            plant.x_next[i] = row_times(plant.x_next[i], own.B_later, i, own.acting, m)
    if not plant.has_plugin:
        for i in range(plant.n_states):
            plant.x_next[i] += own.drift[i]
    return True


@kernel
def measure(plant: Plant, own: Extension, n: Floats, t: int) -> None:
    """y = C·x + n, for the block's slot t."""
    for i in range(own.n_outputs):
        noise = n[own.first_noise + i, t] if own.first_noise >= 0 else 0.0
        own.y[i] = row_times(noise, own.C, i, plant.x, plant.n_states)


@kernel
def write_sample(plant: Plant, own: Extension, sample: Sample) -> None:
    """Put the latest y or x into the frame."""
    for i in range(own.n_outputs if own.senses_outputs else plant.n_states):
        sample.x[i] = own.y[i] if own.senses_outputs else plant.x[i]
