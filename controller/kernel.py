"""The controller's work in one slot: the control law, sent as it is or as part of a coded word."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

from wncs.controller.loop_kernel import (
    LoopBlock,
    designed_step,
    expect_what_was_sent,
    own_control_step,
    take_newest_sample,
)
from wncs.controller.scheduling import Contender, grant_slots, priority_of
from wncs.protocol.frames import Sample, Sent, send_nothing
from wncs.protocol.kernels.delays import NOTHING
from wncs.protocol.kernels.plant_time import is_sampled
from wncs.protocol.kernels.plugin_call import PluginCall, call_plugin
from wncs.protocol.kernels.records import (
    BlockFlags,
    BlockFloats,
    Flags,
    StateVector,
    in_use,
    kernel,
)
from wncs.protocol.kernels.setpoints import current_target
from wncs.protocol.radio.coding import MESSAGE_BITS, WORD_SYMBOLS, coordinate, quantise, scrambler
from wncs.protocol.radio.round_robin import slot_in_turn


class Controller:
    """The controller's record for one plant."""

    n_states: int
    has_plugin: bool
    corrects_sign: bool  # of the channel, in fast fading
    is_limited: bool
    peak: float  # the largest amplitude if it is limited, in √W

    # Set in each round.
    remote: bool
    K: StateVector
    faulted: bool
    coded: bool
    mode: int
    amplitude: float  # of a coded symbol with mean power, in √W
    full_scale: float  # 0 for the ideal quantiser

    # The word that is being sent.
    sends_word: bool
    message: int
    command: float


class ScheduleBlock(NamedTuple):
    """The part of a block that only a shared medium needs."""

    contenders: Sequence[Contender]  # none if the medium is not shared by slots
    calls: Sequence[PluginCall]  # just one, whose address is 0 unless the scheduler is a user's
    granted_slots: int  # 0 under round-robin
    symbol: int  # the number of the block's first slot through the payloads of all rounds


class ControllerBlock(NamedTuple):
    """One block of slots. Each sequence has a record a plant, and 2-D arrays are [plant, slot]."""

    controllers: Sequence[Controller]
    samples: Sequence[Sample]
    sent: Sequence[Sent]
    plugin_calls: Sequence[PluginCall]
    loops: LoopBlock | None
    schedule: ScheduleBlock | None
    round: int
    first: int  # the number of the block's first slot within the round
    lost: Annotated[Flags, 1]  # [slot]: nothing is sent in it, because a host played it late
    heard: BlockFlags  # whether the sensor's sample arrives in its slot
    sensor_error: BlockFloats
    sign: BlockFloats  # of H(t), as the controller believes it

    @kernel
    def step(self, t: int, tick: int) -> None:
        for row in range(len(self.controllers)):
            controller_step(self, self.loops, row, t)
        share_slots(self, self.schedule, t)
        if self.lost[t]:
            for row in range(len(self.sent)):
                send_nothing(self.sent[row])


@kernel
def controller_step(block: ControllerBlock, loops: LoopBlock | None, row: int, t: int) -> None:
    """Turn one plant's `Sample` into its `Sent` for the block's slot t."""
    controller, sent = block.controllers[row], block.sent[row]
    symbol, is_live = block.first + t, block.samples[row].live > 0.0
    may_send = controller.remote and symbol >= 0 and is_live
    heard = not controller.faulted or bool(block.heard[row, t])
    if loops is not None:
        loop = loops.records[row]
        if not (is_live and loop.is_online and is_sampled(loops.time + t, loop.sample_slots)):
            if not controller.coded:  # which finishes its word
                send_nothing(sent)
                return
        elif controller.faulted and loop.applies_late:
            heard = take_newest_sample(loops, row, t, heard, block.samples[row])
        if loop.estimator != NOTHING or loop.own_control != NOTHING:
            loop_step(block, loops, row, t, heard, may_send)
            return
    sends = may_send and heard
    v = control_law(block, row, t) if sends else 0.0
    if controller.coded and symbol >= 0:
        send_coded_symbol(controller, block.round, symbol, sends, v, sent)
        return
    if sends and controller.corrects_sign:
        v *= block.sign[row, t]
    sent.is_sent, sent.v[0], sent.v_quadrature, sent.command = 1.0 if sends else 0.0, v, 0.0, 0.0
    clip_at_peak(controller, sent, 1)


