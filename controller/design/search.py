"""The channel noise N, and the gains with it, that give a loop its least cost J at an SNR.

The SNR is s = tr(N⁻¹·E[u·uᵀ]), so a loop buys less noise with more power. At the optimum, J + λ·s
is least for some price λ. For fixed gains, the scale of N and λ have a closed form. The shape of
N, and gains that no Riccati equation gives, are found by a quasi-Newton method (L-BFGS).
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import NamedTuple, Protocol

import numpy as np

from wncs.controller.design.lyapunov import solve_definite
from wncs.protocol.streams import Floats

_FLOOR = 1e-11  # a trace of signal on every channel, which keeps N invertible
_STEPS = (1.0, 0.3, 0.05, 5e-3, 2e-4)
_MEMORY = 20
_LONGEST_STEP = 3.0  # in the logarithm of a variance
_LEAST_SNR = 1e-9
_NEAR_THE_EDGE = 1e-4
_MOST_ROWS = 80


class Point(NamedTuple):
    """A design: u = −gain·x̂ + noise, with N = root·rootᵀ."""

    root: Floats
    price: float
    gain: Floats
    filter_gain: Floats


class Slopes(NamedTuple):
    """How J + λ·s changes. With N = root·exp(Z)·rootᵀ, its gradient in Z is rising − falling."""

    rising: Floats
    falling: Floats
    # For a gain that is searched for: its gradient, and the two factors of its curvature.
    of_gain: tuple[Floats, Floats, Floats] | None = None


class Trial(NamedTuple):
    """With these gains and the noise α·N, J = cost + α·noise_cost and s = edge + signal/α."""

    point: Point
    cost: float
    noise_cost: float
    signal: float
    edge: float
    slopes: Callable[[float, float], Slopes]  # at α and λ


class Family(Protocol):
    """The designs among which to search."""

    is_diagonal: bool  # whether N must be
    searches_gain: bool

    def trial(self, point: Point, is_first: bool) -> Trial | None:
        """The loop with gains that are fitted to the point, or None if it is unstable."""


class Goal(NamedTuple):
    """The least J at an SNR, or else the least J + λ·s at a price λ."""

    snr: float = 0.0
    price: float = 0.0


class Found(NamedTuple):
    """A trial, with the α and λ at which it best meets a goal."""

    trial: Trial
    scale: float
    price: float
    merit: float

    @property
    def snr(self) -> float:
        return self.trial.edge + self.trial.signal / self.scale

    @property
    def stake(self) -> float:
        """What the channel's noise costs."""
        return self.scale * self.trial.noise_cost

    def moved(self, part: float = 1.0) -> Point:
        """The trial's point, taken this part of the way to α and λ."""
        point = self.trial.point
        price = point.price * (self.price / point.price) ** part
        return point._replace(root=point.root * self.scale ** (part / 2.0), price=price)


def meet(trial: Trial | None, goal: Goal, floor: Floats | None = None) -> Found | None:
    """The trial's best α and λ for the goal, or None if it cannot meet it."""
    if trial is None:
        return None
    signal, edge, noise_cost = trial.signal, trial.edge, trial.noise_cost
    if floor is not None:
        signal += float(_seen_from(trial.point.root, floor).trace())
    if not (signal > 0.0 and noise_cost > 0.0 and 0.0 <= edge < (goal.snr or math.inf)):
        return None
    if goal.snr:
        scale = signal / (goal.snr - edge)
        price, merit = noise_cost * scale / (goal.snr - edge), trial.cost + scale * noise_cost
    else:
        price, scale = goal.price, math.sqrt(goal.price * signal / noise_cost)
        merit = trial.cost + price * edge + 2.0 * scale * noise_cost
    is_sound = 1e-200 < scale < 1e200 and 1e-200 < price < 1e200 and merit < math.inf
    return Found(trial, scale, price, merit) if is_sound else None


def _seen_from(root: Floats, floor: Floats) -> Floats:
    part = np.linalg.solve(root, floor)
    return np.asarray(part @ part.T)


def _of_matrix(function: Callable[[Floats], Floats], matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * function(values) @ vectors.T)


