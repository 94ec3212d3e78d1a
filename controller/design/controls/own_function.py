"""The scaling of a user's control in a loop that has no equations: simulated, or unknown."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wncs.controller.design.assignment import TOKEN_VARIANCE, finite
from wncs.controller.design.controls.control_design import ControlDesign, Scaled
from wncs.controller.design.controls.search import Demand
from wncs.controller.design.reasons import Reason, Why
from wncs.protocol.settings import Response
from wncs.protocol.streams import Floats

_LEAST_SIGNAL = 1e-6  # of the least noise, for an input that nothing else excites
_LEAST_SLOPE = 1e-3  # of the cost's mean slope, where chance made the simulated cost fall


class OwnFunction(ControlDesign):
    """The noise is size·shape. Between two simulated sizes, every mean is linear in the size."""

    def __init__(self, calibration: Sequence[Response], inputs: int) -> None:
        self._is_simulated = bool(calibration)
        self._has_noise = len(calibration) > 1
        rows = calibration or [Response((0.0,) * inputs, (0.0,) * inputs, 0.0)]
        noises = np.array([row.noise for row in rows])
        squares = np.array([row.mean_squares for row in rows])
        self._costs = np.array([row.cost for row in rows])
        shape = noises[1] if self._has_noise else squares[0]
        self._shape = np.where(shape > 0.0, shape, shape.max() or TOKEN_VARIANCE)
        self._sizes = (noises / self._shape).max(axis=1)
        self._squares = np.maximum(squares, _LEAST_SIGNAL * self._shape)
        self._signals = (self._squares / self._shape).sum(axis=1)  # the SNR times the size
        if self._has_noise:
            self.remark = Reason(Why.SIMULATED)
        elif calibration:
            self.remark = Reason(Why.SIMULATED_WITHOUT_NOISE)

    def optimise(self) -> None:
        sizes, signals = self._sizes, self._signals
        if not self._has_noise:
            # As for any loop with ample power, take the noise to cost J/s.
            self.demand = Demand([1.0], [float(self._costs[0] or TOKEN_VARIANCE) ** 0.5], 0.0)
            return
        self.least_snr = float((signals[1:] / sizes[1:]).min())
        least_slope = _LEAST_SLOPE * (self._costs.max() or TOKEN_VARIANCE) / sizes[-1]
        rises = np.maximum(np.diff(self._costs), least_slope * np.diff(sizes))
        # Simulated costs need not be convex, so each level takes the best of many sizes.
        tried = np.geomspace(1e-3, sizes[-1], 600)
        costs = np.interp(tried, sizes, np.concatenate([[0.0], np.cumsum(rises)]))
        snrs = np.interp(tried, sizes, signals) / tried
        levels = np.geomspace(
            1e-2 * self.least_snr / (costs[-1] * self.least_snr) ** 0.5,
            0.5 * (snrs[0] / costs[0]) ** 0.5,
            100,
        )
        chosen = snrs[np.argmin(costs + snrs / levels[:, None] ** 2, axis=1)]
        self.demand = Demand(sorted(levels.tolist()), sorted(chosen.tolist()), self.least_snr)

    def best(self, snr: float, is_rough: bool) -> Scaled | None:
        size, cost = self._signals[0] / snr, None
        if self._has_noise:
            spare = snr * self._sizes - self._signals
            above = int(np.argmax(spare >= 0.0)) or int(np.argmax(spare[1:])) + 1
            part = spare[above - 1] / (spare[above - 1] - spare[above])
            size = self._sizes[above - 1] + part * (self._sizes[above] - self._sizes[above - 1])
            cost = float(np.interp(size, self._sizes, self._costs))
        noise = size * self._shape
        return Scaled(np.diag(noise**-0.5), np.diag(noise**0.5), cost)

    def given(self, k: Floats, link: Floats, noise: float) -> tuple[Scaled, float | None]:
        if not self._is_simulated:
            return Scaled(k, link), 0.0
        size = float((noise * (link * link).sum(axis=1) / self._shape).mean())
        squares = [np.interp(size, self._sizes, column) for column in self._squares.T]
        cost = float(np.interp(size, self._sizes, self._costs)) if size <= self._sizes[-1] else None
        return Scaled(k, link, cost), finite(float((k * k * squares).sum()))


class Unmodelled(ControlDesign):
    """With no model, each input is taken to stay at its limit, so the power holds for any u."""

    remark = Reason(Why.NO_MODEL)

    def __init__(self, largest_squares: Floats) -> None:
        """An input with no limit is taken to have a root mean square of 1."""
        squares = np.where(np.isfinite(largest_squares), largest_squares, 1.0)
        self._squares = np.maximum(squares, TOKEN_VARIANCE)

    def optimise(self) -> None:
        self.demand = Demand([1.0], [1.0], 0.0)  # as if the noise cost 1/SNR

    def best(self, snr: float, is_rough: bool) -> Scaled:
        noise = self._squares * len(self._squares) / snr
        return Scaled(np.diag(noise**-0.5), np.diag(noise**0.5))

    def given(self, k: Floats, link: Floats, noise: float) -> tuple[Scaled, float | None]:
        return Scaled(k, link), finite(float((k * k * self._squares).sum()))