@kernel
def share_slots(block: ControllerBlock, schedule: ScheduleBlock | None, t: int) -> None:
    """Of the values that are ready to be sent, keep only those of the plants that get a slot."""
    if schedule is None:
        return
    for row in range(len(schedule.contenders)):
        contender = schedule.contenders[row]
        contender.slot, contender.priority = 0, -math.inf
        if block.sent[row].is_sent == 0.0:
            continue
        if schedule.granted_slots:
            contender.priority = priority_of(contender, sensed(block, row, t, 0), schedule.calls[0])
        else:
            symbol = schedule.symbol + t
            contender.slot = slot_in_turn(
                contender.place, contender.members, contender.slots, symbol
            )
    if schedule.granted_slots:
        grant_slots(schedule.contenders, schedule.granted_slots)
    for row in range(len(schedule.contenders)):
        if schedule.contenders[row].slot:
            block.sent[row].command = schedule.contenders[row].slot
        else:
            send_nothing(block.sent[row])


@kernel
def loop_step(
    block: ControllerBlock, loops: LoopBlock, row: int, t: int, heard: bool, may_send: bool
) -> None:
    """One sample of a plant that is no regulator."""
    loop, sent = loops.records[row], block.sent[row]
    for j in range(loop.n_sensed):
        loop.y[j] = sensed(block, row, t, j)
    loop.target = current_target(loops.targets, loop.target, loops.time + t)
    if loop.estimator != NOTHING:
        designed_step(loops, loop, heard, may_send, sent)
    elif heard and may_send:
        call = block.plugin_calls[min(row, len(block.plugin_calls) - 1)]
        own_control_step(loops, loop, call, sent)
    else:
        send_nothing(sent)
    was_clipped = clip_at_peak(block.controllers[row], sent, loop.n_inputs)
    if loop.estimator != NOTHING:
        expect_what_was_sent(loops, loop, was_clipped, sent)


@kernel
def clip_at_peak(controller: Controller, sent: Sent, n_inputs: int) -> bool:
    """The amplifier's limit on each value. True if it clipped one."""
    was_clipped = False
    if controller.is_limited:
        for i in range(n_inputs):
            if abs(sent.v[i]) > controller.peak:
                sent.v[i], was_clipped = math.copysign(controller.peak, sent.v[i]), True
    return was_clipped


@kernel
def control_law(block: ControllerBlock, row: int, t: int) -> float:
    """v = K·x, or the user's own law, on what the sensor reports."""
    controller = block.controllers[row]
    if controller.has_plugin:
        return call_law(block, row, t)
    n = in_use(controller.K, controller.n_states)
    v = -0.0 if n == 1 else 0.0  # digests hold the sign of a zero, which only −0 + v keeps
    for j in range(n):
        v += controller.K[j] * sensed(block, row, t, j)
    return v


@kernel
def sensed(block: ControllerBlock, row: int, t: int, state: int) -> float:
    """One element of x, with the error that a sensor fault adds."""
    x = float(block.samples[row].x[state])
    return x + float(block.sensor_error[row, t]) if block.controllers[row].faulted else x


@kernel
def call_law(block: ControllerBlock, row: int, t: int) -> float:
    """The v of a user's control law in √W, or 0 once that law has failed."""
    controller, call = block.controllers[row], block.plugin_calls[row]
    if not call.failed:
        for j in range(controller.n_states):
            call.x[j], call.second[j] = sensed(block, row, t, j) + 0.0, controller.K[j]
        call.failed = not call_plugin(call)
    return 0.0 if call.failed else float(call.result[0])


@kernel
def send_coded_symbol(
    controller: Controller, round: int, symbol: int, sends: bool, command: float, sent: Sent
) -> None:
    """A word carries the command of its first slot, in one QAM symbol for each of its slots."""
    mode = controller.mode
    word, position = divmod(symbol, WORD_SYMBOLS[mode])
    if position == 0:
        controller.sends_word = sends
        controller.message = scrambler(round, word, MESSAGE_BITS[mode])
        if controller.full_scale > 0.0:
            controller.message ^= quantise(command, controller.full_scale, MESSAGE_BITS[mode])
        else:
            controller.command = command
    if not controller.sends_word:
        send_nothing(sent)
        return
    v = controller.amplitude * coordinate(mode, controller.message, 2 * position)
    v_quadrature = controller.amplitude * coordinate(mode, controller.message, 2 * position + 1)
    if controller.is_limited:
        excess = max(1.0, math.sqrt(v * v + v_quadrature * v_quadrature) / controller.peak)
        v, v_quadrature = v / excess, v_quadrature / excess
    sent.is_sent, sent.command = 1.0, controller.command
    sent.v[0], sent.v_quadrature = v, v_quadrature
