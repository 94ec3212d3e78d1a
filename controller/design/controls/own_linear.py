"""The scaling of a user's own linear control: how much channel noise each input gets."""

from __future__ import annotations

import math

import numpy as np

from wncs.controller.design.assignment import TOKEN_VARIANCE, finite
from wncs.controller.design.controls.control_design import ControlDesign, Scaled
from wncs.controller.design.controls.search import Optima, Point, Slopes, Trial
from wncs.controller.design.linear.linear_plant import ClosedLoop, LinearPlant, Moments, parts
from wncs.controller.design.linear.lyapunov import (
    decaying_powers,
    mean_covariance,
    spectral_radius,
    steady_covariance,
)
from wncs.controller.design.reasons import Reason, Why
from wncs.protocol.settings import LinearControl, Response
from wncs.protocol.streams import Floats

_MOST_GROWTH = 1000.0  # over the samples from the plant's start
_MARGINAL = 1e-9
_POLE_ERROR = 3e-8  # rounding moves a double pole by the root of its own size


class OwnLinear(ControlDesign):
    """The loop is fixed, so its mean squares and its cost are linear in each input's noise."""

    is_diagonal = True
    searches_gain = False

    def __init__(
        self, plant: LinearPlant, control: LinearControl, transient: Response | None
    ) -> None:
        self._plant = plant
        loop, sensor, spans = _closed(plant, control)
        moving = sensor.shape[1]
        self._loop = ClosedLoop(
            loop.step[:moving, :moving],
            loop.sent[:, :moving],
            loop.action[:, :moving],
            loop.weight[:moving, :moving],
        )
        self._state = np.eye(plant.size, moving)
        self._radius = radius = spectral_radius(self._loop.step)
        self._holds = radius - _POLE_ERROR < _MOST_GROWTH ** (1.0 / plant.samples)
        if not self._holds:
            return
        self._powers = decaying_powers(self._loop.step) if radius < 1.0 - _MARGINAL else None
        if self._powers is None:
            self.remark = Reason(Why.LASTING_POLE, (), (radius, plant.samples))
        course = loop.response(plant.start, spans)
        if transient:
            course = course._replace(sent=np.diag(transient.mean_squares), cost=transient.cost)
        source = self._state.T @ plant.disturbance @ self._state
        self._own = course.plus(self._under(source + sensor.T @ plant.sensor_noise @ sensor))

    def _under(self, source: Floats, direct_cost: float = 0.0) -> Moments:
        if self._powers is None:
            covariance = mean_covariance(self._loop.step, source, self._plant.samples)
        else:
            covariance = steady_covariance(self._powers, source)
        return self._loop.moments(covariance, direct_cost)

    def _echo(self, root: Floats) -> Moments:
        """What channel noise of covariance root·rootᵀ adds."""
        entry = self._state.T @ self._plant.b @ root
        return self._under(entry @ entry.T, float(np.vdot(root, self._plant.r @ root)))

    def optimise(self) -> None:
        if not self._holds:
            self.refuse(Why.UNSTABLE_CONTROL, self._radius)
            return
        identity = np.eye(self._plant.inputs)
        self._echoes = [self._echo(column[:, None]) for column in identity]
        # [i, j] is what noise on input j adds to the mean square of input i.
        self._coupling = np.abs([echo.sent.diagonal() for echo in self._echoes]).T
        self._noise_costs = _above_zero(np.array([echo.cost for echo in self._echoes]), 1.0)
        squares = self._own.sent.diagonal()
        if not squares.max() > 0.0:
            squares = self._under(TOKEN_VARIANCE * self._state.T @ self._state).sent.diagonal()
        self._squares = _above_zero(squares, TOKEN_VARIANCE)
        root = np.diag((self._squares / self._noise_costs) ** 0.25)
        self._optima = Optima(self, self.trial(Point(root, 1.0, identity, identity), True))
        if not self._optima.rows:
            self.refuse(Why.HUGE_RESPONSE)
            return
        self.least_snr = min(row.trial.edge for row in self._optima.rows)
        self.demand = self._optima.demand(self.least_snr, may_idle=False)

    def trial(self, point: Point, is_first: bool) -> Trial:
        noise = point.root.diagonal() ** 2
        costs, signals = self._noise_costs * noise, self._squares / noise
        edges = self._coupling * noise / noise[:, None]
        # An input's echo of its own noise is the same whatever that noise is.
        across = edges - np.diag(edges.diagonal())

        def slopes(scale: float, price: float) -> Slopes:
            rising = scale * costs + price * across.sum(axis=0)
            return Slopes(np.diag(rising), np.diag(price * (signals / scale + across.sum(axis=1))))

        noise_cost, signal, edge = (float(terms.sum()) for terms in (costs, signals, edges))
        return Trial(point, self._own.cost, noise_cost, signal, edge, slopes)

    def best(self, snr: float, is_rough: bool) -> Scaled | None:
        trial = self._optima.solve(snr, is_rough)
        if trial is None:
            return None
        root = trial.point.root
        noise = root.diagonal() ** 2
        own, echo = self._squares / noise, self._coupling @ noise / noise
        noise = noise * self._plant.noise_scale(root, own, echo, snr)
        if not 0.0 < noise.min() < math.inf:
            return None
        total = self._own
        for moments, variance in zip(self._echoes, noise.tolist(), strict=True):
            total = total.plus(moments, variance)
        return Scaled(np.diag(noise**-0.5), np.diag(noise**0.5), total.cost, total.correlation)

    def given(self, k: Floats, link: Floats, noise: float) -> tuple[Scaled, float | None]:
        if not self._holds:
            return Scaled(k, link), None
        total = self._own.plus(self._echo(link), noise) if noise else self._own
        power = finite(float(np.vdot(k, k @ total.sent)))
        return Scaled(k, link, total.cost, total.correlation), power


def _above_zero(values: Floats, stand_in: float) -> Floats:
    return np.asarray(np.maximum(values, 1e-18 * values.max() if values.max() > 0.0 else stand_in))


def _closed(
    plant: LinearPlant, control: LinearControl
) -> tuple[ClosedLoop, Floats, list[tuple[int, Floats]]]:
    """The loop, the rows of the sensor's noise in its moving part, and what each span holds."""
    m, states, sensed = plant.inputs, control.states, len(plant.c)
    width = len(control.d) // m
    state, in_flight, memory, noise, offset, target = parts(
        plant.size, plant.delay * m, states, sensed, width, plant.size
    )
    seen = np.eye(width, sensed) @ (plant.c @ state + noise) + offset
    action = np.reshape(control.c, (m, states)) @ memory + np.reshape(control.d, (m, width)) @ seen
    remembered = np.reshape(control.a, (states, states)) @ memory
    remembered += np.reshape(control.b, (states, width)) @ seen
    step = np.vstack(
        [plant.advance(state, action, in_flight), remembered, 0.0 * noise, offset, target]
    )
    spans = []
    for span in plant.spans:
        at_rest = np.concatenate([plant.c @ plant.rest, span.reference]) - (control.rest or 0.0)
        spans.append((span.samples, np.concatenate([at_rest, span.target])))
    loop = ClosedLoop(step, action, action, plant.weight(state - target, action))
    return loop, noise[:, : -width - plant.size], spans
