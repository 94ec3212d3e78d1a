"""A plant x(t+1) = A·x + B·u + w with one input and cost xᵀ·Q·x + R·u², in slow fading.

The feedback is u = −L·x + noise. The noise has variance L·Σ·Lᵀ/snr, which leads to a modified
Riccati equation. It is solved by Newton's method: each step finds the exact cost of one L, and
stays stable if it starts so.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from wncs.controller.design.assignment import finite
from wncs.controller.design.controls.search import interpolated
from wncs.controller.design.models.plant_model import Prediction, StaticGainModel, stand_in_variance
from wncs.controller.design.reasons import Reason, Why
from wncs.protocol.rounding import one_blas_thread
from wncs.protocol.settings import PlantSettings, Row
from wncs.protocol.streams import Floats

_TRACES = (1e-12, 1e-9, 1e-6, 1e-3)
_MOST_STEPS = 120


class Solution(NamedTuple):
    """The best feedback at one SNR (a power ratio). `feedback` is [state]."""

    snr: float
    feedback: Floats  # L
    edge_snr: float  # the SNR below which this L is unstable
    signal_variance: float  # L·Σ·Lᵀ
    level: float  # 1/sqrt(−dJ/dsnr)


class System(NamedTuple):
    """A linear plant and its cost. `b` is [state], and the matrices are [state, state]."""

    a: Floats
    b: Floats
    q: Floats
    r: float
    covariance: Floats

    def lyapunov_operator(self, feedback: Floats) -> Floats:
        """I − Acl⊗Acl, built from Acl − I so that fast sampling loses no digits."""
        size = len(self.b)
        identity = np.eye(size)
        change = (self.a - identity) - self.b[:, None] * feedback
        product = change[:, None, :, None] * (change + identity)[None, :, None, :]
        product += identity[:, None, :, None] * change[None, :, None, :]
        return np.asarray(-product.reshape(size * size, size * size))

    def is_stable(self, feedback: Floats) -> bool:
        """Whether u = −feedback·x puts every pole inside the unit circle."""
        closed = self.a - self.b[:, None] * feedback
        # Rounding can put an eigenvalue that is on the unit circle just inside it.
        return bool(np.isfinite(closed).all() and max(abs(np.linalg.eigvals(closed))) < 1 - 1e-12)

    def snr_bound(self) -> float:
        """Π|λ|² − 1 over the unstable eigenvalues: no scheme is stable at or below this SNR."""
        growth = np.maximum(np.abs(np.linalg.eigvals(self.a)), 1.0)
        return float(np.prod(growth * growth)) - 1.0

    def stabilising_feedback(self) -> Floats | None:
        """Some stabilising L, or None if there is none."""
        size, reach = len(self.b), float(np.linalg.norm(self.b))
        if self.is_stable(np.zeros(size)):
            return np.zeros(size)
        if reach == 0.0:
            return None
        from scipy.linalg import solve_discrete_are

        b = self.b / reach
        for weight in (1.0, 1e4, 1e8, 1e-4):
            try:
                with one_blas_thread():
                    p = solve_discrete_are(self.a, b[:, None], np.eye(size), np.array([[weight]]))
            except (np.linalg.LinAlgError, ValueError):
                continue
            feedback: Floats = b @ p @ self.a / (weight + b @ p @ b) / reach
            if self.is_stable(feedback):
                return feedback
        return None

    @one_blas_thread()
    def solve(self, snr: float, feedback: Floats) -> Solution | None:
        """The optimum, from an L that is stable at this SNR. None if rounding defeats it."""
        b, size = self.b, len(self.b)
        sources = np.empty((size * size, 2))
        sources[:, 0] = self.q.ravel()
        previous = np.full(size, math.inf)
        for _ in range(_MOST_STEPS):
            sources[:, 1] = (feedback[:, None] * feedback).ravel()
            try:
                sums = np.linalg.solve(self.lyapunov_operator(feedback).T, sources)
            except np.linalg.LinAlgError:
                return None
            of_state, of_signal = sums.T.reshape(2, size, size)
            edge_snr = float(b @ of_signal @ b)
            if not 0.0 <= edge_snr < snr:
                return None
            # R + BᵀPB, where P counts the state, the action and the noise that the action brings.
            weight = (self.r * (1.0 + edge_snr) + float(b @ of_state @ b)) * snr / (snr - edge_snr)
            p = of_state + (self.r + weight / snr) * of_signal
            diagonal = p.diagonal()
            if not (weight > 0.0 and diagonal.min() > 0.0):
                return None
            if (previous - diagonal <= 1e-7 * diagonal).all():
                signal = float((of_signal * self.covariance).sum()) * snr / (snr - edge_snr)
                if not signal > 0.0:
                    return None
                return Solution(snr, feedback, edge_snr, signal, snr / math.sqrt(weight * signal))
            previous = diagonal
            feedback = b @ p @ self.a * (snr / (1.0 + snr) / weight)
        return None

    def tabulate(self) -> list[Solution]:
        """Optima from the edge of stability up. Empty if no feedback can stabilise or help."""
        feedback = self.stabilising_feedback()
        if feedback is None:
            return []
        bound = self.snr_bound()
        snr = 1e8 * (1.0 + bound)
        table: list[Solution] = []
        while len(table) < 2000 and (solution := self.solve(snr, feedback)):
            table.append(solution)
            feedback, edge = solution.feedback, solution.edge_snr
            if snr < 1e-10 or snr - bound < 1e-6 * bound:
                break
            snr = max(bound + (snr - bound) / 1.5, edge + (snr - edge) / 4.0)
        return table[::-1]


def _system(a: Row, b: Row, q: Row, r: float, covariance: Row) -> System:
    def square(entries: Row) -> Floats:
        return np.array(entries, float).reshape(len(b), len(b))

    return System(square(a), np.array(b, float), square(q), r, square(covariance))


class _Curve:
    """One system's optima over all SNRs, shared by the plants that have that system."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.table = system.tabulate()
        self.snrs = [solution.snr for solution in self.table]
        self.levels = list(accumulate((solution.level for solution in self.table), max))
        self.lowest_snr = min(self.snrs, default=math.inf)


