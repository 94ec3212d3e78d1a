"""What is known of one plant in a run, and whether chance can explain its figures."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wncs.emulator.results.forecast import FAR, Forecast
from wncs.emulator.results.judge.history import PlantHistory, RunHistory, between_rounds
from wncs.emulator.results.losses.outlook import Outlook, outlook
from wncs.emulator.results.summary import Summary
from wncs.protocol.choices import LAW_FEATURES, BetweenRounds, FadingModel

_FALSE_ALARMS = 1e-4  # the chance that is allowed each test
_BY_HEAVY_TAILS = 1000.0  # a ratio that a few rounds can reach, where the state is not Gaussian
_SATURATES = 0.001  # the share of samples from which an input's limit may be the cause


@dataclass
class Evidence:
    """Without a forecast, the settings are unknown, and only what the figures show is true."""

    run: Summary
    index: int
    run_history: Callable[[], RunHistory]  # which may have to read the events
    forecast: Forecast | None

    def __post_init__(self) -> None:
        self.figures = self.run.plants[self.index]
        self.settings = self.forecast.settings.plants[self.index] if self.forecast else None
        self.between_rounds = between_rounds(
            self.run, self.forecast.settings if self.forecast else None
        )
        self.restarts = self.between_rounds is BetweenRounds.RESET
        self.saturates = (self.figures.saturated_share or 0.0) >= _SATURATES
        self.drifted = not self.restarts and self.figures.self_control_rounds > 0
        """Whether remote rounds may have started where a round in self-control ended."""

    @property
    def history(self) -> PlantHistory:
        return self.run_history().plants[self.figures.name]

    @property
    def under_loss(self) -> Outlook:
        return (
            outlook(self.forecast, self.index, self.run)
            if self.forecast and self.figures.cost
            else Outlook()
        )

    @property
    def is_struck(self) -> bool:
        return any(fault.fired for fault in self.run.faults) and bool(self.history.firings)

    @property
    def is_stable(self) -> bool:
        """Whether it is linear, and has no need of control."""
        plant = self.settings
        if plant is None or plant.dynamics or not plant.has_model:
            return False
        return bool(abs(np.linalg.eigvals(np.reshape(plant.a, (plant.states, -1)))).max() < 1)

    @property
    def has_unpredicted_start(self) -> bool:
        """Whether it starts away from rest, and the design predicts only its steady state."""
        plant = self.settings
        return bool(plant and any(plant.initial_state) and not plant.features & LAW_FEATURES)

    @property
    def is_part_of_a_course(self) -> bool:
        """Whether the design's means cover a longer response than the run has played."""
        run, plant, figures = self.run, self.settings, self.figures
        if self.restarts or run.rounds == run.planned_rounds:
            return False
        least_cost = (figures.cost or 0.0) * figures.remote_rounds / run.planned_rounds
        if figures.predicted_cost and least_cost > FAR * figures.predicted_cost:
            return False  # even if the rest of the course cost nothing
        if not plant or plant.is_opaque or plant.dynamics:
            return not plant or bool(plant.features & LAW_FEATURES)
        moves = any(step.state != plant.initial_state for step in plant.course)
        return moves and bool(plant.features & LAW_FEATURES)

    def is_beyond_chance(self, ratio: float, error: float | None, rounds: int) -> bool:
        """Whether a mean over rounds, which should be 1, differs significantly from 1."""
        from scipy.special import chdtri, stdtrit

        if self.figures.heavy_tails and ratio < 1.0:
            return False
        if self._is_off_course():
            return True
        forecast, independent = self.forecast, float(rounds)
        loop = forecast.loops.get(self.index) if forecast else None
        if loop and not self.restarts:  # a round's first sample from rest would cost nothing
            independent = max(
                1.0, rounds * loop.settled_share(self.run.symbols + loop.plant.sample_slots)
            )
        elif not self.restarts and ratio > 1.0:
            independent = max(1.0, rounds * self._independent_share())
        if error is not None and independent > 1.5:
            margin = stdtrit(independent - 1, 1 - _FALSE_ALARMS) * math.sqrt(rounds / independent)
            if abs(ratio - 1.0) > margin * error:
                return True
        settings = forecast.settings if forecast else None
        if settings and (settings.channel.fading is FadingModel.FAST or settings.uses_quadrature):
            return ratio > _BY_HEAVY_TAILS
        # One round has no standard error, and a spike is as large as its own. But no round of a
        # Gaussian loop scatters more than the square of one normal number does.
        if settings and loop and not settings.controller.selection:
            is_steady = (
                settings.channel.fading is FadingModel.STATIC and not settings.channel.pilots
            )
            in_symbols = rounds * self.run.symbols * loop.independent_share()
            independent = max(independent, is_steady * in_symbols)
        low, high = chdtri(independent, [1 - _FALSE_ALARMS, _FALSE_ALARMS]) / independent
        return not low <= ratio <= high

    def _independent_share(self) -> float:
        """What a round is worth, by the lag-one correlation ρ of their costs: (1 − ρ)/2."""
        rounds, error = self.figures.remote_rounds, self.figures.cost_ratio_stderr
        if not error:
            return 1.0
        squared_deviations = error * error * rounds * (rounds - 1)
        return min(1.0, self.history.squared_changes / squared_deviations / 4)

    def _is_off_course(self) -> bool:
        """Whether an undisturbed plant followed a transient while it was saturated or nonlinear."""
        if not (plant := self.settings):
            return False
        is_disturbed = any(plant.covariance) or any(plant.measurement_covariance)
        has_course = plant.setpoints or plant.initial_state != plant.course[0].state
        is_nonlinear = self.saturates or plant.dynamics
        return bool(has_course and is_nonlinear and not is_disturbed and not plant.has_own_control)
