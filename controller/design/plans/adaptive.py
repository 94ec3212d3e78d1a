"""The design that picks each plant's mode by predicted cost.

Coded costs are not convex in power, so there is no water-filling over all modes. A few
allocations are tried instead, each plant takes its best mode under each, and the lowest total
wins. They include those of the optimal and the coded designs.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from wncs.controller.design.models.scalar import ScalarModel, optimal_cost
from wncs.controller.design.plans.coded import coded_assignment, coded_cost, coded_least_snr
from wncs.controller.design.plans.optimal import (
    allocate,
    least_powers,
    optimal_assignment,
    plan_optimal,
)
from wncs.controller.design.plans.selection import Cell, Gains, Plan
from wncs.controller.design.plans.word_errors import word_error_rate
from wncs.protocol.choices import Quantiser
from wncs.protocol.radio.coding import SCHEMES
from wncs.protocol.rounding import ordered_sum
from wncs.protocol.settings import Mode


class _Scheme(NamedTuple):
    """A coded scheme on one plant, at unit disturbance variance."""

    error_free_cost: float
    least_snr: float
    mode: Mode


@lru_cache(maxsize=65536)
def _schemes(a: float) -> tuple[float, list[_Scheme]]:
    """The least SNR of any scheme, and the schemes, the most promising first."""
    schemes = []
    for mode in SCHEMES:
        schemes.append(_Scheme(coded_cost(a, 1.0, mode, 0.0), coded_least_snr(a, mode), mode))
    return min(scheme.least_snr for scheme in schemes), sorted(schemes)


def _may_code(cell: Cell) -> bool:
    return cell.coherence == 1.0 and cell.settings.controller.quantiser is not Quantiser.UNIFORM


def least_powers_adaptive(cell: Cell, gains: Gains) -> dict[int, float]:
    """The watts that each plant needs to stay stable in its thriftiest mode."""
    least_w = least_powers(cell, gains)
    for i, gain in gains.items():
        if (model := cell.scalars.get(i)) and _may_code(cell):
            least_w[i] = min(least_w[i], _schemes(model.a)[0] * cell.noise_w / gain)
    return least_w


def plan_adaptive(cell: Cell, gains: Gains) -> Plan:
    """Choose coding-free control, a coded scheme or self-control for each plant."""
    if not _may_code(cell):
        return plan_optimal(cell, gains)
    plan: Plan = {}
    gains = cell.controllable(gains, plan)
    analog_w, least_w = least_powers(cell, gains), least_powers_adaptive(cell, gains)
    selected = {i: gains[i] for i in cell.select(least_w, gains, plan)}

    trials = (
        (*_best_modes(cell, selected, powers_w), powers_w)
        for powers_w in _allocations(cell, selected, least_w, analog_w)
    )
    _, modes, powers_w = min(trials, key=lambda trial: trial[0])
    for (i, gain), mode, power_w in zip(selected.items(), modes, powers_w, strict=True):
        if mode is Mode.ANALOG:
            plan[i] = optimal_assignment(cell.models[i], gain, power_w, analog_w[i])
        else:
            plan[i] = coded_assignment(cell, i, mode, gain, power_w)
    return plan


def _allocations(
    cell: Cell, selected: Gains, least_w: dict[int, float], analog_w: dict[int, float]
) -> Iterator[list[float]]:
    yield allocate(cell, selected, least_w)
    if len(selected) < 2:
        return
    differs = any(least_w[i] < analog_w[i] for i in selected)
    if differs and cell.margin * ordered_sum(analog_w[i] for i in selected) < cell.budget_w:
        yield allocate(cell, selected, analog_w)
    yield [cell.budget_w / len(selected)] * len(selected)
    # Equal SNRs suit coded plants, whose errors fall off a cliff at one SNR.
    received_w = cell.budget_w / math.fsum(1.0 / gain for gain in selected.values())
    yield [received_w / gain for gain in selected.values()]


def _best_modes(cell: Cell, selected: Gains, powers_w: list[float]) -> tuple[float, list[Mode]]:
    """The total cost, and each plant's mode. Infinite if a share is under a plant's least."""
    total, modes = 0.0, []
    margin = cell.margin * (1.0 - 1e-12)  # a share on its floor must survive rounding
    for (i, gain), power_w in zip(selected.items(), powers_w, strict=True):
        model, snr = cell.models[i], gain * power_w / cell.noise_w
        cost, mode = math.inf, Mode.ANALOG
        analog_holds = snr >= margin * model.least_snr
        if isinstance(model, ScalarModel):
            if analog_holds:
                cost = optimal_cost(model.a, 1.0, snr)
            for error_free_cost, least_snr, scheme in _schemes(model.a)[1]:
                if error_free_cost >= cost:
                    break
                if snr > margin * least_snr:
                    coded = coded_cost(model.a, 1.0, scheme, word_error_rate(scheme, snr))
                    if coded < cost:
                        cost, mode = coded, scheme
            if cost < math.inf:
                cost *= model.variance
        elif analog_holds:
            predicted = optimal_assignment(model, gain, power_w, 0.0).predicted_cost
            cost = math.inf if predicted is None else predicted
        total += cost
        modes.append(mode)
    return total, modes
