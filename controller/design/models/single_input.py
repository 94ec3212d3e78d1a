"""A plant x(t+1) = A·x + B·u + w with one input and cost xᵀ·Q·x + R·u², in slow fading."""

from __future__ import annotations

import math
from bisect import bisect_right
from functools import lru_cache
from itertools import accumulate

import numpy as np

from wncs.controller.design.assignment import finite
from wncs.controller.design.linear.riccati import Solution, System
from wncs.controller.design.models.plant_model import Prediction, StaticGainModel, stand_in_variance
from wncs.controller.design.reasons import Reason, Why
from wncs.protocol.rounding import one_blas_thread
from wncs.protocol.settings import PlantSettings, Row
from wncs.protocol.streams import Floats

_TRACES = (1e-12, 1e-9, 1e-6, 1e-3)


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
        snrs, levels = self._curve.snrs, self._curve.levels
        above = bisect_right(levels, level)
        if above == 0:
            return self.least_snr
        if above == len(levels):
            return snrs[-1] * level / levels[-1]
        part = (level - levels[above - 1]) / (levels[above] - levels[above - 1])
        return snrs[above - 1] + part * (snrs[above] - snrs[above - 1])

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
