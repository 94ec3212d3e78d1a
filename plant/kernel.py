"""The plant's work in one slot: take the action, saturate, pay, advance and sense."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wncs.plant.records import Plant
from wncs.protocol.frames import Action, Sample
from wncs.protocol.kernels.dead_time import earlier_input, push_input
from wncs.protocol.kernels.plant_time import is_sampled
from wncs.protocol.kernels.plugin_call import PluginCall, call_plugin
from wncs.protocol.kernels.records import (
    BlockFlags,
    BlockFloats,
    Floats,
    first_column,
    in_use,
    kernel,
    row_times,
)
from wncs.protocol.kernels.setpoints import SetpointRecord, current_setpoint
from wncs.protocol.slot_codes import APPLIED, BETWEEN_SAMPLES, LATE_DISCARDED, OVERRIDDEN, TRIPPED

_LARGEST_ACTION = 1e150  # an action beyond it, or one that is not a number, is ignored


class PlantStages(NamedTuple):
    """The part of a block that only the optional stages need."""

    setpoints: Sequence[SetpointRecord]
    time: int  # the plants' time in the block's first slot
    n: BlockFloats  # [output, slot], with one more slot for the sample that follows the block
    y: BlockFloats  # [slot, output]


class PlantBlock(NamedTuple):
    """One block of slots. Inputs are [plant, slot], and from `x` on the trace is [slot, plant]."""

    plants: Sequence[Plant]
    actions: Sequence[Action]
    samples: Sequence[Sample]
    plugin_calls: Sequence[PluginCall]
    stages: PlantStages | None
    is_plain: bool  # no fault or function of a user's
    w: BlockFloats  # [state, slot]
    obeys: BlockFlags  # false where the actuator is stuck or silent
    forced: BlockFloats  # the action in those slots; NaN repeats the last one
    x: BlockFloats  # [slot, state]
    u: BlockFloats  # [slot, input]
    status: Annotated[NDArray[np.float32], 2]

    @kernel
    def step(self, t: int, tick: int) -> None:
        if self.is_plain:
            for row in range(len(self.plants)):
                plant_step(self, self.stages, True, row, t)
        else:
            for row in range(len(self.plants)):
                plant_step(self, self.stages, False, row, t)


@kernel
def plant_step(
    block: PlantBlock, stages: PlantStages | None, is_plain: bool, row: int, t: int
) -> None:
    """Apply one plant's `Action` in the block's slot t, and write its next `Sample`.

    A plant's own sample may last for several slots, through which all its signals hold.
    """
    plant, sample = block.plants[row], block.samples[row]
    n = in_use(plant.x, plant.n_states)
    for i in range(n):
        block.x[t, first_column(plant.x, plant.first_state, row) + i] = plant.x[i]
    begins_sample, ends_sample, status = True, True, BETWEEN_SAMPLES
    if stages is not None:
        begins_sample = is_sampled(stages.time + t, plant.sample_slots)
        ends_sample = is_sampled(stages.time + t + 1, plant.sample_slots)
        for i in range(plant.outputs.count):
            stages.y[t, plant.outputs.first + i] = plant.outputs.y[i]
    if begins_sample or plant.tripped:
        obeys = is_plain or not plant.faulted or block.obeys[row, t]
        forced = 0.0 if obeys else block.forced[row, t]
        status = take_action(plant, block.actions[row], obeys, forced)
    is_saturated = saturate(plant, stages, block.u, row, t)
    if begins_sample and not plant.tripped:
        plant.totals.saturated += is_saturated
        add_cost(plant, stages, t)
        if not advance(block, stages, is_plain, row, t):  # it stops where it is
            plant.tripped, sample.live = True, 0.0
    if ends_sample and not plant.tripped:
        for i in range(n):
            plant.x[i] = sample.x[i] = plant.x_next[i]
        if stages is not None:
            sense_outputs(plant, stages.n, t + 1, True, sample)
    block.status[t, row] = status


@kernel
def take_action(plant: Plant, action: Action, obeys: bool, forced: float) -> float:
    """Set the u that reaches the plant, and return the code of where it came from."""
    for j in range(in_use(plant.u, plant.n_inputs)):
        u = action.u[j] if obeys else plant.u[j] + 0.0 if math.isnan(forced) else forced
        plant.u[j] = u if abs(u) < _LARGEST_ACTION and not plant.tripped else 0.0
    status = TRIPPED if plant.tripped else action.status if obeys else OVERRIDDEN
    plant.totals.steps += not plant.tripped
    plant.totals.applied += status == APPLIED or status == APPLIED + LATE_DISCARDED
    return status


@kernel
def saturate(plant: Plant, stages: PlantStages | None, trace: Floats, row: int, t: int) -> bool:
    """Keep u within its limits, and record it in the plant's own units. True if it is at one."""
    is_saturated = False
    for j in range(in_use(plant.u, plant.n_inputs)):
        u = plant.u[j] + 0.0  # no −0, whoever wrote the actuator
        if stages is not None:
            limit, u = plant.limit, u + plant.operating_input[j]
            if plant.is_limited and plant.u[j] <= limit.low[j]:
                plant.u[j], u, is_saturated = limit.low[j], limit.lowest[j], True
            elif plant.is_limited and plant.u[j] >= limit.high[j]:
                plant.u[j], u, is_saturated = limit.high[j], limit.highest[j], True
        trace[t, first_column(plant.u, plant.first_input, row) + j] = u
    return is_saturated


