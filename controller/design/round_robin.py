"""The round-robin design for scalar plants on a shared medium, in closed form."""

from __future__ import annotations

import functools
import itertools
import math
from typing import NamedTuple

from wncs.controller.design.assignment import dbm_text
from wncs.controller.design.selection import Cell, Gains, Plan
from wncs.controller.design.slot_sharing import Contest, served_assignment
from wncs.protocol.round_robin import Turn, slot_in_turn


class Moments(NamedTuple):
    """E[x²] of a plant in the steady state, for a disturbance of unit variance."""

    when_served: float
    mean: float


def plan_round_robin(cell: Cell, gains: Gains) -> Plan:
    """Serve in turn as many plants as stay stable with the wait that this gives them."""
    contest = Contest(cell, gains)

    def holds(members: list[int]) -> bool:
        gaps, snrs = _gaps(len(members), contest.slots_for(members)), contest.snrs(members)
        return all(moments(contest.a(i), snrs[i] / cell.margin, gaps) for i in members)

    members = sorted(contest.most_that_hold(holds))
    slots, snrs = contest.slots_for(members), contest.snrs(members)
    share = slots / max(1, len(members))
    for place, i in enumerate(members):
        steady = moments(contest.a(i), snrs[i], _gaps(len(members), slots))
        assert steady
        power = dbm_text(contest.slot_power_w(members))
        reason = f"is served in turn, in {share:.1%} of the symbols, each time with {power}"
        variance = contest.design_variance(i)
        sizes = (variance * steady.when_served, variance * steady.mean)
        given = served_assignment(contest, members, i, share, *sizes, reason)
        contest.plan[i] = given._replace(turn=Turn(place, len(members), slots))
    return contest.plan


def least_powers_round_robin(cell: Cell, gains: Gains) -> dict[int, float]:
    """The mean power at which each plant holds in a table that has all of them."""
    slots = min(cell.settings.controller.slots, len(gains))
    gaps, share = _gaps(len(gains), slots), slots / len(gains)
    return {
        i: share * _least_snr(cell.models[i].plant.a[0], gaps) * cell.noise_w / gain
        for i, gain in gains.items()
    }


@functools.lru_cache(maxsize=4096)
def _least_snr(a: float, gaps: tuple[int, ...]) -> float:
    low, high = 1e-12, 1e100
    if abs(a) <= 1.0 or not moments(a, high, gaps):
        return 0.0 if abs(a) <= 1.0 else math.inf
    while high > low * (1.0 + 1e-9):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if moments(a, middle, gaps) else (middle, high)
    return high


@functools.lru_cache(maxsize=256)
def _gaps(members: int, slots: int) -> tuple[int, ...]:
    """The symbols from each slot of a member to its next, over one period of the table."""
    period = members // math.gcd(members, slots)
    served = [t for t in range(period + 1) if slot_in_turn(0, members, slots, t)]
    return tuple(later - earlier for earlier, later in itertools.pairwise(served))


@functools.lru_cache(maxsize=4096)
def moments(a: float, snr: float, gaps: tuple[int, ...]) -> Moments | None:
    """With the loop gain L = q·A and a channel noise N = L²·V/snr. None if that is unstable.

    E[x²] at a slot is carried as α + β·N + γ·(itself a period ago), and then made periodic.
    """
    loop, rest = a * snr / (1.0 + snr), (a / (1.0 + snr)) ** 2
    try:
        growth = {gap: (a * a) ** (gap - 1) for gap in set(gaps)}
        sums = {gap: _partial_sums(a * a, gap) for gap in growth}
    except OverflowError:
        return None
    terms = [(0.0, 0.0, 1.0)]
    for gap in gaps:
        alpha, beta, gamma = terms[-1]
        factor = growth[gap] * rest
        terms.append((factor * alpha + sums[gap][0], factor * beta + growth[gap], factor * gamma))
    alpha, beta, gamma = terms.pop()
    if not gamma < 1.0:
        return None
    at_slots = [(x + z * alpha / (1 - gamma), y + z * beta / (1 - gamma)) for x, y, z in terms]
    of_disturbance, of_noise = (math.fsum(part) / len(gaps) for part in zip(*at_slots, strict=True))
    slack = 1.0 - of_noise * loop * loop / snr
    if not (slack > 0.0 and math.isfinite(of_disturbance)):
        return None
    when_served = of_disturbance / slack
    noise = loop * loop * when_served / snr
    total = math.fsum(
        (rest * (x + y * noise) + noise) * sums[gap][0] + sums[gap][1]
        for (x, y), gap in zip(at_slots, gaps, strict=True)
    )
    return Moments(when_served, total / sum(gaps))


def _partial_sums(ratio: float, count: int) -> tuple[float, float]:
    """S(count), where S(j) = 1 + ratio + … + ratio^(j−1), and S(1) + … + S(count)."""
    sums = list(itertools.accumulate(ratio**power for power in range(count)))
    return sums[-1], math.fsum(sums)
