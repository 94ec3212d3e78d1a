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

from wncs.controller.design.linear.lyapunov import solve_definite
from wncs.protocol.streams import Floats

_FLOOR = 1e-7  # the least share of the noise's cost that a channel has, which keeps N invertible
_STEPS = (1.0, 0.3, 0.05, 5e-3, 2e-4)
_MEMORY = 20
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

    @property
    def cost(self) -> float:
        return self.trial.cost + self.stake

    def moved(self, part: float = 1.0) -> Point:
        """The trial's point, taken this part of the way to α and λ."""
        point = self.trial.point
        price = point.price * (self.price / point.price) ** part
        return point._replace(root=point.root * self.scale ** (part / 2.0), price=price)


def meet(trial: Trial | None, goal: Goal) -> Found | None:
    """The trial's best α and λ for the goal, or None if it cannot meet it."""
    if trial is None:
        return None
    signal, edge, noise_cost = trial.signal, trial.edge, trial.noise_cost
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


def _of_matrix(function: Callable[[Floats], Floats], matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * function(_positive(values)) @ vectors.T)


def _positive(values: Floats) -> Floats:
    return np.asarray(np.maximum(values, 1e-15 * values.max() + 1e-300))


def _slopes(family: Family, found: Found) -> Slopes:
    rising, falling, of_gain = found.trial.slopes(found.scale, found.price)
    if family.is_diagonal:
        rising, falling = np.diag(rising.diagonal()), np.diag(falling.diagonal())
    return Slopes(rising, falling, of_gain)


def _balanced(family: Family, found: Found) -> Point:
    """The point with the best N if the loop did not respond. This mends a shape that is far off."""
    point = found.moved()
    if len(point.root) == 1:
        return point
    rising, falling, _ = _slopes(family, found)
    falling = falling + _FLOOR**2 * falling.trace() * rising.trace() * _of_matrix(
        np.reciprocal, rising
    )
    half = _of_matrix(np.sqrt, rising)
    middle = _of_matrix(lambda values: values**0.25, half @ falling @ half)
    return point._replace(root=point.root @ np.linalg.solve(half, middle))


class _Descent:
    """One search for one goal, with N = shape·shapeᵀ + floor.

    A channel that deserves no power is then a column of the shape that goes smoothly to zero.
    A step holds the change of the shape, and then that of a searched gain.
    """

    def __init__(self, family: Family, goal: Goal, start: Found, tolerance: float) -> None:
        self._family, self._goal, self._best, self._tolerance = family, goal, start, tolerance
        self._shape = start.trial.point.root
        self._floor: Floats | None = None
        self._pairs: list[tuple[Floats, Floats]] = []  # steps, and the gradient's changes
        self._trials = 0

    def run(self, most_trials: int) -> Found:
        has_gradient = len(self._shape) > 1 or self._family.searches_gain
        last: tuple[Floats, Floats] | None = None
        small_gains = 0
        # One small gain may only mean that the curvature is not known yet.
        while self._trials < most_trials and small_gains <= has_gradient:
            gradient = direction = np.zeros(1)
            if has_gradient:
                slopes = _slopes(self._family, self._best)
                gradient = self._gradient(slopes)
                if last and last[0] @ (change := gradient - last[1]) > 0.0:
                    self._pairs = [*self._pairs[-_MEMORY:], (last[0], change)]
                elif last:
                    self._pairs = []
                direction = self._direction(slopes, gradient)
            before = self._best.merit
            step = self._take(direction)
            if step is None and not self._pairs:
                break
            last = (0.0 * direction if step is None else step), gradient
            small_gains = small_gains + 1 if self._is_small(before - self._best.merit) else 0
        return self._best

    def _is_small(self, change: float) -> bool:
        return change <= self._tolerance * self._best.stake + 1e-12 * self._best.merit

    def _gradient(self, slopes: Slopes) -> Floats:
        root = self._best.trial.point.root
        inverse = np.linalg.inv(root)
        if self._floor is None:
            spread = root @ _of_matrix(np.reciprocal, slopes.rising) @ root.T
            self._floor = _FLOOR * slopes.rising.trace() * spread
        of_shape = 2.0 * inverse.T @ (slopes.rising - slopes.falling) @ inverse @ self._shape
        return np.append(of_shape, slopes.of_gain[0] if slopes.of_gain else ())

    def _direction(self, slopes: Slopes, gradient: Floats) -> Floats:
        weights = []
        for step, change in reversed(self._pairs):
            weights.append(step @ gradient / (step @ change))
            gradient = gradient - weights[-1] * change
        direction = self._over_curvature(slopes, gradient)
        for (step, change), weight in zip(self._pairs, reversed(weights), strict=True):
            direction += step * (weight - change @ direction / (step @ change))
        return -direction

    def _over_curvature(self, slopes: Slopes, gradient: Floats) -> Floats:
        """The gradient over the curvature that one sample's cost has."""
        m = len(self._shape)
        sizes, channels = np.linalg.eigh(slopes.rising + slopes.falling)
        sizes = _positive(sizes)
        # Signal that is turned towards a weak channel costs little, as the LQR's gain follows.
        firmness = 1.0 if slopes.of_gain else (sizes / (sizes + 2.0 * self._best.price))[:, None]
        frame = self._best.trial.point.root @ channels
        turned = frame.T @ gradient[: m * m].reshape(m, m) @ channels
        shape = frame @ (turned / (2.0 * (sizes[:, None] + firmness * sizes))) @ channels.T
        if not slopes.of_gain:
            return np.asarray(shape.ravel())
        _, left, right = slopes.of_gain
        gain = solve_definite(right, solve_definite(left, gradient[m * m :].reshape(m, -1)).T).T
        return np.append(shape, gain)

    def _take(self, direction: Floats) -> Floats | None:
        """The longest of a few steps that does no harm, along with that part of α and λ."""
        m = len(self._shape)
        for part in _STEPS:
            step, point = part * direction, self._best.moved(part)
            scale = self._best.scale**part
            shape, floor = point.root, None
            if m > 1:
                assert self._floor is not None
                shape = scale**0.5 * (self._shape + step[: m * m].reshape(m, m))
                floor = scale * self._floor
                point = point._replace(root=_root_along(shape, floor))
            if len(step) > m * m:
                point = point._replace(gain=point.gain + step[m * m :].reshape(m, -1))
            self._trials += 1
            found = meet(self._family.trial(point, False), self._goal)
            if found and found.merit <= self._best.merit:
                self._best, self._shape, self._floor = found, shape, floor
                return step
            if found and self._is_small(found.merit - self._best.merit):
                break
        return None


