"""Loops in which the controller sends v = k·x̂, with a Kalman filter and a predictor if need be."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wncs.controller.design.assignment import TOKEN_VARIANCE
from wncs.controller.design.controls.search import Goal, Point, Slopes, Trial, refine
from wncs.controller.design.linear.linear_plant import ClosedLoop, LinearPlant, Moments, parts
from wncs.controller.design.linear.lyapunov import (
    best_gain,
    cost_to_go,
    decaying_powers,
    solve_definite,
    spectral_radius,
    stabilising_gain,
    steady_covariance,
)
from wncs.protocol.streams import Floats

_TRACE = 1e-12  # of cost and of noise on every state, which keeps the optimal gains stabilising
_MOST_DELAY_STATES = 32
_MOST_DISCOUNTS = 30


class _Wired(NamedTuple):
    """A loop under noise, and the rows by which the search needs to know it."""

    loop: ClosedLoop
    estimate: Floats  # x̂ = estimate·ξ
    entry: Floats  # the intended input u adds entry·u to the next ξ
    source: Floats  # the covariance that the plant's and the sensor's noise add to ξ


def _of_idle_inputs(plant: LinearPlant, q: Floats) -> Floats:
    """A cost for noise on inputs that cancel out and are free, which could grow without bound."""
    weight = plant.r + plant.b.T @ q @ plant.b
    sizes = np.sqrt(np.where(weight.diagonal() > 0.0, weight.diagonal(), weight.max() or 1.0))
    values, vectors = np.linalg.eigh(weight / sizes / sizes[:, None])
    idle = sizes[:, None] * vectors[:, values < 1e-14]
    return np.asarray(idle @ idle.T)


class StateFeedback:
    """The designs for one plant, as a Family.

    ξ holds the controller's prediction before it senses, the filter's error, the sensor's noise,
    and, with no predictor, the inputs in flight. With a predictor the dead time needs no states:
    the prediction is a loop of its own, and the noise within the dead time is independent of it.

    The search counts the initial state and the setpoints as noise of the same energy. For it, a
    long dead time with no predictor is a chain of fewer all-pass stages; `is_exact` has neither.
    """

    def __init__(self, plant: LinearPlant, predicts: bool, is_exact: bool) -> None:
        self.plant = plant
        self.searches_gain = bool(plant.delay) and not predicts
        self.is_diagonal = bool(np.isfinite(plant.largest_squares).any())
        self._discount = 1.0
        n, m = plant.size, plant.inputs
        self._ahead, self._unseen_weight = np.eye(n), np.zeros((n, n))
        self._from_flight = np.zeros((n, plant.delay * m))
        for i in range(0 if self.searches_gain else plant.delay):
            self._unseen_weight += self._ahead.T @ plant.q @ self._ahead
            self._from_flight[:, i * m : (i + 1) * m] = self._ahead @ plant.b
            self._ahead = plant.a @ self._ahead
        self._noise_weight = plant.r + plant.b.T @ self._unseen_weight @ plant.b

        stages = plant.delay if self.searches_gain else 0
        self._stages = stages if is_exact else min(stages, _MOST_DELAY_STATES // m)
        sensed = len(plant.c) * bool(plant.sensor_noise.any())
        self._parts = parts(n, n, sensed, self._stages * m)

        targets = [self._ahead @ plant.start, *(span.target for span in plant.spans)]
        jumps = np.diff(targets, axis=0)
        self._jumps = jumps.T @ jumps / plant.samples
        shares = [span.samples / plant.samples for span in plant.spans]
        self._held = np.transpose([span.input for span in plant.spans]) * np.sqrt(shares)
        self.is_excited = bool(plant.is_noisy or self._jumps.any() or self._held.any())
        self._disturbance, self._q = plant.disturbance, plant.q
        if not self.is_excited:
            self._disturbance = TOKEN_VARIANCE * np.eye(n)
        if is_exact:
            self._jumps = np.zeros((n, n))
        else:
            self._q = plant.q + _TRACE * (plant.q.max() or plant.r.max() or 1.0) * np.eye(n)
            self._noise_weight = self._noise_weight + _of_idle_inputs(plant, self._q)
            size = max(self._disturbance.max(), self._jumps.max()) or TOKEN_VARIANCE
            self._jumps += _TRACE * size * np.eye(n)

    def first_filter(self) -> Floats | None:
        """Some gain with which the filter's error dies out, or None if there is none."""
        plant = self.plant
        if not plant.has_filter:
            return np.eye(plant.size)
        gain = stabilising_gain(plant.a.T, plant.c.T)
        return None if gain is None else self._kalman(np.eye(plant.size), gain)

    def fitted_filter(self, channel_noise: Floats, filter_gain: Floats) -> Floats:
        """The Kalman gain, which counts the channel's noise as disturbance, from a stable one."""
        plant = self.plant
        if not plant.has_filter:
            return filter_gain
        noise = self._disturbance + plant.b @ channel_noise @ plant.b.T
        noise += _TRACE * (noise.max() or TOKEN_VARIANCE) * np.eye(plant.size)
        return self._kalman(noise, (plant.a @ filter_gain).T)

    def _kalman(self, noise: Floats, dual_gain: Floats) -> Floats:
        a, c, sensor_noise = self.plant.a, self.plant.c, self.plant.sensor_noise
        _, error = best_gain(a.T, c.T, noise, sensor_noise, dual_gain)
        return solve_definite(c @ error @ c.T + sensor_noise, c @ error).T

    def _wire(self, k: Floats, link: Floats, filter_gain: Floats) -> _Wired:
        """The loop with v = k·x̂ and the intended input link·v."""
        plant, m = self.plant, self.plant.inputs
        prediction, error, noise, in_flight = self._parts
        size = prediction.shape[1]
        correction = filter_gain @ (plant.c @ error + (noise if len(noise) else 0.0))
        estimate = prediction + self._ahead @ correction
        # Rows over ξ followed by u. Each stage delays by delay/stages, exactly if that is 1.
        signal = np.eye(m, size + m, size)
        pole = (plant.delay - self._stages) / (plant.delay + self._stages or 1)
        stages = []
        for i in range(self._stages):
            stage = np.eye(m, size + m, size - len(in_flight) + i * m)
            stages.append(pole * stage + (1.0 - pole * pole) * signal)
            signal = stage - pole * signal
        rows = np.vstack([plant.b @ signal, np.zeros((len(error) + len(noise), size + m)), *stages])
        free, entry = rows[:, :size], rows[:, size:]
        free[: plant.size] += plant.a @ estimate
        free[plant.size : 2 * plant.size] = plant.a @ (error - correction)

        sent = k @ estimate
        action = link @ sent
        state = prediction + self._ahead @ error
        weight = state.T @ self._q @ state + action.T @ plant.r @ action
        source = prediction.T @ self._jumps @ prediction + error.T @ self._disturbance @ error
        if len(noise):
            source += noise.T @ plant.sensor_noise @ noise
        step = self._discount * (free + entry @ action)
        return _Wired(ClosedLoop(step, sent, action, weight), estimate, entry, source)

    def noise(self, k: Floats, link: Floats, filter_gain: Floats) -> tuple[Moments, Moments] | None:
        """The steady state under the plant's own noise, and under noise of variance 1 on v."""
        loop, _, _, source = self._wire(k, link, filter_gain)
        powers = decaying_powers(loop.step)
        if powers is None:
            return None
        channel = self._parts[1].T @ self.plant.b @ link
        own, echo = steady_covariance(powers, np.array([source, channel @ channel.T]))
        return (
            loop.moments(own, float(np.vdot(self._unseen_weight, self._disturbance))),
            loop.moments(echo, float(np.vdot(link, self._noise_weight @ link))),
        )

    def course(self, k: Floats, link: Floats) -> Moments:
        """The means with no noise, when the filter makes no error."""
        plant, n, m = self.plant, self.plant.size, self.plant.inputs
        if not (plant.start.any() or any(s.target.any() or s.input.any() for s in plant.spans)):
            return Moments(np.zeros((m, m)), 0.0, 0.0, 0.0)
        state, in_flight, target, held = parts(n, plant.delay * m, n, m)
        predicted = self._ahead @ state + self._from_flight @ in_flight
        sent = k @ (predicted - target) + np.linalg.pinv(link) @ held
        action = link @ sent
        step = np.vstack([plant.advance(state, action, in_flight), target, held])
        spans = [(span.samples, np.concatenate([span.target, span.input])) for span in plant.spans]
        loop = ClosedLoop(step, sent, action, plant.weight(state - target, action))
        return loop.response(plant.start, spans)

    def trial(self, point: Point, is_first: bool) -> Trial | None:
        plant = self.plant
        root, price, gain, filter_gain = point
        inverse = np.linalg.inv(root)
        power_weight = inverse.T @ inverse
        if not self.searches_gain:
            gain, _ = best_gain(plant.a, plant.b, self._q, plant.r + price * power_weight, gain)
        # A searched gain is not the LQR's, so a better filter could raise its cost and stall it.
        if is_first or not self.searches_gain:
            filter_gain = self.fitted_filter(root @ root.T, filter_gain)
        loop, estimate, entry, source = self._wire(-inverse @ gain, root, filter_gain)
        powers = decaying_powers(loop.step)
        if powers is None:
            return None
        channel = self._parts[1].T @ plant.b @ root
        own, echo = steady_covariance(powers, np.array([source, channel @ channel.T]))
        held = inverse @ self._held
        own_sent = loop.sent @ own @ loop.sent.T + held @ held.T
        echo_sent = loop.sent @ echo @ loop.sent.T
        direct = root.T @ self._noise_weight @ root

        def slopes(scale: float, price: float) -> Slopes:
            to_go = cost_to_go(powers, loop.weight + price / scale * loop.sent.T @ loop.sent)
            rising = scale * (channel.T @ to_go @ channel + direct)
            falling = price * (own_sent / scale + echo_sent)
            if not self.searches_gain:
                return Slopes(rising, falling)
            with_estimate = (own + scale * echo) @ estimate.T
            spread, weight = estimate @ with_estimate, plant.r + price / scale * power_weight
            ahead = self._discount * entry.T @ to_go
            gradient = 2.0 * (weight @ gain @ spread - ahead @ loop.step @ with_estimate)
            spread += np.diag(1e-9 * spread.diagonal())
            curvature = 2.0 * (weight + self._discount * ahead @ entry)
            return Slopes(rising, falling, (gradient, curvature, spread))

        return Trial(
            Point(root, price, gain, filter_gain),
            float(np.vdot(loop.weight, own)),
            float(np.vdot(loop.weight, echo) + direct.trace()),
            float(own_sent.trace()),
            float(echo_sent.trace()),
            slopes,
        )

    def first_trial(self, gain: Floats, filter_gain: Floats) -> Trial | None:
        """A stable loop, from gains that are stable with no dead time. None if none is found."""
        plant = self.plant
        reach = np.linalg.norm(plant.b, axis=0)
        reach[reach == 0.0] = 1.0
        size = max(self._disturbance.max(), self._jumps.max()) ** 0.5
        point = Point(np.diag(size / reach), self._q.max() * size * size, gain, filter_gain)
        if not self.searches_gain:
            return self.trial(point, True)
        radii = []
        for weight in np.logspace(-2, 16, 10):  # ever gentler gains, which mind a delay less
            gain, _ = best_gain(
                plant.a, plant.b, np.eye(plant.size), np.diag(weight * reach**2), gain
            )
            if trial := self.trial(point._replace(gain=gain), False):
                return trial
            radii.append((self._radius(point._replace(gain=gain)), gain))
        radius, gain = min(radii, key=lambda pair: pair[0])
        return self._stabilised(point._replace(gain=gain), radius)

    def _radius(self, point: Point) -> float:
        loop = self._wire(-point.gain, np.eye(self.plant.inputs), point.filter_gain).loop
        return spectral_radius(loop.step) / self._discount

    def _stabilised(self, point: Point, radius: float) -> Trial | None:
        """Optimise a loop whose poles are shrunk until it is stable, and shrink them ever less."""
        shrunk = StateFeedback(self.plant, predicts=False, is_exact=False)
        shrunk._q = shrunk._jumps = np.eye(self.plant.size)
        bound = 2.0 * radius - 1.0 + 1e-9
        for _ in range(_MOST_DISCOUNTS):
            shrunk._discount = 1.0 / bound
            trial = shrunk.trial(point, False)
            found = trial and refine(shrunk, trial, Goal(2.0 * trial.edge + 1e-9), 1e-3, 12)
            if not found:
                return None
            point = found.trial.point
            if trial := self.trial(point, False):
                return trial
            radius = self._radius(point)
            bound = radius + 0.3 * (bound - radius)
            if bound - radius < 1e-4 * (radius - 1.0):
                break
        return None
