"""What a design decides for one plant."""

from __future__ import annotations

import math

from msgspec import Struct

from wncs.controller.design.reasons import Reason
from wncs.protocol.radio.round_robin import Turn
from wncs.protocol.settings import Mode, Row

DEAD_GAIN = 1e-60  # below this a channel counts as absent, which keeps every gain finite
TOKEN_VARIANCE = 1e-12  # to design for, if nothing excites a loop


class Assignment(Struct, frozen=True, array_like=True, gc=False):
    """One plant's orders for a round. No field is ever NaN or infinite."""

    mode: Mode
    reason: Reason
    power_w: float | None  # None for manual gains that are unstable
    k: Row  # [input, state]: v = k·x̂. With a user's own control, [input, input]: v = k·u
    g: float | Row  # a matrix if the plant has several inputs
    closed_loop: float  # predicts the next action from the last
    predicted_cost: float | None  # None if there is no finite prediction
    heavy_tails: bool  # the state has no fourth moment
    filter_gain: Row = ()  # [state, sensed value], if the plant has a Kalman filter
    turn: Turn = Turn()  # in the round-robin table
    precoder: Row = ()  # the weights of the transmit antennas, if they are weighted
    power_gain: float | None = None  # what zero-forcing leaves of the channel's


def finite(value: float) -> float | None:
    """The value, or None in place of an infinity or NaN."""
    return value if math.isfinite(value) else None
