"""The design that chooses K and G together, for the least total cost.

Spare power is shared so that a further watt would save every plant the same cost. That common
saving is written 1/level², because a scalar plant's power is linear in the level.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from wncs.controller.design.assignment import Assignment
from wncs.controller.design.models.plant_model import PlantModel
from wncs.controller.design.plans.selection import Cell, Gains, Plan
from wncs.controller.design.reasons import Reason, Why
from wncs.protocol.rounding import ordered_sum

_LOG_LEVEL_LIMIT = 150.0
_TOLERANCE = 1e-11
_SHARE, _OF_STABLE = Why.SHARE, Why.SHARE_OF_STABLE  # a member is slow to look up


def plan_optimal(cell: Cell, gains: Gains) -> Plan:
    """Select plants, and share the power among them for the least total cost."""
    plan: Plan = {}
    gains = cell.controllable(gains, plan)
    least_w = least_powers(cell, gains)
    selected = {i: gains[i] for i in cell.select(least_w, gains, plan)}
    powers_w = allocate(cell, selected, least_w)
    for place, i in enumerate(selected):
        plan[i] = optimal_assignment(cell.models[i], gains[i], powers_w[place], least_w[i])
    return plan


def least_powers(cell: Cell, gains: Gains) -> dict[int, float]:
    """The watts that each plant needs to stay stable, by its index."""
    return {i: cell.models[i].least_snr * cell.noise_w / gain for i, gain in gains.items()}


def optimal_assignment(
    model: PlantModel, gain: float, power_w: float, least_w: float
) -> Assignment:
    """The best gains for a plant with `power_w`, on a channel of power gain `gain`."""
    if power_w == 0.0:
        return model.self_control(Reason(Why.POWER_BETTER_ELSEWHERE))
    return model.optimal(gain, power_w, share_reason(power_w, least_w))


def share_reason(power_w: float, least_w: float) -> Reason:
    return Reason(_SHARE, (power_w, least_w)) if least_w else Reason(_OF_STABLE, (power_w,))


def allocate(cell: Cell, selected: Gains, least_w: dict[int, float]) -> list[float]:
    """Each selected plant's power: its least with the margin, and its part of what is spare."""
    floors_w = [cell.margin * least_w[i] for i in selected]
    spare_w = cell.budget_w - math.fsum(floors_w)
    if not selected or spare_w <= 0.0:
        return floors_w
    if len(selected) == 1:
        return [cell.budget_w]

    thresholds, slopes, curves = [], [], []
    for place, i in enumerate(selected):
        watts_per_snr, threshold, slope = cell.noise_w / selected[i], 0.0, 0.0
        if model := cell.scalars.get(i):
            slope, edge_w = model.slope * math.sqrt(watts_per_snr), model.edge_snr * watts_per_snr
            # A coded scheme may have made the least power lower than the coding-free edge.
            threshold = (floors_w[place] - (edge_w if edge_w <= least_w[i] else least_w[i])) / slope
        else:
            curves.append((place, cell.models[i], watts_per_snr, floors_w[place]))
        thresholds.append(threshold)
        slopes.append(slope)
    if curves:
        extras_w = _fill_curves(thresholds, slopes, curves, spare_w)
    else:
        extras_w = water_fill(thresholds, slopes, spare_w)
    scale = spare_w / (math.fsum(extras_w) or spare_w)
    for place, extra_w in enumerate(extras_w):
        floors_w[place] += scale * extra_w
    return floors_w


def _fill_curves(
    thresholds: list[float],
    slopes: list[float],
    curves: list[tuple[int, PlantModel, float, float]],
    spare_w: float,
) -> list[float]:
    """`water_fill`, where the powers at some places are not linear in the level."""

    def extras_at(level: float) -> list[float]:
        extras = [s * max(0.0, level - t) for t, s in zip(thresholds, slopes, strict=True)]
        for place, model, watts_per_snr, floor_w in curves:
            snr = model.snr_at(level / math.sqrt(watts_per_snr))
            extras[place] = max(0.0, snr * watts_per_snr - floor_w)
        return extras

    return extras_at(find_level(lambda level: ordered_sum(extras_at(level)), spare_w, 1.0))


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
        slope * (reached - thresholds[i] + rise) if thresholds[i] <= reached else 0.0
        for i, slope in enumerate(slopes)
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