@lru_cache(maxsize=256)
def _curve(a: Row, b: Row, q: Row, r: float, covariance: Row, stand_in: float) -> _Curve:
    """A trace of cost and of noise on every state keeps the optimum stabilising and K finite.

    Weighting only positions, with no weight on the input, is too ill-conditioned at fast
    sampling for the smallest trace, so larger ones are tried until the table reaches the edge.
    """
    system = _system(a, b, q, r, covariance)
    identity = np.eye(len(b))
    noise = system.covariance + (_TRACES[0] * system.covariance.max() or stand_in) * identity
    curves = []
    for trace in _TRACES:
        cost = system.q + trace * (system.q.max() or r or 1.0) * identity
        curves.append(_Curve(system._replace(q=cost, covariance=noise)))
        if curves[-1].lowest_snr < 1.01 * system.snr_bound() + 1e-3:
            break
    return min(curves, key=lambda curve: curve.lowest_snr)


class SingleInputModel(StaticGainModel):
    """A PlantModel whose optimum is tabulated once, and refined for each share."""

    def __init__(self, plant: PlantSettings, noise_w: float, symbols: int, optimise: bool) -> None:
        super().__init__(plant, noise_w)
        assert not isinstance(plant.r, tuple)
        entries = plant.a, plant.b, plant.q, plant.r, plant.covariance
        self._system = _system(*entries)
        self.idle_cost = self.predict(0.0, (0.0,) * plant.states, 0.0).cost
        self.least_snr = 0.0
        self.obstacle = None
        if not optimise:
            return
        stand_in = 0.0 if any(plant.covariance) else stand_in_variance(plant, symbols)
        self._curve = _curve(*entries, stand_in)
        if self.idle_cost is not None:
            if self.idle_cost == 0.0 or not self._curve.table:
                self.obstacle = Reason(Why.NOTHING_TO_GAIN)
            return
        self.least_snr = self._curve.lowest_snr
        if not self._curve.table:
            is_reached = self._system.stabilising_feedback() is not None
            self.obstacle = Reason(Why.ILL_CONDITIONED if is_reached else Why.UNREACHED_MODE)

    def snr_at(self, level: float) -> float:
        curve = self._curve
        if level < curve.levels[0]:
            return self.least_snr
        return interpolated(curve.levels, curve.snrs, level)

    def optimal_gains(self, gain: float, power_w: float) -> tuple[Row, float]:
        solution = self._solve(gain * power_w / self._noise_w)
        size = math.sqrt(power_w / solution.signal_variance)
        return tuple((-size * solution.feedback).tolist()), 1.0 / (math.sqrt(gain) * size)

    def _solve(self, snr: float) -> Solution:
        curve = self._curve
        # A feedback that is stable at a lower SNR is stable at this one.
        start = curve.table[max(0, bisect_right(curve.snrs, snr) - 1)]
        if snr < start.snr:  # an open-loop stable plant, whose L is by now proportional to the SNR
            part = snr / start.snr
            return start._replace(
                feedback=part * start.feedback, signal_variance=part * part * start.signal_variance
            )
        if solution := curve.system.solve(snr, start.feedback):
            return solution
        change = (1.0 - start.edge_snr / start.snr) / (1.0 - start.edge_snr / snr)
        return start._replace(signal_variance=start.signal_variance * change)

    def predict(self, gain: float, k: Row, g: float) -> Prediction:
        system, row = self._system, np.array(k)
        feedback = -g * math.sqrt(gain) * row
        if not system.is_stable(feedback):
            return Prediction(None, None, 0.0, False)
        noise = g * g * self._noise_w
        source = system.covariance + noise * system.b[:, None] * system.b
        try:
            with one_blas_thread():
                sigma = np.linalg.solve(system.lyapunov_operator(feedback), source.ravel())
        except np.linalg.LinAlgError:
            return Prediction(None, None, 0.0, False)
        sigma = sigma.reshape(source.shape)
        signal = float(feedback @ sigma @ feedback)
        cost = float((system.q * sigma).sum()) + system.r * (signal + noise)
        following = float(feedback @ (system.a - system.b[:, None] * feedback) @ sigma @ feedback)
        closed_loop = finite(following / signal) if signal > 0.0 else None
        return Prediction(finite(cost), finite(float(row @ sigma @ row)), closed_loop or 0.0, False)
