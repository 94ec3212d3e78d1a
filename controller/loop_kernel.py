"""The controller's work in one sample of a loop that is more than v = K·x in every slot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from wncs.controller.estimator import Estimator, correct, expect, look_ahead
from wncs.controller.own_control import OwnControl, call_control, linear_output, linear_update
from wncs.protocol.frames import Sample, Sent, send_nothing
from wncs.protocol.kernels.delays import delay_of, newest_arrival
from wncs.protocol.kernels.plugin_call import PluginCall
from wncs.protocol.kernels.records import (
    BlockCounts,
    BlockFloats,
    InputByState,
    InputMatrix,
    InputVector,
    StateVector,
    kernel,
    row_times,
)
from wncs.protocol.kernels.setpoints import Target

_LARGEST_VALUE = 1e140  # a controller whose own state has overflowed sends nothing


class Loop:
    """What the controller keeps of one plant besides its `Controller`.

    Inputs are measured from the operating input.
    """

    sample_slots: int
    applies_late: bool
    n_sensed: int
    first_sensed: int  # among those of all plants, which is how the history counts them
    newest_sample: int  # of those that were used, late or on time

    estimator: int  # its index, if the controller is designed and no regulator; else NOTHING
    own_control: int  # its index, if the controller is the user's; else NOTHING
    target: int
    is_online: bool
    n_states: int  # of the plant
    n_inputs: int
    operating_state: StateVector
    low: InputVector
    high: InputVector

    # Set in each round.
    K: InputByState
    HG: InputMatrix  # u = H·G·v on a channel with no noise
    scale: InputMatrix  # its inverse, as far as it has one
    self_control_factor: float

    y: StateVector  # what was sensed
    u: InputVector  # what the plant is meant to get
    excess: InputVector  # of the wanted input over its limit
    limited: int  # samples of this round in which the wanted input was beyond its limit


class LoopBlock(NamedTuple):
    """The part of a block that only plants with a `Loop` need."""

    records: Sequence[Loop]
    estimators: Sequence[Estimator]
    own_controls: Sequence[OwnControl]
    targets: Sequence[Target]
    time: int  # the plants' time in the block's first slot
    delay: BlockCounts  # [plant, slot]: of the sensor's sample
    history: BlockFloats  # a ring [sensed value, sample]
    due: BlockFloats  # the ring of `newest_arrival`


@kernel
def take_newest_sample(loops: LoopBlock, row: int, t: int, on_time: bool, sample: Sample) -> bool:
    """Replace the sample by the newest that has arrived, and say whether there is a new one."""
    loop, length = loops.records[row], loops.history.shape[1]
    now = (loops.time + t) // loop.sample_slots
    for j in range(loop.n_sensed):
        loops.history[loop.first_sensed + j, now % length] = sample.x[j]
    delay = delay_of(on_time, loops.delay[row, t])
    taken_in = newest_arrival(loops.due, row, now, delay, loop.sample_slots)
    if taken_in <= loop.newest_sample:
        return False
    loop.newest_sample = taken_in
    for j in range(loop.n_sensed):
        sample.x[j] = loops.history[loop.first_sensed + j, taken_in % length]
    return True


@kernel
def designed_step(loops: LoopBlock, loop: Loop, heard: bool, may_send: bool, sent: Sent) -> None:
    """v = K·(x̂ − the target's state), and the v that holds that state."""
    estimator, target = loops.estimators[loop.estimator], loops.targets[loop.target]
    m, n = loop.n_inputs, estimator.n_states
    if heard:
        correct(estimator, loop.y)
    if may_send and (heard or estimator.has_filter):
        look_ahead(estimator)
        for i in range(loop.n_states):
            estimator.ahead[i] -= target.state[i] - loop.operating_state[i]
        for i in range(loop.n_states, n):  # the previous input, which is still acting
            estimator.ahead[i] -= target.input[i - loop.n_states]
        for i in range(m):
            holding = row_times(0.0, loop.scale, i, target.input, m)
            sent.v[i] = row_times(holding, loop.K, i, estimator.ahead, n)
        for i in range(m):
            loop.u[i] = row_times(0.0, loop.HG, i, sent.v, m)
        if limit(loop):
            scale_onto_radio(loop, sent)
        send(sent, m)
    else:
        send_nothing(sent)
        for i in range(m):
            loop.u[i] *= loop.self_control_factor


@kernel
def expect_what_was_sent(loops: LoopBlock, loop: Loop, was_clipped: bool, sent: Sent) -> None:
    """Tell the estimator of this sample's input, which the amplifier may have clipped."""
    if was_clipped:
        for i in range(loop.n_inputs):
            loop.u[i] = row_times(0.0, loop.HG, i, sent.v, loop.n_inputs)
    expect(loops.estimators[loop.estimator], loop.u)


@kernel
def own_control_step(loops: LoopBlock, loop: Loop, call: PluginCall, sent: Sent) -> None:
    """Run the user's controller, and send the v that gives the plant its u."""
    own, reference = loops.own_controls[loop.own_control], loops.targets[loop.target].reference
    if not own.is_function:
        linear_output(own, loop.y, reference, loop.u)
    elif not call_control(own, call, loop.y, reference, loop.u):
        send_nothing(sent)
        return
    limit(loop)
    linear_update(own, loop.excess)
    scale_onto_radio(loop, sent)
    send(sent, loop.n_inputs)


@kernel
def limit(loop: Loop) -> bool:
    """Keep u within the actuator's range, as more would only cost power. True if it was not."""
    is_beyond = False
    for i in range(loop.n_inputs):
        within = max(loop.low[i], min(loop.high[i], loop.u[i]))
        loop.excess[i] = loop.u[i] - within
        if abs(loop.excess[i]) > 0.0:  # which it is not for a NaN
            loop.u[i], is_beyond = within, True
    loop.limited += is_beyond
    return is_beyond


@kernel
def scale_onto_radio(loop: Loop, sent: Sent) -> None:
    """v = (H·G)⁻¹·u."""
    for i in range(loop.n_inputs):
        sent.v[i] = row_times(0.0, loop.scale, i, loop.u, loop.n_inputs)


@kernel
def send(sent: Sent, n_inputs: int) -> None:
    """Send the v that is in the frame, if it is a number."""
    sent.is_sent, sent.v_quadrature, sent.command = 1.0, 0.0, 0.0
    for i in range(n_inputs):
        if not abs(sent.v[i]) < _LARGEST_VALUE:
            send_nothing(sent)