@kernel
def add_cost(plant: Plant, stages: PlantStages | None, t: int) -> None:
    """Add uᵀRu + eᵀQe to the plant's cost, where e is the state less its setpoint."""
    n, m = in_use(plant.x, plant.n_states), in_use(plant.u, plant.n_inputs)
    cost, error = plant.totals.cost, plant.x
    if stages is not None:
        plant.setpoint = current_setpoint(stages.setpoints, plant.setpoint, stages.time + t)
        error = plant.error
        for i in range(n):
            error[i] = plant.x[i] - stages.setpoints[plant.setpoint].state[i]
    for i in range(m):
        cost += row_times(0.0, plant.R, i, plant.u, m) * plant.u[i]
    for i in range(n):
        cost += error[i] * row_times(0.0, plant.Q, i, error, n)
    plant.totals.cost = cost


@kernel
def advance(
    block: PlantBlock, stages: PlantStages | None, is_plain: bool, row: int, t: int
) -> bool:
    """Work out x_next. False if it is beyond the trip limit, or the user's dynamics failed."""
    plant, is_within = block.plants[row], True
    n, m, u = in_use(plant.x, plant.n_states), in_use(plant.u, plant.n_inputs), plant.u
    if stages is not None and plant.has_dead_time:
        push_input(plant.dead_time, u, m)
        u = plant.acting
        earlier_input(plant.dead_time, plant.dead_time.samples, u, m)
    has_plugin = not is_plain and plant.has_plugin
    if has_plugin and not call_dynamics(plant, stages, u, block.plugin_calls[row]):
        return False
    for i in range(n):
        w = block.w[first_column(plant.x, plant.first_state, row) + i, t]
        if plant.is_scalar:
            plant.x_next[0] = plant.A[0, 0] * plant.x[0] + w + u[0]
        elif has_plugin:
            plant.x_next[i] = block.plugin_calls[row].result[i] + w
        else:
            driven = row_times(-0.0, plant.B, i, u, m)
            plant.x_next[i] = row_times(driven, plant.A, i, plant.x, n) + w
    if stages is not None and plant.has_later:
        earlier_input(plant.dead_time, plant.dead_time.samples + 1, u, m)
        for i in range(n):
            plant.x_next[i] = row_times(plant.x_next[i], plant.B_later, i, u, m)
    for i in range(n):
        if stages is not None and not has_plugin:
            plant.x_next[i] += plant.drift[i]
        is_within &= abs(plant.x_next[i]) <= plant.trip_limit[i]
    return is_within


@kernel
def call_dynamics(plant: Plant, stages: PlantStages | None, u: Floats, call: PluginCall) -> bool:
    """Let a user's f(x, u) fill `call.result`, and say whether it succeeded."""
    for i in range(in_use(plant.x, plant.n_states)):
        call.x[i] = plant.x[i]
    for j in range(in_use(u, plant.n_inputs)):
        call.second[j] = u[j] if stages is None else u[j] + plant.operating_input[j]
    call.failed = not call_plugin(call)
    return not call.failed


@kernel
def sense_outputs(plant: Plant, n: Floats, t: int, measures: bool, sample: Sample) -> None:
    """y = C·x + n for the block's slot t if it `measures`, and the latest y into the frame."""
    outputs = plant.outputs
    for i in range(outputs.count):
        if measures:
            noise = n[outputs.first_noise + i, t] if outputs.first_noise >= 0 else 0.0
            outputs.y[i] = row_times(noise, outputs.C, i, plant.x, plant.n_states)
        if outputs.are_sensed:
            sample.x[i] = outputs.y[i]