def _root_along(shape: Floats, floor: Floats) -> Floats:
    """The root of shape·shapeᵀ + floor that is nearest to the shape."""
    root = np.linalg.qr(np.vstack([shape.T, np.linalg.cholesky(floor).T])).R.T
    left, _, right = np.linalg.svd(np.linalg.solve(root, shape))
    return np.asarray(root @ left @ right)


def refine(
    family: Family, start: Trial, goal: Goal, tolerance: float, most_trials: int
) -> Found | None:
    """The best design for a goal near `start`. None if `start` cannot meet the goal at all.

    It ends when a step gains less than `tolerance` times what the channel's noise costs.
    """
    found = meet(start, goal)
    if found is None:
        return None
    try:
        fitted = meet(family.trial(_balanced(family, found), True), goal)
        # A searched gain's filter is fitted only here, whatever that does to the cost.
        if fitted and (family.searches_gain or fitted.merit <= found.merit * (1.0 + 1e-9)):
            found = fitted
        return _Descent(family, goal, found, tolerance).run(most_trials)
    except np.linalg.LinAlgError:
        return found


class Demand:
    """The SNR at which the least cost falls at the rate 1/level², from points on that curve."""

    def __init__(self, levels: Sequence[float], snrs: Sequence[float], at_zero: float) -> None:
        self._levels = [0.0, *accumulate(levels, max)]
        self._snrs = list(accumulate([at_zero, *snrs], max))

    def snr_at(self, level: float) -> float:
        return interpolated(self._levels, self._snrs, level)


def interpolated(levels: Sequence[float], snrs: Sequence[float], level: float) -> float:
    """The SNR at a level no lower than the first. Beyond the last, it is proportional."""
    above = bisect_right(levels, level)
    if above == len(levels):
        return snrs[-1] * level / levels[-1]
    part = (level - levels[above - 1]) / (levels[above] - levels[above - 1])
    return snrs[above - 1] + part * (snrs[above] - snrs[above - 1])


class Optima:
    """Optima from the edge of stability up to ample power. Every other design starts from one."""

    def __init__(self, family: Family, start: Trial) -> None:
        self._family = family
        self.rows: list[Found] = []
        snr = 100.0 * len(start.point.root) * (1.0 + start.edge)
        first = refine(family, start, Goal(snr), 1e-3, 3)
        if first := first and refine(family, first.trial, Goal(snr), 1e-4, 30):
            self.rows = [first]
            self._extend(_ampler)
            self.rows.reverse()
            self._extend(_scarcer)
            self.rows.reverse()

    def _extend(self, next_goal: Callable[[list[Found]], Goal | None]) -> None:
        while len(self.rows) < _MOST_ROWS and (goal := next_goal(self.rows)):
            found = refine(self._family, self.rows[-1].trial, goal, 1e-3, 12)
            if found is None:
                return
            self.rows.append(found)

    def demand(self, least_snr: float, may_idle: bool) -> Demand:
        """A plant that may idle wants no power at all below the lowest level."""
        snrs = [0.0 if may_idle else self.rows[0].snr, *(row.snr for row in self.rows[1:])]
        return Demand([row.price**-0.5 for row in self.rows], snrs, least_snr)

    def solve(self, snr: float, is_rough: bool) -> Trial | None:
        """The best design at this SNR, or None if that is below every edge."""
        goal = Goal(snr)
        starts = [found for row in self.rows if (found := meet(row.trial, goal))]
        if not starts:
            return None
        start = min(starts, key=lambda found: found.merit)
        tolerance, most_trials = (1e-2, 2) if is_rough else (1e-8, 80)
        return (refine(self._family, start.trial, goal, tolerance, most_trials) or start).trial


def _ampler(rows: list[Found]) -> Goal | None:
    row = rows[-1]
    return Goal(30.0 * row.snr) if row.snr < 1e5 * (1.0 + row.trial.edge) else None


def _scarcer(rows: list[Found]) -> Goal | None:
    """Near its gains' edge, a lower SNR may be out of reach, but a higher price never is."""
    row = rows[-1]
    snr, edge = row.snr, row.trial.edge
    if snr < _LEAST_SNR or snr - edge < _NEAR_THE_EDGE * edge:
        return None
    if edge < snr / 6.0:
        return Goal(snr / 3.0)
    # Nobody wants the designs this far down, so they only serve to find the edge.
    is_far_down = snr - edge < 0.03 * edge or (snr < 0.1 and row.cost > 1e4 * rows[0].cost)
    return Goal(price=row.price * (300.0 if is_far_down else 6.0))