def _positive(values: Floats) -> Floats:
    return np.asarray(np.maximum(values, 1e-15 * values.max() + 1e-300))


class _Descent:
    """One search for one goal. A step holds Z, and then the change of a searched gain."""

    def __init__(self, family: Family, goal: Goal, start: Found) -> None:
        self._family, self._goal, self.best = family, goal, start
        self._inputs = len(start.trial.point.root)
        self._floor: Floats | None = None
        self._pairs: list[tuple[Floats, Floats]] = []
        self.trials = 0
        if self._inputs > 1:
            rising = self._slopes().rising
            least = _FLOOR * start.trial.signal * rising.trace()
            spread = _of_matrix(lambda values: np.sqrt(least / _positive(values)), rising)
            self._floor = start.trial.point.root @ spread
            self.best = meet(start.trial, goal, self._floor) or start

    def _slopes(self) -> Slopes:
        trial, scale, price, _ = self.best
        if self._inputs == 1 and not self._family.searches_gain:
            return Slopes(np.ones((1, 1)), np.ones((1, 1)))
        rising, falling, of_gain = trial.slopes(scale, price)
        if self._floor is not None:
            falling = falling + price / scale * _seen_from(trial.point.root, self._floor)
        if self._family.is_diagonal:
            rising, falling = np.diag(rising.diagonal()), np.diag(falling.diagonal())
        return Slopes(rising, falling, of_gain)

    def run(self, tolerance: float, most_trials: int) -> Found:
        last: tuple[Floats, Floats] | None = None
        small_gains = 0
        while self.trials < most_trials and small_gains < 2:
            slopes = self._slopes()
            gradient = (slopes.rising - slopes.falling).ravel()
            if slopes.of_gain:
                gradient = np.concatenate([gradient, slopes.of_gain[0].ravel()])
            if last and last[0] @ (change := gradient - last[1]) > 0.0:
                self._pairs = [*self._pairs[-_MEMORY:], (last[0], change)]
            before = self.best.merit
            step = self._take(self._direction(slopes, gradient))
            if step is None:
                if not self._pairs:
                    break
                self._pairs, last = [], None
                continue
            last = step, gradient
            is_small = before - self.best.merit <= tolerance * self.best.stake + 1e-13 * before
            small_gains = (small_gains + (1 if gradient.any() else 2)) * is_small
        return self.best

    def _direction(self, slopes: Slopes, gradient: Floats) -> Floats:
        weights = []
        for step, change in reversed(self._pairs):
            weights.append(step @ gradient / (step @ change))
            gradient = gradient - weights[-1] * change
        direction = self._over_curvature(slopes, gradient)
        for (step, change), weight in zip(self._pairs, reversed(weights), strict=True):
            direction += step * (weight - change @ direction / (step @ change))
        count = self._inputs**2
        if self._pairs:
            return -direction / max(1.0, float(np.abs(direction[:count]).max()) / _LONGEST_STEP)
        direction[:count] = -_balance(slopes.rising, slopes.falling).ravel()
        return -direction

    def _over_curvature(self, slopes: Slopes, gradient: Floats) -> Floats:
        """The gradient over the curvature that there would be if the loop did not respond."""
        m = self._inputs
        values, vectors = np.linalg.eigh(slopes.rising + slopes.falling)
        values = _positive(values)
        turned = vectors.T @ gradient[: m * m].reshape(m, m) @ vectors
        shape = vectors @ (2.0 * turned / (values + values[:, None])) @ vectors.T
        if not slopes.of_gain:
            return np.asarray(shape.ravel())
        _, left, right = slopes.of_gain
        gain = solve_definite(right, solve_definite(left, gradient[m * m :].reshape(m, -1)).T).T
        return np.concatenate([shape.ravel(), gain.ravel()])

    def _take(self, direction: Floats) -> Floats | None:
        """The longest of a few steps that does no harm."""
        m = self._inputs
        for part in _STEPS:
            step, point = part * direction, self.best.moved(part)
            if m > 1:
                turn = _of_matrix(np.exp, step[: m * m].reshape(m, m) / 2.0)
                point = point._replace(root=point.root @ turn)
            if len(step) > m * m:
                point = point._replace(gain=point.gain + step[m * m :].reshape(m, -1))
            self.trials += 1
            found = meet(self._family.trial(point, False), self._goal, self._floor)
            if found and found.merit <= self.best.merit * (1.0 + 1e-12):
                self.best = found
                return step
        return None


