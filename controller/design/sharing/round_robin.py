"""The round-robin design for scalar plants on a shared medium, in closed form."""

from __future__ import annotations

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from wncs.controller.design.plans.selection import Cell, Gains, Plan
from wncs.controller.design.reasons import Reason, Why
from wncs.controller.design.sharing.contest import Contest
from wncs.protocol.kernels.records import Flags, Floats
from wncs.protocol.radio.round_robin import Turn, slot_in_turn

_LEAST_SNR, _GREATEST_SNR = 1e-12, 1e100
_HALVINGS = 38  # of the logarithm between those, which leaves a ratio below 1 + 1e-9


class MeanSquares(NamedTuple):
    """Each plant's E[x²] in the steady state, for a disturbance of unit variance."""

    is_stable: Flags  # the others mean nothing where it is not
    when_served: Floats
    mean: Floats


def plan_round_robin(cell: Cell, gains: Gains) -> Plan:
    """Serve in turn as many plants as stay stable with the wait that this gives them."""
    contest = Contest(cell, gains)

    def steady_state(members: list[int], margin: float) -> MeanSquares:
        gaps = _gaps(len(members), contest.slots_for(members))
        return moments(*contest.loops(members, margin), gaps)

    members = sorted(
        contest.most_that_hold(lambda some: bool(steady_state(some, cell.margin).is_stable.all()))
    )
    if not members:
        return contest.plan
    slots, steady = contest.slots_for(members), steady_state(members, 1.0)
    share = slots / len(members)
    reason = Reason(Why.IN_TURN, (contest.slot_power_w(members),), (share,))
    for place, i in enumerate(members):
        variance = contest.design_variance(i)
        sizes = (variance * float(steady.when_served[place]), variance * float(steady.mean[place]))
        given = contest.served(members, i, share, *sizes, reason)
        contest.plan[i] = replace(given, turn=Turn(place, len(members), slots))
    return contest.plan


def least_powers_round_robin(cell: Cell, gains: Gains) -> dict[int, float]:
    """The mean power at which each plant holds in a table that has all of them."""
    slots = min(cell.settings.controller.slots, len(gains))
    a, kinds = np.unique([cell.models[i].plant.a[0] for i in gains], return_inverse=True)
    snrs, share = _least_snrs(a, _gaps(len(gains), slots))[kinds].tolist(), slots / len(gains)
    return {i: share * snr * cell.noise_w / gains[i] for i, snr in zip(gains, snrs, strict=True)}


def _least_snrs(a: Floats, gaps: tuple[int, ...]) -> Floats:
    low, high = np.full(len(a), _LEAST_SNR), np.full(len(a), _GREATEST_SNR)
    can_hold = moments(a, high, gaps).is_stable
    for _ in range(_HALVINGS):
        middle = np.sqrt(low * high)
        holds = moments(a, middle, gaps).is_stable
        low, high = np.where(holds, low, middle), np.where(holds, middle, high)
    return np.where(abs(a) <= 1.0, 0.0, np.where(can_hold, high, np.inf))


@functools.lru_cache(maxsize=256)
def _gaps(members: int, slots: int) -> tuple[int, ...]:
    """The symbols from each slot of a member to its next, over one period of the table."""
    period = members // math.gcd(members, slots)
    served = [t for t in range(period + 1) if slot_in_turn(0, members, slots, t)]
    return tuple(later - earlier for earlier, later in itertools.pairwise(served))


def moments(a: Floats, snr: Floats, gaps: tuple[int, ...]) -> MeanSquares:
    """With the loop gain L = q·A and a channel noise N = L²·V/snr, for all plants at once.

    E[x²] at a slot is carried as α + β·N + γ·(itself a period ago), and then made periodic.
    """
    with np.errstate(all="ignore"):  # an unstable plant overflows
        loop, rest = a * snr / (1.0 + snr), (a / (1.0 + snr)) ** 2
        waits = {gap: _Wait.of(a * a, gap) for gap in set(gaps)}
        terms, at_slots, in_waits = np.zeros((3, 3, len(a)))  # each is [α β γ, plant]
        terms[2] = 1.0
        for gap in gaps:
            wait = waits[gap]
            at_slots += terms
            in_waits += wait.total * terms
            terms *= wait.growth * rest
            terms[0] += wait.total
            terms[1] += wait.growth
        periodic = terms[:2] / (1.0 - terms[2])
        of_disturbance, of_noise = (at_slots[:2] + at_slots[2] * periodic) / len(gaps)
        slack = 1.0 - of_noise * loop * loop / snr
        when_served = of_disturbance / slack
        noise = loop * loop * when_served / snr
        carried = in_waits[:2] + in_waits[2] * periodic
        total = rest * (carried[0] + carried[1] * noise)
        for gap, wait in sorted(waits.items()):
            total += gaps.count(gap) * (noise * wait.total + wait.total_of_totals)
        is_stable = (terms[2] < 1.0) & (slack > 0.0) & np.isfinite(total)
    return MeanSquares(is_stable, when_served, total / sum(gaps))


class _Wait(NamedTuple):
    """The symbols from one slot to the next, with S(j) = 1 + A² + … + A^(2j−2)."""

    growth: Floats  # A^(2·(symbols − 1))
    total: Floats  # S(symbols)
    total_of_totals: Floats  # S(1) + … + S(symbols)

    @classmethod
    def of(cls, a_squared: Floats, symbols: int) -> _Wait:
        growth, total, total_of_totals = np.ones((3, len(a_squared)))
        for _ in range(symbols - 1):
            growth *= a_squared
            total += growth
            total_of_totals += total
        return cls(growth, total, total_of_totals)
