"""Sharing spare power so that a further watt would save every plant the same cost.

That common saving is written 1/level², because a scalar plant's power is linear in the level.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

_LOG_LEVEL_LIMIT = 150.0
_TOLERANCE = 1e-11


def water_fill(thresholds: Sequence[float], slopes: Sequence[float], spare: float) -> list[float]:
    """slope·max(0, level − threshold) for each plant, at the level where they sum to `spare`."""
    reached = used = total_slope = 0.0
    for i in sorted(range(len(slopes)), key=thresholds.__getitem__):
        step = total_slope * (thresholds[i] - reached)
        if used + step >= spare and total_slope:
            break
        reached, used, total_slope = thresholds[i], used + step, total_slope + slopes[i]
    # The level is kept in two parts, as the rise may be far below the threshold's last digit.
    rise = (spare - used) / total_slope
    return [
        slope * (reached - threshold + rise) if threshold <= reached else 0.0
        for threshold, slope in zip(thresholds, slopes, strict=True)
    ]


def find_level(demand: Callable[[float], float], spare: float, guess: float) -> float:
    """The highest level at which a non-decreasing demand does not exceed `spare`."""

    def excess(log_level: float) -> float:
        # Demand is close to a power of the level, so its logarithm is close to a line.
        return math.log(max(demand(math.exp(log_level)) / spare, 1e-30))

    low = high = math.log(guess)
    at_low = at_high = excess(low)
    stride = 1.0
    while at_high <= 0.0 and high < _LOG_LEVEL_LIMIT:
        low, at_low, high = high, at_high, high + stride
        at_high, stride = excess(high), 2.0 * stride
    while at_low > 0.0 and low > -_LOG_LEVEL_LIMIT:
        high, at_high, low = low, at_low, low - stride
        at_low, stride = excess(low), 2.0 * stride
    if at_high <= 0.0 or at_low > 0.0:
        return math.exp(low)

    # False position, halving the weight of an end that stays put (the Illinois rule).
    weight_low, weight_high, moved_low = at_low, at_high, None
    for _ in range(100):
        if at_low > -_TOLERANCE or high - low < 1e-14:
            break
        middle = low + (high - low) * weight_low / (weight_low - weight_high)
        at_middle = excess(middle)
        if at_middle <= 0.0:
            weight_high *= 0.5 if moved_low is True else 1.0
            low, at_low, weight_low, moved_low = middle, at_middle, at_middle, True
        else:
            weight_low *= 0.5 if moved_low is False else 1.0
            # Aiming just under the root lets the low end, which is the answer, finish.
            high, weight_high, moved_low = middle, at_middle + _TOLERANCE, False
    return math.exp(low)
