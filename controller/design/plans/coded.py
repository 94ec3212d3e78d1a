"""The coded baseline: the command −A^d·x, sent as a word of d symbols."""

from __future__ import annotations

import math

from wncs.controller.design.assignment import DEAD_GAIN, Assignment, finite
from wncs.controller.design.plans.selection import Cell, Gains, Plan
from wncs.controller.design.plans.word_errors import snr_for_error_rate, word_error_rate
from wncs.controller.design.reasons import Reason, Why
from wncs.protocol.choices import Quantiser
from wncs.protocol.radio.coding import (
    MESSAGE_BITS,
    SCHEMES,
    WORD_SYMBOLS,
    default_full_scale,
    noise_growth,
)
from wncs.protocol.settings import Mode, PlantSettings

_NAMES = {mode: "/".join(scheme).upper() for mode, scheme in SCHEMES.items()}
_RARE_IN_A_ROUND = 1e-3


def word_growth(a: float, mode: int) -> float:
    """A^d: how much the state grows while one word is sent."""
    return math.prod([a] * WORD_SYMBOLS[mode], start=1.0)


def coded_cost(
    a: float,
    disturbance_variance: float,
    mode: int,
    error_rate: float,
    command_noise: float = 0.0,
) -> float:
    """Mean x² when a share `error_rate` of the commands is skipped; infinite if unstable.

    `command_noise` is the variance of what the quantiser adds to each command.
    """
    symbols, growth = WORD_SYMBOLS[mode], word_growth(a, mode)
    shrink = 1.0 - error_rate * growth * growth
    if not shrink > 0.0:
        return math.inf
    variance = (disturbance_variance * noise_growth(a, symbols) + command_noise) / shrink
    total = 0.0
    for _ in range(symbols):
        total += variance
        variance = a * a * variance + disturbance_variance
    return total / symbols


def coded_least_snr(a: float, mode: int) -> float:
    """The SNR at which words fail so often that the loop is on the edge of stability."""
    growth = word_growth(a, mode)
    return snr_for_error_rate(mode, 1.0 / min(max(growth * growth, 1.0), 1e300))


def least_powers_coded(cell: Cell, gains: Gains) -> dict[int, float]:
    """The watts that each plant needs to stay stable under the scenario's coded scheme."""
    mode = cell.settings.controller.coded_mode
    return {
        i: coded_least_snr(cell.models[i].plant.a[0], mode) * cell.noise_w / gain
        for i, gain in gains.items()
    }


def plan_coded(cell: Cell, gains: Gains) -> Plan:
    """The scenario's coded scheme, with equal power for every plant that can be reached."""
    mode = Mode(cell.settings.controller.coded_mode)
    reached = sum(gain >= DEAD_GAIN for gain in gains.values())
    return {
        i: coded_assignment(cell, i, mode, gain, cell.budget_w / reached)
        if gain >= DEAD_GAIN
        else cell.models[i].self_control(Reason(Why.DEAD_CHANNEL))
        for i, gain in gains.items()
    }


def coded_assignment(cell: Cell, i: int, mode: Mode, gain: float, power_w: float) -> Assignment:
    """Plant i under a coded scheme with `power_w`, on a channel of power gain `gain`."""
    plant = cell.models[i].plant
    growth = word_growth(plant.a[0], mode)
    rate = word_error_rate(mode, gain * power_w / cell.noise_w)
    cost, remark = finite(coded_cost(plant.a[0], plant.covariance[0], mode, rate)), None
    if cost is None:
        remark = Reason(Why.CODED_UNSTABLE, (), (1.0 / (growth * growth),))
    elif cell.settings.controller.quantiser is Quantiser.UNIFORM:
        cost = _quantised_cost(plant, mode, rate, cell.settings.run.symbols)
        if cost is None:
            remark = Reason(Why.CODED_UNPREDICTED)
    reason = Reason(Why.CODED, (power_w,), (_NAMES[mode], rate), remark)
    heavy_tails = rate * growth * growth * growth * growth >= 1.0
    g = 1.0 / math.sqrt(gain * power_w)
    return Assignment(mode, reason, power_w, (-growth,), g, 0.0, cost, heavy_tails)


def _quantised_cost(plant: PlantSettings, mode: Mode, rate: float, symbols: int) -> float | None:
    """The cost with rounding, provided that a round is unlikely to hold anything worse.

    One wrong command can throw the state beyond what a saturating quantiser brings back.
    """
    a, variance, delay = plant.a[0], plant.covariance[0], WORD_SYMBOLS[mode]
    full_scale = plant.quantiser_range or default_full_scale(a, variance, mode)
    rounding = full_scale * full_scale / (3 << 2 * MESSAGE_BITS[mode])
    deviation = abs(word_growth(a, mode)) * math.sqrt(variance * noise_growth(a, delay) + rounding)
    saturates = full_scale < 3.5 * deviation
    if saturates or rate * symbols / delay > _RARE_IN_A_ROUND:
        return None
    return finite(coded_cost(a, variance, mode, 0.0, rounding))
