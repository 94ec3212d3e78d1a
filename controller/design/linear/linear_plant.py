"""A plant's settings as matrices that are measured from its operating point."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from wncs.controller.design.assignment import finite
from wncs.controller.design.linear.estimated_model import EstimatedModel
from wncs.controller.design.linear.lyapunov import decaying_powers, mean_moment, steady_covariance
from wncs.protocol.choices import Sense
from wncs.protocol.settings import PlantSettings, Row
from wncs.protocol.streams import Floats


class Span(NamedTuple):
    """The samples for which one setpoint holds."""

    samples: int
    reference: Floats  # in the plant's own units
    target: Floats
    input: Floats


class Moments(NamedTuple):
    """Means over a loop's samples. Those of independent causes add up."""

    sent: Floats  # v·vᵀ
    cost: float
    square: float  # uᵀ·u, of the intended input
    following: float  # u(t+1)ᵀ·u(t)

    def plus(self, other: Moments, times: float = 1.0) -> Moments:
        return Moments(
            self.sent + times * other.sent,
            self.cost + times * other.cost,
            self.square + times * other.square,
            self.following + times * other.following,
        )

    @property
    def correlation(self) -> float:
        return (finite(self.following / self.square) or 0.0) if self.square > 0.0 else 0.0


class ClosedLoop(NamedTuple):
    """ξ ← step·ξ, with v = sent·ξ, the intended input action·ξ and the cost ξᵀ·weight·ξ."""

    step: Floats
    sent: Floats
    action: Floats
    weight: Floats

    def moments(self, moment: Floats, direct_cost: float = 0.0) -> Moments:
        """What follows from the mean of ξ·ξᵀ."""
        with_action = self.action @ moment
        return Moments(
            self.sent @ moment @ self.sent.T,
            max(float(np.vdot(self.weight, moment)), 0.0) + direct_cost,
            float(np.vdot(with_action, self.action)),
            float(np.vdot(with_action, self.action @ self.step)),
        )

    def response(self, start: Floats, spans: Sequence[tuple[int, Floats]]) -> Moments:
        """The means with no noise. ξ begins with `start` and zeros, and ends with each span's."""
        first = np.zeros(len(self.step) - len(spans[0][1]))
        first[: len(start)] = start
        return self.moments(mean_moment(self.step, first, spans))


def parts(*sizes: int) -> list[Floats]:
    """For a vector that is made of parts with these sizes, the matrix that picks out each."""
    identity = np.eye(sum(sizes))
    return [identity[end - size : end] for size, end in zip(sizes, accumulate(sizes), strict=True)]


def flat(matrix: Floats) -> Row:
    return tuple(matrix.ravel().tolist())


class LinearPlant:
    """The plant with the states of its EstimatedModel, over `samples` from its start."""

    def __init__(self, plant: PlantSettings, samples: int) -> None:
        self.a, self.b, self.c, self.has_filter = EstimatedModel.of(plant)
        self.size, self.inputs = self.b.shape
        self.delay, self.samples = plant.dead_samples, samples
        n, m, sensed = plant.states, plant.inputs, len(self.c)
        own = np.eye(n, self.size)
        self.q = own.T @ np.reshape(plant.q, (n, n)) @ own
        self.r = np.reshape(plant.r, (m, m)) if np.size(plant.r) > 1 else np.eye(m) * plant.r
        self.disturbance = own.T @ np.reshape(plant.covariance, (n, n)) @ own
        self.sensor_noise = np.zeros((sensed, sensed))
        if plant.sense == Sense.OUTPUT and plant.measurement_covariance:
            self.sensor_noise = np.reshape(plant.measurement_covariance, (sensed, sensed))
        self.rest = np.array(plant.operating_state or (0.0,) * n) @ own
        self.start = np.array(plant.initial_state) @ own - self.rest

        course = [setpoint for setpoint in plant.course if setpoint.sample < samples]
        ends = [setpoint.sample for setpoint in course[1:]] + [samples]
        self.spans = [
            Span(
                end - setpoint.sample,
                np.array(setpoint.reference),
                np.array((*setpoint.state, *setpoint.input)[: self.size]) - self.rest,
                np.array(setpoint.input),
            )
            for setpoint, end in zip(course, ends, strict=True)
        ]

        self.largest_squares = np.square(plant.input_range).max(axis=0)  # of each input as sent

    @property
    def is_noisy(self) -> bool:
        return bool(self.disturbance.any() or self.sensor_noise.any())

    def weight(self, error: Floats, action: Floats) -> Floats:
        """The cost as a form in ξ, given the rows that make the state's error and the input."""
        return np.asarray(error.T @ self.q @ error + action.T @ self.r @ action)

    def advance(self, state: Floats, action: Floats, in_flight: Floats) -> Floats:
        """The rows that give the next state, and then the next inputs in flight, newest first."""
        line = np.vstack([action, in_flight])
        return np.vstack([self.a @ state + self.b @ line[-self.inputs :], line[: -self.inputs]])

    def idle_cost(self) -> float | None:
        """The cost with no control at all, or None unless the plant is stable by itself."""
        powers = decaying_powers(self.a)
        if powers is None:
            return None
        state, target = parts(self.size, self.size)
        nothing = np.zeros((self.inputs, 2 * self.size))
        step = np.vstack([self.a @ state, target])
        loop = ClosedLoop(step, nothing, nothing, self.weight(state - target, nothing))
        course = loop.response(self.start, [(span.samples, span.target) for span in self.spans])
        noise = float(np.vdot(self.q, steady_covariance(powers, self.disturbance)))
        return finite(course.cost + noise)

    def noise_scale(self, root: Floats, own: Floats, echo: Floats, snr: float) -> float:
        """The α for which channel noise of covariance α·root·rootᵀ gives this SNR.

        The mean squares of root⁻¹·u are own + α·echo. With an input limit, root is diagonal.
        """
        scale = float(own.sum() / (snr - echo.sum()))
        if np.isinf(self.largest_squares).all():
            return scale
        largest = self.largest_squares / root.diagonal() ** 2
        for _ in range(self.inputs + 1):  # Newton's method on a function of straight pieces
            is_free = own + scale * echo < largest
            scale = float(np.where(is_free, own, largest).sum() / (snr - echo[is_free].sum()))
        return scale
