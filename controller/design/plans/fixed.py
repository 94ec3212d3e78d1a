"""Designs in which the user fixes G, K or both."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from wncs.controller.design.models.plant_model import Prediction
from wncs.controller.design.models.scalar import decay
from wncs.controller.design.plans.optimal import find_level, share_reason
from wncs.controller.design.plans.selection import Cell, Gains, Plan
from wncs.controller.design.reasons import Reason, Why
from wncs.protocol.radio.gains import best_loop_gain, gain_for_fixed_k


def plan_manual(cell: Cell, gains: Gains) -> Plan:
    """Every plant keeps the scenario's own gains, whatever power they take."""
    return {i: cell.models[i].manual(gain) for i, gain in gains.items()}


def _for_fixed_k(cell: Cell, i: int, gain: float) -> tuple[float, float, Prediction]:
    """K, G and their outcome. Power is K²·J, so the G of least cost is that of least power."""
    assert cell.settings.controller.k is not None
    k, model = float(cell.settings.controller.k), cell.scalars[i]
    g = gain_for_fixed_k(model.a, model.variance, k, math.sqrt(gain), cell.noise_w, cell.coherence)
    return k, g, model.predict(gain, (k,), g)


def least_powers_fixed_k(cell: Cell, gains: Gains) -> dict[int, float]:
    """The watts that each plant takes with the fixed K; infinite if no G holds it."""
    powers_w = {i: _for_fixed_k(cell, i, gain)[2].power_w for i, gain in gains.items()}
    return {i: math.inf if power_w is None else power_w for i, power_w in powers_w.items()}


def least_powers_fixed_g(cell: Cell, gains: Gains) -> dict[int, float]:
    """The watts that each plant needs to stay stable with the fixed G."""
    assert cell.settings.controller.g is not None
    g = float(cell.settings.controller.g)
    return {
        i: cell.models[i].least_snr * _watts_per_effort(cell, g, i, gain)
        for i, gain in gains.items()
    }


def plan_fixed_k(cell: Cell, gains: Gains) -> Plan:
    """Select plants, each with the G that suits the one given K."""
    plan: Plan = {}
    offers: Plan = {}
    least_w = {}
    for i, gain in cell.controllable(gains, plan).items():
        k, g, prediction = _for_fixed_k(cell, i, gain)
        if prediction.power_w is None:
            plan[i] = cell.models[i].self_control(Reason(Why.NO_G_FOR_FIXED_K, (), (k,)))
        else:
            least_w[i] = prediction.power_w
            reason = Reason(Why.FIXED_K, (least_w[i],))
            offers[i] = prediction.assigned(reason, least_w[i], (k,), g)
    return plan | {i: offers[i] for i in cell.select(least_w, gains, plan)}


def plan_fixed_g(cell: Cell, gains: Gains) -> Plan:
    """Select plants and choose each K, with one given G at every actuator."""
    assert cell.settings.controller.g is not None
    g = float(cell.settings.controller.g)
    plan: Plan = {}
    gains = cell.controllable(gains, plan)
    least_w = least_powers_fixed_g(cell, gains)
    selected = {i: gains[i] for i in cell.select(least_w, gains, plan)}
    while selected:
        for i, k in zip(selected, _share_fixed_g(cell, g, selected), strict=True):
            prediction = cell.scalars[i].predict(gains[i], (k,), g)
            power_w = prediction.power_w or 0.0
            plan[i] = prediction.assigned(share_reason(power_w, least_w[i]), power_w, (k,), g)
        harmed = [
            i
            for i in selected
            if (cell.models[i].idle_cost or math.inf) < (plan[i].predicted_cost or 0.0)
        ]
        if not harmed:
            break
        for i in harmed:
            plan[i] = cell.models[i].self_control(Reason(Why.FIXED_G_HARMS, (), (g,)))
            del selected[i]
    return plan


def _watts_per_effort(cell: Cell, g: float, i: int, gain: float) -> float:
    """Power over the effort y²/(1 − E[Ac²]), where y = |G·H·K|. The least effort is least_snr."""
    return (cell.noise_w + cell.models[i].plant.covariance[0] / (g * g)) / gain


def _share_fixed_g(cell: Cell, g: float, selected: Gains) -> list[float]:
    """Each plant's K, for the least total cost within the budget."""
    a = np.array([cell.models[i].plant.a[0] for i in selected])
    gains = np.array(list(selected.values()))
    watts = np.array([_watts_per_effort(cell, g, i, gain) for i, gain in selected.items()])
    efforts = cell.margin * np.array([cell.models[i].least_snr for i in selected])
    reach = np.abs(a) * math.sqrt(cell.coherence)
    negative_a: Any = -np.abs(a)

    def powers_w(loop_gains: Any) -> Any:
        return watts * loop_gains * loop_gains / decay(negative_a, cell.coherence, loop_gains)

    # The loop gain that spends the margin, but none beyond `reach`, where the cost is least.
    radicand = efforts * (efforts * reach * reach + (1.0 + efforts) * (1.0 - a * a))
    lowest = (efforts * reach + np.sqrt(np.maximum(radicand, 0.0))) / (1.0 + efforts)
    lowest = np.minimum(lowest, reach)

    def loop_gains_at(level: float) -> Any:
        best = best_loop_gain(a, cell.coherence, gains * (g * g * level * level), 1.0)
        return np.maximum(best, lowest)

    loop_gains = reach
    if powers_w(reach).sum() > cell.budget_w:
        floor_w = float((watts * efforts)[lowest < reach].sum())
        floor_w += float(powers_w(reach)[lowest >= reach].sum())
        level = find_level(
            lambda level: float(powers_w(loop_gains_at(level)).sum()) - floor_w,
            max(cell.budget_w * (1.0 - 1e-13) - floor_w, cell.budget_w * 1e-16),
            1.0 / (abs(g) * math.sqrt(gains.mean())),
        )
        loop_gains = loop_gains_at(level)
    return list((-np.sign(a) * loop_gains / (g * np.sqrt(gains))).tolist())
