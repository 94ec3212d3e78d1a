"""The paper's plant, x(t+1) = A·x + u + w, in slow or fast fading."""

from __future__ import annotations

import math

from wncs.controller.design.assignment import finite
from wncs.controller.design.models.plant_model import Prediction, StaticGainModel, stand_in_variance
from wncs.controller.design.reasons import Reason, Why
from wncs.protocol.settings import PlantSettings, Row


def _alpha(a: float, coherence: float) -> float:
    """1 − E[Ac²] with unlimited power."""
    return 1.0 - (1.0 - coherence) * a * a


def least_snr(a: float, coherence: float = 1.0) -> float:
    """The g·P/σz² at the edge of stability: 0 if |a| < 1, infinite if none will do."""
    alpha = _alpha(a, coherence)
    return max(0.0, (a * a - 1.0) / alpha) if alpha > 0.0 else math.inf


def optimal_cost(
    a: float, disturbance_variance: float, snr: float, coherence: float = 1.0
) -> float:
    """The least E[x²] of one plant at snr = g·P/σz²; infinite if it cannot be stabilised."""
    slack = _alpha(a, coherence) * snr + (1.0 - a * a)
    return disturbance_variance * (1.0 + snr) / slack if slack > 0.0 else math.inf


def decay(a: float, coherence: float, loop_gain: float) -> float:
    """1 − E[Ac²], where loop_gain is G·H·K, or G·σh·K in fast fading."""
    return (1.0 - a * a) - loop_gain * (2.0 * a * math.sqrt(coherence) + loop_gain)


class ScalarModel(StaticGainModel):
    """A PlantModel in closed form. Its `snr_at` is the line edge_snr + slope·level."""

    def __init__(
        self, plant: PlantSettings, noise_w: float, coherence: float, symbols: int
    ) -> None:
        super().__init__(plant, noise_w)
        self.a = a = plant.a[0]
        self.variance = plant.covariance[0]
        self._coherence = coherence
        self._root_coherence = math.sqrt(coherence)
        self._design_variance = self.variance or stand_in_variance(plant, symbols)
        self.idle_cost = finite(optimal_cost(a, self.variance, 0.0))
        self.least_snr = least_snr(a, coherence)
        self.obstacle = self._find_obstacle()
        self.edge_snr = self.slope = 0.0
        if not self.obstacle:
            alpha = _alpha(a, coherence)
            self.edge_snr = (a * a - 1.0) / alpha
            self.slope = abs(a) * math.sqrt(coherence * self._design_variance) / alpha

    def _find_obstacle(self) -> Reason | None:
        if self._coherence == 0.0:
            return Reason(Why.NO_SIGN if self.idle_cost is None else Why.NO_SIGN_OF_STABLE)
        if self.least_snr == math.inf:
            limit = 1.0 / math.sqrt(1.0 - self._coherence)
            return Reason(Why.FAST_FADING, (), (abs(self.a), limit))
        if self.idle_cost is not None and self.idle_cost <= self.variance:
            return Reason(Why.NOTHING_TO_GAIN)
        return None

    def snr_at(self, level: float) -> float:
        return self.edge_snr + self.slope * level

    def optimal_gains(self, gain: float, power_w: float) -> tuple[Row, float]:
        snr = gain * power_w / self._noise_w
        cost = optimal_cost(self.a, self._design_variance, snr, self._coherence)
        size = math.sqrt(power_w / cost)
        loop_gain = abs(self.a) * self._root_coherence * snr / (1.0 + snr)
        return (-math.copysign(size, self.a),), loop_gain / (math.sqrt(gain) * size)

    def predict(self, gain: float, k: Row, g: float) -> Prediction:
        a, loop = self.a, g * math.sqrt(gain) * k[0]
        mean_loop = self._root_coherence * loop
        heavy_tails = False
        if self._coherence < 1.0:
            # A half-normal coefficient has E|h|³ = 2·E|h| and E[h⁴] = 3.
            odd = 4.0 * a * mean_loop * (a * a + 2.0 * loop * loop)
            even = a * a * (a * a + 6.0 * loop * loop) + 3.0 * loop * loop * loop * loop
            heavy_tails = odd + even >= 1.0
        shrink = decay(a, self._coherence, loop)
        if not shrink > 0.0:
            return Prediction(None, None, a + mean_loop, heavy_tails)
        cost = (g * g * self._noise_w + self.variance) / shrink
        return Prediction(finite(cost), finite(k[0] * k[0] * cost), a + mean_loop, heavy_tails)
