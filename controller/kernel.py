"""The controller's work in one slot: hear, estimate, apply the law, schedule, encode and clip."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

from wncs.controller.encoder import clip_at_peak, code_word
from wncs.controller.estimator import correct
from wncs.controller.laws import call_law, expect_input, feed_back, run_own_control, steer_estimate
from wncs.controller.records import Controller
from wncs.controller.scheduler import SchedulerBlock, grant_slots, priority_of
from wncs.controller.sensing import add_error, hear, hear_newest
from wncs.protocol.frames import Sample, Sent, send_nothing
from wncs.protocol.kernels.delays import DelayLine
from wncs.protocol.kernels.plant_time import is_sampled
from wncs.protocol.kernels.plugin_call import PluginCall
from wncs.protocol.kernels.records import BlockFlags, BlockFloats, Flags, kernel
from wncs.protocol.kernels.setpoints import SetpointRecord, current_setpoint
from wncs.protocol.radio.round_robin import slot_in_turn
from wncs.protocol.settings import Mode

_ANALOG = int(Mode.ANALOG)


class ControllerStages(NamedTuple):
    """The part of a block that only the optional stages need."""

    setpoints: Sequence[SetpointRecord]
    line: DelayLine  # from the sensors
    scheduler: SchedulerBlock


class ControllerBlock(NamedTuple):
    """One block of slots. Each sequence has a record a plant, and 2-D arrays are [plant, slot]."""

    controllers: Sequence[Controller]
    samples: Sequence[Sample]
    sent: Sequence[Sent]
    plugin_calls: Sequence[PluginCall]
    stages: ControllerStages | None
    is_plain: bool  # no fault, function of a user's, coded word, sign or peak limit
    round: int
    first: int  # the number of the block's first slot within the round
    time: int  # the plants' time in that slot
    lost: Annotated[Flags, 1]  # [slot]: nothing is sent in it, because a host played it late
    on_time: BlockFlags  # whether the sensor's sample arrives in its slot
    sensor_error: BlockFloats
    sign: BlockFloats  # of H(t), as the controller believes it

    @kernel
    def step(self, t: int, tick: int) -> None:
        if self.is_plain:
            controller_step(self, self.stages, True, t)
        else:
            controller_step(self, self.stages, False, t)


@kernel
def controller_step(
    block: ControllerBlock, stages: ControllerStages | None, is_plain: bool, t: int
) -> None:
    """Turn each plant's `Sample` into its `Sent` for the block's slot t."""
    for row in range(len(block.controllers)):
        send_nothing(block.sent[row])
        listen(block, stages, is_plain, row, t)
        command(block, stages, is_plain, row, t)
    if stages is not None:
        schedule(block.controllers, stages.scheduler, block.sent, t)
    for row in range(len(block.controllers)):
        transmit(block, stages, is_plain, row, t)
    if block.lost[t]:  # last, as a controller that is late does not know it yet
        for row in range(len(block.controllers)):
            send_nothing(block.sent[row])


@kernel
def listen(
    block: ControllerBlock, stages: ControllerStages | None, is_plain: bool, row: int, t: int
) -> None:
    """Bring what is heard of a plant up to date, and with it the estimate."""
    controller, sample, now = block.controllers[row], block.samples[row], block.time + t
    heard, orders = controller.heard, controller.orders
    is_faulted = not is_plain and orders.faulted
    heard.is_new, controller.is_due = False, sample.live > 0.0 and not orders.is_offline
    if stages is not None and controller.sample_slots > 1:
        controller.is_due &= is_sampled(now, controller.sample_slots)
        now //= controller.sample_slots
    if not controller.is_due:
        return
    if stages is not None and is_faulted and heard.applies_late:
        hear_newest(heard, sample, now, controller.sample_slots, stages.line, row, t)
    elif not is_faulted or block.on_time[row, t]:
        hear(heard, sample, now)
    else:
        heard.is_current = False
    if is_faulted and heard.is_new:
        add_error(heard, block.sensor_error[row, t])
    if stages is not None and heard.is_new and controller.law.has_estimator:
        correct(controller.estimator, heard.y)


@kernel
def command(
    block: ControllerBlock, stages: ControllerStages | None, is_plain: bool, row: int, t: int
) -> None:
    """Apply the plant's law, if it is under remote control and there is something to act on."""
    controller, sent = block.controllers[row], block.sent[row]
    law, orders, heard = controller.law, controller.orders, controller.heard
    if not (controller.is_due and orders.mode and block.first + t >= 0):
        return
    has_plugin = not is_plain and law.has_plugin
    call = block.plugin_calls[row if has_plugin else 0]
    if stages is not None and (law.has_estimator or law.is_own):
        law.setpoint = current_setpoint(stages.setpoints, law.setpoint, block.time + t)
        setpoint, estimator = stages.setpoints[law.setpoint], controller.estimator
        if law.is_own and heard.is_new:
            orders.limited += run_own_control(
                law, orders.gains, controller.own, heard.y, setpoint.reference, call, sent
            )
        elif not law.is_own and (heard.is_new or estimator.has_filter):
            orders.limited += steer_estimate(law, orders.gains, estimator, setpoint, sent)
    elif heard.is_new and has_plugin:
        call_law(law, orders.gains, heard.y, call, sent)
    elif heard.is_new:
        feed_back(law, orders.gains, heard.y, sent)


@kernel
def schedule(
    controllers: Sequence[Controller], scheduler: SchedulerBlock, frame: Sequence[Sent], t: int
) -> None:
    """Of the commands that are ready, keep only those of the plants that get a slot."""
    contenders, calls, granted_slots, symbol = scheduler
    for row in range(len(contenders)):
        own = contenders[row]
        own.slot, own.priority = 0, -math.inf
        if frame[row].is_sent > 0.0 and granted_slots:
            own.priority = priority_of(own, controllers[row].heard.y[0], calls[0])
        elif frame[row].is_sent > 0.0:
            own.slot = slot_in_turn(own.place, own.members, own.slots, symbol + t)
    if granted_slots:
        grant_slots(contenders, granted_slots)
    for row in range(len(contenders)):
        frame[row].slot = contenders[row].slot
        if not contenders[row].slot:
            send_nothing(frame[row])


@kernel
def transmit(
    block: ControllerBlock, stages: ControllerStages | None, is_plain: bool, row: int, t: int
) -> None:
    """Encode and clip the command, and let the estimator expect what is left of it."""
    controller, sent, symbol = block.controllers[row], block.sent[row], block.first + t
    encoder, orders, was_clipped = controller.encoder, controller.orders, False
    if not is_plain and orders.mode > _ANALOG and symbol >= 0:
        code_word(
            encoder, orders.mode, orders.amplitude, orders.full_scale, block.round, symbol, sent
        )
    elif not is_plain:
        if encoder.corrects_sign and sent.is_sent > 0.0:
            sent.v[0] *= block.sign[row, t]
        was_clipped = encoder.is_limited and clip_at_peak(encoder, sent, controller.law.n_inputs)
    if stages is not None and controller.is_due and controller.law.has_estimator:
        expect_input(controller.law, orders.gains, controller.estimator, sent, was_clipped)
