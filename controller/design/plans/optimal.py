"""The design that chooses K and G together, for the least total cost."""

from __future__ import annotations

import math

from wncs.controller.design.assignment import Assignment
from wncs.controller.design.models.plant_model import (
    PlantModel,
)
from wncs.controller.design.models.scalar import ScalarModel
from wncs.controller.design.plans.allocation import find_level, water_fill
from wncs.controller.design.plans.selection import Cell, Gains, Plan
from wncs.controller.design.reasons import Reason, Why
from wncs.protocol.rounding import ordered_sum


def plan_optimal(cell: Cell, gains: Gains) -> Plan:
    """Select plants, and share the power among them for the least total cost."""
    plan: Plan = {}
    gains = cell.controllable(gains, plan)
    least_w = least_powers(cell, gains)
    selected = {i: gains[i] for i in cell.select(least_w, gains, plan)}
    for i, power_w in zip(selected, allocate(cell, selected, least_w), strict=True):
        plan[i] = optimal_assignment(cell.models[i], gains[i], power_w, least_w[i])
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
    if least_w:
        return Reason(Why.SHARE, (power_w, least_w))
    return Reason(Why.SHARE_OF_STABLE, (power_w,))


def allocate(cell: Cell, selected: Gains, least_w: dict[int, float]) -> list[float]:
    """Each selected plant's power: its least with the margin, and its part of what is spare."""
    floors_w = [cell.margin * least_w[i] for i in selected]
    spare_w = cell.budget_w - math.fsum(floors_w)
    if not selected or spare_w <= 0.0:
        return floors_w
    if len(selected) == 1:
        return [cell.budget_w]

    thresholds, slopes = [], []
    curved: list[tuple[int, PlantModel, float, float]] = []
    for place, (i, gain) in enumerate(selected.items()):
        model, watts_per_snr = cell.models[i], cell.noise_w / gain
        if isinstance(model, ScalarModel):
            slope = model.slope * math.sqrt(watts_per_snr)
            # A coded scheme may have made the least power lower than the coding-free edge.
            edge_w = min(model.edge_snr * watts_per_snr, least_w[i])
            thresholds.append((floors_w[place] - edge_w) / slope)
            slopes.append(slope)
        else:
            thresholds.append(0.0)
            slopes.append(0.0)
            curved.append((place, model, watts_per_snr, math.sqrt(watts_per_snr)))

    def extras_at(level: float) -> list[float]:
        extras = [s * max(0.0, level - t) for t, s in zip(thresholds, slopes, strict=True)]
        for place, model, watts_per_snr, root in curved:
            extras[place] = max(0.0, model.snr_at(level / root) * watts_per_snr - floors_w[place])
        return extras

    if curved:
        extras_w = extras_at(find_level(lambda level: ordered_sum(extras_at(level)), spare_w, 1.0))
    else:
        extras_w = water_fill(thresholds, slopes, spare_w)
    scale = spare_w / (math.fsum(extras_w) or spare_w)
    return [floor + scale * extra for floor, extra in zip(floors_w, extras_w, strict=True)]
