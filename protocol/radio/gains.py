"""Gain formulas that both ends of a link must agree on."""

from __future__ import annotations

import math
from typing import Any, assert_never

import numpy as np

from wncs.protocol.choices import FadingModel, Knowledge, SelfControl
from wncs.protocol.settings import ChannelSettings


def coherence(channel: ChannelSettings) -> float:
    """c = E[H]²/E[H²], for the coefficient after the controller has corrected its sign."""
    if channel.fading != FadingModel.FAST:
        return 1.0
    if channel.knowledge == Knowledge.NONE:
        return 0.0
    agreement = 1.0 - 2.0 * channel.sign_error
    return 2.0 / math.pi * agreement * agreement


def best_loop_gain(a: Any, coherence: float, fixed: Any, quadratic: Any) -> Any:
    """The y = |G·H·K| that minimises (fixed + quadratic·y²)/(1 − E[Ac²]).

    Takes floats or arrays. Needs a·coherence ≠ 0, and fixed > 0 unless |a| > 1.
    """
    reach = abs(a) * math.sqrt(coherence)
    middle = fixed + quadratic * (1.0 - a * a)
    large = abs(middle) + np.sqrt(middle * middle + 4.0 * fixed * quadratic * reach * reach)
    # Of the two forms of a quadratic's positive root, take the one that does not cancel.
    first, second = middle > 0.0, middle <= 0.0
    numerator = first * 2.0 * fixed * reach + second * large
    return numerator / (first * large + second * 2.0 * quadratic * reach)


def gain_for_fixed_k(
    a: float,
    disturbance_variance: float,
    k: float,
    coefficient: float,
    noise_w: float,
    coherence: float,
) -> float:
    """The G of least cost for a given K, or 0 if acting cannot help.

    `coefficient` is H in slow fading and σh in fast fading. G has the sign of −A·H·K.
    """
    forward = coefficient * k
    fixed = disturbance_variance * forward * forward
    if a * coherence * forward == 0.0 or (fixed == 0.0 and abs(a) <= 1.0):
        return 0.0
    return -math.copysign(best_loop_gain(a, coherence, fixed, noise_w), a) / forward


def self_control_factor(policy: SelfControl, closed_loop: float) -> float:
    """Every self-control action is a multiple of the action before it."""
    match policy:
        case SelfControl.ZERO:
            return 0.0
        case SelfControl.HOLD:
            return 1.0
        case SelfControl.PREDICT:
            return max(-1.0, min(1.0, closed_loop))
        case _:
            assert_never(policy)