def _balance(rising: Floats, falling: Floats) -> Floats:
    """The Z that minimises tr(rising·exp(Z)) + tr(falling·exp(−Z))."""
    if len(rising) == 1:
        return np.zeros((1, 1))
    values, vectors = np.linalg.eigh(rising)
    roots = np.sqrt(_positive(values))
    half, inverse = vectors * roots, vectors / roots
    middle = _of_matrix(lambda values: np.sqrt(_positive(values)), half.T @ falling @ half)
    return _of_matrix(lambda values: np.log(_positive(values)), inverse @ middle @ inverse.T)


def refine(
    family: Family, start: Trial, goal: Goal, tolerance: float, most_trials: int
) -> Found | None:
    """The best design for a goal near `start`. None if `start` cannot meet the goal at all."""
    found = meet(start, goal)
    if found is None:
        return None
    try:
        found = meet(family.trial(found.moved(), True), goal) or found
        return _Descent(family, goal, found).run(tolerance, most_trials)
    except np.linalg.LinAlgError:
        return found


class Demand:
    """The SNR at which the least cost falls at the rate 1/level², from points on that curve."""

    def __init__(self, levels: Sequence[float], snrs: Sequence[float], at_zero: float) -> None:
        self._levels = [0.0, *accumulate(levels, max)]
        self._snrs = list(accumulate([at_zero, *snrs], max))

    def snr_at(self, level: float) -> float:
        levels, snrs = self._levels, self._snrs
        above = bisect_right(levels, level)
        if above == len(levels):
            return snrs[-1] * level / levels[-1]
        part = (level - levels[above - 1]) / (levels[above] - levels[above - 1])
        return snrs[above - 1] + part * (snrs[above] - snrs[above - 1])


class Table:
    """Optima from the edge of stability up to ample power. Every other design starts from one."""

    def __init__(self, family: Family, start: Trial) -> None:
        self._family = family
        self.rows: list[Found] = []
        snr = 100.0 * len(start.point.root) * (1.0 + start.edge)
        if first := refine(family, start, Goal(snr), 1e-5, 40):
            self.rows = [first]
            self._extend(_ampler)
            self.rows.reverse()
            self._extend(_scarcer)
            self.rows.reverse()

    def _extend(self, next_goal: Callable[[Found], Goal | None]) -> None:
        while len(self.rows) < _MOST_ROWS and (goal := next_goal(self.rows[-1])):
            found = refine(self._family, self.rows[-1].trial, goal, 1e-3, 12)
            if found is None:
                return
            self.rows.append(found)

    def demand(self, least_snr: float, may_idle: bool) -> Demand:
        """A plant that may idle wants no power at all below the lowest level."""
        snrs = [0.0 if may_idle else self.rows[0].snr, *(row.snr for row in self.rows[1:])]
        return Demand([row.price**-0.5 for row in self.rows], snrs, least_snr)

    def solve(self, snr: float) -> Trial | None:
        """The best design at this SNR, or None if that is below every edge."""
        goal = Goal(snr)
        starts = [found for row in self.rows if (found := meet(row.trial, goal))]
        if not starts:
            return None
        start = min(starts, key=lambda found: found.merit)
        return (refine(self._family, start.trial, goal, 1e-8, 80) or start).trial


def _ampler(row: Found) -> Goal | None:
    return Goal(30.0 * row.snr) if row.snr < 1e5 * (1.0 + row.trial.edge) else None


def _scarcer(row: Found) -> Goal | None:
    """Near its gains' edge, a lower SNR may be out of reach, but a higher price never is."""
    snr, edge = row.snr, row.trial.edge
    if snr < _LEAST_SNR or snr - edge < _NEAR_THE_EDGE * edge:
        return None
    if edge < snr / 6.0:
        return Goal(snr / 3.0)
    is_far_down = snr < 1e-5 or snr - edge < 0.03 * edge
    return Goal(price=row.price * (100.0 if is_far_down else 6.0))
