"""The design of a loop whose gains are the emulator's to choose."""

from __future__ import annotations

import math

import numpy as np

from wncs.controller.design.assignment import finite
from wncs.controller.design.controls.control_design import ControlDesign, Scaled
from wncs.controller.design.controls.search import Optima, Point
from wncs.controller.design.controls.state_feedback import StateFeedback
from wncs.controller.design.linear.linear_plant import LinearPlant, Moments, flat
from wncs.controller.design.linear.lyapunov import stabilising_gain
from wncs.controller.design.reasons import Reason, Why
from wncs.protocol.settings import Row
from wncs.protocol.streams import Floats


class OptimalGains(ControlDesign):
    """Gains from the search, scaled by the exact means of the loop that they make."""

    def __init__(self, plant: LinearPlant, predicts: bool, has_reference: bool) -> None:
        self._plant, self._predicts, self._has_reference = plant, predicts, has_reference
        self._exact = StateFeedback(plant, predicts, is_exact=True)
        self._first_filter = self._exact.first_filter()

    def optimise(self) -> None:
        plant, idle_cost = self._plant, self._plant.idle_cost()
        may_idle = idle_cost is not None and not self._has_reference
        if may_idle and idle_cost == 0.0:
            self.obstacle = Reason(Why.NOTHING_TO_GAIN)
            return
        gain = stabilising_gain(plant.a, plant.b)
        if gain is None or self._first_filter is None:
            self.refuse(Why.UNREACHED_MODE if gain is None else Why.UNSEEN_MODE)
            return
        family = StateFeedback(plant, self._predicts, is_exact=False)
        start = family.first_trial(gain, self._first_filter)
        if start is None:
            self.refuse(Why.NO_STATIC_GAIN if family.searches_gain else Why.NO_CONVERGENCE)
            return
        self._optima = Optima(family, start)
        by_edge = sorted((row.trial for row in self._optima.rows), key=lambda trial: trial.edge)
        for trial in by_edge[:: max(1, len(by_edge) // 4)]:
            if noise := self._noise(trial.point):
                self._safest, self._edge = trial.point, float(noise[1].sent.trace())
                self.least_snr = 0.0 if idle_cost is not None else self._edge
                self.demand = self._optima.demand(self.least_snr, may_idle)
                return
        if may_idle:
            self.obstacle = Reason(Why.NOTHING_TO_GAIN)
        else:
            self.refuse(Why.NO_CONVERGENCE)

    def _noise(self, point: Point) -> tuple[Moments, Moments] | None:
        return self._exact.noise(_whitened(point), point.root, point.filter_gain)

    def best(self, snr: float, is_rough: bool) -> Scaled | None:
        trial = self._optima.solve(snr, is_rough)
        if trial and (scaled := self._scaled(trial.point, snr)):
            return scaled
        # Only a stable plant comes below the edge, which falls as the square of its gain.
        part = 1.0 if snr > self._edge else 0.5 * math.sqrt(snr / self._edge)
        return self._scaled(self._safest._replace(gain=part * self._safest.gain), snr)

    def _scaled(self, point: Point, snr: float) -> Scaled | None:
        noise = self._noise(point)
        if noise is None or not noise[1].sent.trace() < snr:
            return None
        k, (own, echo) = _whitened(point), noise
        course = self._exact.course(k, point.root)
        # What excites the loop may never reach the input, within the samples that it runs.
        squares = np.maximum(own.plus(course).sent.diagonal(), 1e-24 * (snr - echo.sent.trace()))
        scale = self._plant.noise_scale(point.root, squares, echo.sent.diagonal(), snr)
        if not 0.0 < scale < math.inf:
            return None
        total = course.plus(own, self._exact.is_excited).plus(echo, scale)
        size, filter_gain = math.sqrt(scale), self._row(point.filter_gain)
        return Scaled(k / size, point.root * size, total.cost, total.correlation, filter_gain)

    def given(self, k: Floats, link: Floats, noise: float) -> tuple[Scaled, float | None]:
        plant = self._plant
        k = np.pad(k, ((0, 0), (0, plant.size - k.shape[1])))
        if self._first_filter is None:
            return Scaled(k, link, filter_gain=self._row(np.zeros(plant.c.T.shape))), None
        filter_gain = self._exact.fitted_filter(noise * link @ link.T, self._first_filter)
        scaled = Scaled(k, link, filter_gain=self._row(filter_gain))
        steady = self._exact.noise(k, link, filter_gain)
        if steady is None:
            return scaled, None
        own, echo = steady
        total = self._exact.course(k, link).plus(own, self._exact.is_excited).plus(echo, noise)
        power = finite(float(total.sent.trace()))
        return scaled._replace(cost=total.cost, correlation=total.correlation), power

    def _row(self, filter_gain: Floats) -> Row:
        return flat(filter_gain) if self._plant.has_filter else ()


def _whitened(point: Point) -> Floats:
    """The k with which noise of variance 1 on v is the point's noise on u."""
    return np.asarray(-np.linalg.solve(point.root, point.gain))
