"""What a run of finite length should measure, where the design predicts only the steady state."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wncs.channel.fading import Fading
from wncs.controller.design import Assignment, Designer
from wncs.protocol.choices import LAW_FEATURES, BetweenRounds
from wncs.protocol.radio.header import gain_entries
from wncs.protocol.settings import Mode, PlantSettings, Settings
from wncs.protocol.streams import Floats

FAR = 2.0
"""The ratio from which a cost is far from its prediction."""

OVER_LIMIT = 1.2
"""The ratio from which a mean power is over its limit."""


class Means(NamedTuple):
    """Expected values a symbol, over a stretch that starts at the initial state."""

    cost: float
    power_w: float
    cost_from_rest: float  # had the initial state been 0


class SteadyLoop(NamedTuple):
    """A plant under the design at its mean power gain, with a finite predicted cost."""

    plant: PlantSettings
    given: Assignment
    steady_cost: float
    gain: float
    noise_w: float

    @property
    def g(self) -> float:
        return gain_entries(self.given.g, 1)[0]

    def means(self, symbols: int) -> Means:
        samples = -(-symbols // self.plant.sample_slots)
        with np.errstate(all="ignore"):
            return self._scalar(samples) if self.plant.is_scalar else self._state_space(samples)

    def settled_share(self, symbols: int) -> float:
        """The share of the steady cost that builds up from rest in this many symbols."""
        return self.means(symbols).cost_from_rest / self.steady_cost if self.steady_cost else 1.0

    def independent_share(self) -> float:
        """A low estimate of the independent samples that a symbol is worth, in slow fading."""
        radius = float(np.abs(np.linalg.eigvals(self._closed_loop())).max())
        return max(0.0, 1.0 - radius * radius) / (4 * self.plant.states * self.plant.sample_slots)

    def _feedback(self) -> Floats:
        return np.array(self.given.k, np.float64) * (self.g * math.sqrt(self.gain))

    def _closed_loop(self) -> Floats:
        a = np.reshape(self.plant.a, (self.plant.states, -1))
        return np.asarray(a + np.outer(self.plant.b, self._feedback()), np.float64)

    def _scalar(self, symbols: int) -> Means:
        """E[x²] nears J by the factor E[Ac²] = 1 − noise/J a symbol, in fast fading too."""
        given, steady, start = self.given, self.steady_cost, self.plant.initial_state[0] ** 2
        if given.mode not in (Mode.ANALOG, Mode.SELF_CONTROL):  # deadbeat, at a constant power
            return Means(steady + start / symbols, given.power_w or 0.0, steady)
        noise = self.plant.covariance[0] + self.g * self.g * self.noise_w
        decay = noise / steady if steady else 1.0 - self.plant.a[0] ** 2
        remaining = 1.0 / symbols
        if 0.0 < decay < 1.0:
            remaining = -math.expm1(symbols * math.log1p(-decay)) / (symbols * decay)
        from_rest = steady * (1.0 - remaining)
        cost = from_rest + start * remaining
        return Means(cost, given.k[0] * given.k[0] * cost, from_rest)

    def _state_space(self, symbols: int) -> Means:
        plant, given, shape = self.plant, self.given, (self.plant.states,) * 2
        b, k, start = np.array(plant.b), np.array(given.k), np.array(plant.initial_state)
        feedback, noise = self._feedback(), self.g * self.g * self.noise_w
        step = _Stretch(
            1,
            self._closed_loop(),
            np.reshape(plant.covariance, shape) + noise * np.outer(b, b),
            np.zeros(shape),
            np.outer(start, start),
        )
        whole = step.repeated(symbols)
        (r,) = gain_entries(plant.r, 1)
        weight = np.reshape(plant.q, shape) + r * np.outer(feedback, feedback)
        from_rest = float((weight * whole.from_noise).sum()) / symbols + r * noise
        cost = from_rest + float((weight * whole.from_start).sum()) / symbols
        return Means(
            cost, float(k @ (whole.from_noise + whole.from_start) @ k) / symbols, from_rest
        )


class _Stretch(NamedTuple):
    """Some symbols of a linear loop. Doubling one reaches a long round in few steps."""

    symbols: int
    transition: Floats
    covariance: Floats  # at its end, from rest
    from_noise: Floats  # E[x·xᵀ] summed over its symbols, from rest
    from_start: Floats  # what the initial state adds to that

    def then(self, later: _Stretch) -> _Stretch:
        def moved(moment: Floats) -> Floats:
            return self.transition @ moment @ self.transition.T

        return _Stretch(
            self.symbols + later.symbols,
            self.transition @ later.transition,
            self.covariance + moved(later.covariance),
            self.from_noise + later.symbols * self.covariance + moved(later.from_noise),
            self.from_start + moved(later.from_start),
        )

    def repeated(self, times: int) -> _Stretch:
        whole = self
        for bit in f"{times:b}"[1:]:
            whole = whole.then(whole).then(self) if bit == "1" else whole.then(whole)
        return whole


def cost_after_idling(plant: PlantSettings, slots: int) -> float:
    """What the state costs that the disturbance builds up in so many slots with no control."""
    a, noise, q = (np.reshape(m, (plant.states, -1)) for m in (plant.a, plant.covariance, plant.q))
    with np.errstate(all="ignore"):
        idle = _Stretch(1, a, noise, 0 * a, 0 * a).repeated(max(1, slots // plant.sample_slots))
        return float(np.nan_to_num((q * idle.covariance).sum(), nan=math.inf))


class Forecast:
    """A scenario's loops. Without a plan, it makes one by the built-in selection when needed."""

    def __init__(self, settings: Settings, plan: Sequence[Assignment] | None = None) -> None:
        self.settings, self._plan = settings, plan
        run = settings.run
        self.restarts = run.between_rounds is BetweenRounds.RESET
        self.symbols = run.symbols * (1 if self.restarts else run.rounds)
        """How long a plant runs on from its initial state."""

    @functools.cached_property
    def gains(self) -> list[float]:
        """Each plant's mean power gain."""
        return [float(gain) for gain in Fading(self.settings).mean_gains()]

    @functools.cached_property
    def _designer(self) -> Designer:
        """It leaves out any scheduler, whose design may need a simulation."""
        controller = replace(self.settings.controller, slots=0)
        return Designer(replace(self.settings, controller=controller))

    @functools.cached_property
    def plan(self) -> Sequence[Assignment]:
        return self._plan or self._designer.plan(self.gains, Fading(self.settings).steady_rows())

    @functools.cached_property
    def selected_by_power(self) -> set[int]:
        """The plants that nothing but a lack of power can leave out."""
        if self.settings.controller.selection or self.settings.controller.shares_medium:
            return set()
        return {i for i, least_w in enumerate(self._designer.least_powers_w(self.gains)) if least_w}

    @functools.cached_property
    def loops(self) -> dict[int, SteadyLoop]:
        """By the plant's index, where the law is v = K·x. Other predictions include the start."""
        noise_w = self.settings.channel.noise_w
        if self.settings.controller.slots or self.settings.controller.selects_by_urgency:
            return {}
        return {
            plant.index: SteadyLoop(
                plant, given, given.predicted_cost, given.power_gain or gain, noise_w
            )
            for plant, given, gain in zip(self.settings.plants, self.plan, self.gains, strict=True)
            if given.predicted_cost is not None and not plant.features & LAW_FEATURES
        }

    def is_cut_short(self, index: int) -> bool:
        """Whether the plant's cost cannot build up to near its prediction."""
        return index in self.loops and self.loops[index].settled_share(self.symbols) < 1 / FAR

    def transients(self) -> dict[int, Means]:
        """The means of the plants that start away from rest, and follow the design's own law."""
        return {
            index: loop.means(self.symbols)
            for index, loop in self.loops.items()
            if any(loop.plant.initial_state) and loop.plant.law is None
        }

    @functools.cached_property
    def costly_starts(self) -> dict[int, float]:
        """The cost of each plant whose initial state puts it far above the prediction."""
        return {
            index: means.cost
            for index, means in self.transients().items()
            if 0.0 < FAR * self.loops[index].steady_cost < means.cost
        }

    def power_hungry_starts(self) -> tuple[list[int], float]:
        """The plants whose initial states put the power over its limit, and that power."""
        controller = self.settings.controller
        extra_w = {
            index: means.power_w - (self.plan[index].power_w or 0.0)
            for index, means in self.transients().items()
        }
        total_w = math.fsum(
            ((given.power_w or 0.0) + extra_w.get(plant.index, 0.0)) / plant.sample_slots
            for plant, given in zip(self.settings.plants, self.plan, strict=True)
        )
        if total_w <= OVER_LIMIT * controller.power_w or controller.peak_power_w is not None:
            return [], total_w
        allowed_w = [(OVER_LIMIT - 1) * (given.power_w or 0.0) for given in self.plan]
        return [index for index, w in extra_w.items() if w > allowed_w[index]], total_w
