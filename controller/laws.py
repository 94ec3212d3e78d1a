"""The control laws. Each puts the v of one sample into the plant's frame, or leaves it empty."""

from __future__ import annotations

from wncs.controller.estimator import Estimator, expect, look_ahead
from wncs.controller.own_control import OwnControl, call_control, linear_output, linear_update
from wncs.protocol.frames import Sent, send_nothing
from wncs.protocol.kernels.plugin_call import PluginCall, call_plugin
from wncs.protocol.kernels.records import (
    Floats,
    InputByState,
    InputMatrix,
    InputVector,
    StateVector,
    in_use,
    kernel,
    row_times,
)
from wncs.protocol.kernels.setpoints import SetpointRecord

_LARGEST_VALUE = 1e140  # a controller whose own state has overflowed sends nothing


class Gains:
    """Those that a round's design gives a plant."""

    K: InputByState
    HG: InputMatrix  # u = H·G·v on a channel with no noise
    scale: InputMatrix  # its inverse, as far as it has one


class Law:
    """Which law a plant has, and what it keeps. Inputs are measured from the operating input."""

    n_states: int  # of the plant
    n_inputs: int
    has_plugin: bool  # a user's function, in place of K·x or as their own controller
    has_estimator: bool
    is_own: bool  # the user's own controller

    setpoint: int  # the index of the current one
    operating_state: StateVector
    low: InputVector
    high: InputVector
    self_control_factor: float
    u: InputVector  # what the plant is meant to get
    excess: InputVector  # of the wanted input over its limit


@kernel
def feed_back(law: Law, gains: Gains, x: Floats, sent: Sent) -> None:
    """v = K·x."""
    n = in_use(x, law.n_states)
    sent.is_sent, sent.v[0] = 1.0, row_times(-0.0 if n == 1 else 0.0, gains.K, 0, x, n)


@kernel
def call_law(law: Law, gains: Gains, x: Floats, call: PluginCall, sent: Sent) -> None:
    """v is the user's function of x and K, or 0 once that has failed."""
    if not call.failed:
        for j in range(in_use(x, law.n_states)):
            call.x[j], call.second[j] = x[j] + 0.0, gains.K[0, j]
        call.failed = not call_plugin(call)
    sent.is_sent, sent.v[0] = 1.0, 0.0 if call.failed else call.result[0]


@kernel
def steer_estimate(
    law: Law, gains: Gains, estimator: Estimator, setpoint: SetpointRecord, sent: Sent
) -> bool:
    """v = K·(x̂ − the setpoint's state), and the v that holds that state. True if it is limited."""
    m, n = law.n_inputs, estimator.n_states
    look_ahead(estimator)
    for i in range(law.n_states):
        estimator.ahead[i] -= setpoint.state[i] - law.operating_state[i]
    for i in range(law.n_states, n):  # the previous input, which is still acting
        estimator.ahead[i] -= setpoint.input[i - law.n_states]
    for i in range(m):
        holding = row_times(0.0, gains.scale, i, setpoint.input, m)
        sent.v[i] = row_times(holding, gains.K, i, estimator.ahead, n)
    transform(gains.HG, sent.v, law.u, m)
    is_limited = limit(law)
    if is_limited:
        transform(gains.scale, law.u, sent.v, m)
    send_if_finite(sent, m)
    return is_limited


@kernel
def run_own_control(
    law: Law,
    gains: Gains,
    own: OwnControl,
    y: Floats,
    reference: Floats,
    call: PluginCall,
    sent: Sent,
) -> bool:
    """Run the user's controller, and send the v that gives its u. True if that is limited."""
    if not own.is_function:
        linear_output(own, y, reference, law.u)
    elif not call_control(own, call, y, reference, law.u):
        return False
    is_limited = limit(law)
    linear_update(own, law.excess)
    transform(gains.scale, law.u, sent.v, law.n_inputs)
    send_if_finite(sent, law.n_inputs)
    return is_limited


@kernel
def expect_input(
    law: Law, gains: Gains, estimator: Estimator, sent: Sent, was_clipped: bool
) -> None:
    """Tell the estimator what the plant gets: what was sent, or the actuator's own action."""
    if was_clipped:
        transform(gains.HG, sent.v, law.u, law.n_inputs)
    elif sent.is_sent == 0.0:
        for i in range(law.n_inputs):
            law.u[i] *= law.self_control_factor
    expect(estimator, law.u)


@kernel
def limit(law: Law) -> bool:
    """Keep u within the actuator's range, as more would only cost power. True if it was not."""
    is_beyond = False
    for i in range(law.n_inputs):
        within = max(law.low[i], min(law.high[i], law.u[i]))
        law.excess[i] = law.u[i] - within
        if abs(law.excess[i]) > 0.0:  # which it is not for a NaN
            law.u[i], is_beyond = within, True
    return is_beyond


@kernel
def transform(matrix: Floats, vector: Floats, result: Floats, n_inputs: int) -> None:
    """result = matrix·vector, which turns a v into its u or a u into its v."""
    for i in range(n_inputs):
        result[i] = row_times(0.0, matrix, i, vector, n_inputs)


@kernel
def send_if_finite(sent: Sent, n_inputs: int) -> None:
    """Send the v that is in the frame, if it is a number."""
    sent.is_sent = 1.0
    for i in range(n_inputs):
        if not abs(sent.v[i]) < _LARGEST_VALUE:
            send_nothing(sent)
