"""A linear loop as a jump-linear system: what each role does in a sample, for each fate."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from wncs.controller.design import Assignment
from wncs.controller.design.linear.linear_plant import LinearPlant, parts
from wncs.emulator.results.losses.declared import Action, Fate
from wncs.emulator.results.losses.jump_linear import Jump
from wncs.protocol.radio.gains import self_control_factor
from wncs.protocol.settings import PlantSettings
from wncs.protocol.streams import Floats


class LossyLoop(NamedTuple):
    """A plant under coding-free control, with designed gains or a linear control of its own."""

    plant: PlantSettings
    given: Assignment
    gain: float
    noise_w: float
    coherence: float

    def jumps(self, chances: Mapping[Fate, Floats]) -> list[Jump]:
        model = LinearPlant(self.plant, 1)
        repeats = any(fate.action is Action.REPEATED for fate in chances)
        return [
            Jump(share * chance, *self._sample(model, fate, h * fate.scale, repeats))
            for fate, chance in chances.items()
            for h, share in _coefficients(self.coherence)
        ]

    def _sample(
        self, model: LinearPlant, fate: Fate, h: float, repeats: bool
    ) -> tuple[Floats, Floats]:
        """The step and the cost. A part of ξ that the loop never reads is left empty."""
        plant, given, n, m = self.plant, self.given, model.size, model.inputs
        control, sensed = plant.linear_control, len(model.c)
        filters = model.has_filter and not control
        predicts = plant.predictor and model.delay > 0 and not control
        factor = self_control_factor(plant.self_control, given.closed_loop)
        holds_intended = predicts and not filters and self_control_factor(plant.self_control, 0.0)
        x, in_flight, last, last_applied, memory, expected, w, sensor_noise, z = parts(
            *(n, model.delay * m, m * bool(factor), m * repeats),
            control.states if control else n * filters,
            model.delay * m * (filters or predicts),
            *(n, sensed, m),
        )
        nothing, g = 0.0 * z, np.reshape(given.g, (m, m))

        y = model.c @ x + _root(model.sensor_noise) @ sensor_noise
        if control:
            states, seen = control.states, np.eye(len(control.d) // m, sensed) @ y
            intended = np.reshape(control.c, (m, states)) @ memory
            intended += np.reshape(control.d, (m, -1)) @ seen
            if fate.is_heard:
                memory = np.reshape(control.a, (states, states)) @ memory
                memory += np.reshape(control.b, (states, len(seen))) @ seen
        else:
            estimate = memory if filters else y
            if filters and fate.is_heard:
                estimate = memory + np.reshape(given.filter_gain, (n, -1)) @ (y - model.c @ memory)
            ahead = estimate
            for back in reversed(range(model.delay * predicts)):
                ahead = model.a @ ahead + model.b @ expected[back * m : (back + 1) * m]
            intended = math.sqrt(self.gain) * g @ np.reshape(given.k, (m, -1)) @ ahead
            if not (fate.is_heard or filters):
                intended = expected[:m] if holds_intended else nothing
            if filters or predicts:
                moved = model.advance(estimate, intended, expected)
                memory, expected = moved[: len(memory)], moved[n:]

        u = factor * last if factor else nothing
        if fate.arrives and (fate.is_heard or filters):
            u = h * intended + math.sqrt(self.noise_w) * g @ z
        applied = u
        if fate.action is not Action.OBEYED:
            applied = last_applied if fate.action is Action.REPEATED else nothing
        moved = model.advance(x, applied, in_flight)
        moved[:n] += _root(model.disturbance) @ w
        kept = [u[: len(last)], applied[: len(last_applied)], memory, expected]
        return np.vstack([moved, *kept]), model.weight(x, applied)


def _root(covariance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0.0)))


def _coefficients(coherence: float) -> list[tuple[float, float]]:
    """Values of H(t)/σh times its detected sign, and their chances, with its first five moments."""
    if coherence == 1.0:
        return [(1.0, 1.0)]
    mean = math.sqrt(coherence)
    moments = np.array([1.0, mean, 1.0, 2.0 * mean, 3.0, 8.0 * mean])
    hankel = np.array([moments[i : i + 3] for i in range(3)])
    values = np.roots([1.0, *np.linalg.solve(hankel, -moments[3:])[::-1]]).real  # Gauss's rule
    chances = np.linalg.solve(np.vander(values, increasing=True).T, moments[:3])
    return list(zip(values.tolist(), chances.tolist(), strict=True))
