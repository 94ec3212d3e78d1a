"""The warnings that follow from a run's summary."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from wncs.channel.faults import Target
from wncs.channel.faults.targets import IN_SLOTS
from wncs.emulator.plugins.memory import memory_warnings
from wncs.emulator.results.warnings import phrases
from wncs.emulator.results.warnings.forecast import FAR, Forecast
from wncs.emulator.results.warnings.lost_commands import measured_loss, striking
from wncs.protocol.choices import BetweenRounds, Design, FadingModel
from wncs.protocol.settings import FaultSettings, Settings

Entry = dict[str, Any]

_FALSE_ALARMS = 1e-4  # the chance that is allowed each test
# Ratios that a few rounds can reach by themselves, where the state is not Gaussian.
_BY_HEAVY_TAILS = 1000.0
_BY_FEW_ROUNDS = 30.0
_SATURATES = 0.001  # the share of samples from which an input's limit may be the cause


def after_run(settings: Settings, summary: Entry) -> list[str]:
    """What the finished rounds show."""
    if not summary["rounds"]:
        return []
    judge = _Judge(settings, summary)
    applied = [plant["applied_share"] for plant in summary["plants"]]
    # Plug-ins are tried only now, so that the trial calls cannot change the run.
    ran_to_the_end = summary["error"] is None
    return [
        *measured_loss(judge.forecast, judge.fired, applied),
        *judge.power(),
        *judge.costs(),
        *(memory_warnings(settings) if ran_to_the_end else ()),
    ]


class _Judge:
    def __init__(self, settings: Settings, summary: Entry) -> None:
        self._settings, self._summary, self._plants = settings, summary, summary["plants"]
        self.forecast = Forecast(settings)
        fired = {fault["name"] for fault in summary["faults"] if fault["fired"]}
        self.fired = [fault for fault in settings.faults if fault.name in fired]

    def power(self) -> Iterator[str]:
        power_w, limit_w = self._summary["power_w"], self._settings.controller.power_w
        if power_w is None or power_w <= FAR * limit_w:
            return
        index = max(range(len(self._plants)), key=self._excess_power)
        if self._is_part_of_a_course(index):
            return
        hungry, _ = self.forecast.power_hungry_starts()
        error_w, rounds = self._summary["power_stderr_w"], self._summary["rounds"]
        error = None if error_w is None else error_w / limit_w
        indices = [index]
        if index in hungry:
            indices, cause = hungry, phrases.START_RAISES_POWER
        elif not self._is_beyond_chance(index, power_w / limit_w, error, rounds):
            return
        elif unheard := self._sent_to_in_vain(power_w):
            indices = unheard
            cause = (
                "The controller took a failed handshake for a good one, and sent the growing state "
                "of a plant in self-control; set controller.peak_power, or raise header.repetition"
            )
        elif faults := self._disturbing_faults(index):
            cause = (
                f"The gains are not designed for {phrases.fault_names(faults)}; "
                "set controller.peak_power to cap what is sent"
            )
        elif self._settings.controller.design is Design.MANUAL:
            cause = "Nothing holds manual gains to the limit; lower k, or use the optimal design"
        else:
            cause = self._cause(index, phrases.START_RAISES_POWER)
        yield (
            f"{phrases.names(self._settings, indices)}: the mean "
            f"power was {phrases.over_limit(self._settings, power_w)}. {cause}"
        )

    def costs(self) -> Iterator[str]:
        by_cause = defaultdict(list)
        for index in range(len(self._plants)):
            if cause := self._cost_cause(index):
                by_cause[cause].append(index)
        for cause, indices in by_cause.items():
            first = self._plants[indices[0]]
            yield (
                f"{phrases.for_the_first(self._settings, indices)}the measured cost was "
                f"{phrases.against_prediction(first['cost'], first['predicted_cost'])}. {cause}"
            )

    def _cost_cause(self, index: int) -> str | None:
        """Why the cost is far from its prediction. None if it is not, or the reason is known."""
        plant = self._plants[index]
        if plant["cost"] is None or not plant["predicted_cost"] or plant["cost_ratio"] is None:
            return None
        if self._is_part_of_a_course(index):
            return None
        # One round near the edge of stability can decide the first ratio, but not the second.
        overall, ratio = plant["cost"] / plant["predicted_cost"], plant["cost_ratio"]
        is_high = min(overall, ratio) > FAR
        if not is_high and max(overall, ratio) >= 1 / FAR:
            return None
        start_cost = self._costly_starts.get(index) if is_high else None
        if start_cost and not (self._saturates(index) and plant["cost"] > FAR * start_cost):
            return phrases.START_RAISES_COST
        if self._disturbing_faults(index) or (not is_high and self.forecast.is_cut_short(index)):
            return None
        if is_high and self._drifted(index) and ratio < _BY_FEW_ROUNDS:
            return None  # its self-control rounds are reported, and explain this excess
        error, rounds = plant["cost_ratio_stderr"], plant["remote_rounds"]
        if not self._is_beyond_chance(index, ratio, error, rounds):
            return None
        return self._cause(index, phrases.START_RAISES_COST) if is_high else self._low_cause(index)

    def _is_part_of_a_course(self, index: int) -> bool:
        """Whether the design's means cover a longer response than the run has played."""
        is_whole = self.forecast.restarts or self._summary["rounds"] == self._settings.run.rounds
        return not (is_whole or self._settings.plants[index].is_regulator)

    @property
    def _handshakes_cost_slots(self) -> bool:
        run = self._settings.run
        ticks = round(self._summary["timing"]["emulated_seconds"] / run.sample_time_s)
        return bool(ticks > self._summary["rounds"] * run.symbols)

    @functools.cached_property
    def _costly_starts(self) -> dict[int, float]:
        return self.forecast.costly_starts()

    def _is_beyond_chance(self, index: int, ratio: float, error: float | None, rounds: int) -> bool:
        """Whether a mean over rounds, which should be 1, differs significantly from 1."""
        from scipy.special import chdtri, stdtrit

        plant, channel = self._plants[index], self._settings.channel
        if plant["heavy_tails"] and ratio < 1.0:
            return False
        if self._is_off_course(index):
            return True
        independent, loop = float(rounds), self.forecast.loops.get(index)
        if loop and not self.forecast.restarts:
            independent = max(1.0, rounds * loop.settled_share(self._settings.run.symbols))
        if error is not None and independent > 1.5:
            margin = stdtrit(independent - 1, 1 - _FALSE_ALARMS) * math.sqrt(rounds / independent)
            if abs(ratio - 1.0) > margin * error:
                return True
        if channel.fading is FadingModel.FAST or self._settings.uses_quadrature:
            return ratio > _BY_HEAVY_TAILS
        if self._disturbing_faults(index) or self._drifted(index):
            return ratio > _BY_FEW_ROUNDS
        # One round has no standard error, and a spike is as large as its own. But no round of a
        # Gaussian loop scatters more than the square of one normal number does.
        is_steady = channel.fading is FadingModel.STATIC and not channel.pilots
        if is_steady and loop and not self._settings.controller.selection:
            symbols = rounds * self._settings.run.symbols
            independent = max(independent, symbols * loop.independent_share())
        low, high = chdtri(independent, [1 - _FALSE_ALARMS, _FALSE_ALARMS]) / independent
        return not low <= ratio <= high

    def _is_off_course(self, index: int) -> bool:
        """Whether an undisturbed plant followed a transient while it was saturated or nonlinear."""
        plant = self._settings.plants[index]
        is_disturbed = any(plant.covariance) or any(plant.measurement_covariance)
        has_course = plant.setpoints or plant.initial_state != plant.course[0].state
        is_nonlinear = self._saturates(index) or plant.dynamics
        return bool(has_course and is_nonlinear and not is_disturbed and not plant.has_own_control)

    def _saturates(self, index: int) -> bool:
        return bool((self._plants[index]["saturated_share"] or 0.0) >= _SATURATES)

    def _sent_to_in_vain(self, power_w: float) -> list[int]:
        """If most of the power went into rounds that were not remote, the likely plants."""
        remote = math.fsum((p["power_w"] or 0.0) * p["remote_rounds"] for p in self._plants)
        if remote / self._summary["rounds"] > power_w / FAR:
            return []
        return [
            index
            for index, plant in enumerate(self._plants)
            if plant["self_control_rounds"] and plant["header_attempts"] > plant["remote_rounds"]
        ]

    def _excess_power(self, index: int) -> float:
        plant = self._plants[index]
        power_w: float = plant["power_w"] or 0.0
        is_held = self._settings.controller.design is not Design.MANUAL
        excess_w: float = power_w - (plant["allocated_power_w"] or 0.0) * is_held
        return excess_w * int(plant["remote_rounds"])

    def _disturbing_faults(self, index: int) -> list[FaultSettings]:
        """The faults that can change a remote round's cost.

        A fault on the handshake usually decides only which rounds are remote.
        """
        reach = {Target.PILOT, *IN_SLOTS}
        if self._drifted(index) or self._settings.run.between_rounds is BetweenRounds.EVOLVE:
            reach = set(Target)
        return [fault for fault in striking(self.fired, index) if reach & set(fault.targets)]

    def _drifted(self, index: int) -> bool:
        """Whether remote rounds may have started where a round in self-control ended."""
        return not self.forecast.restarts and self._plants[index]["self_control_rounds"] > 0

    def _cause(self, index: int, of_the_start: str) -> str:
        """The likeliest reason for a state that is larger than the design expects."""
        settings = self._settings
        if settings.run.lost_slots:
            return (
                "The plant got no commands in the slots that were lost for being late; "
                'raise run.sample_time or --pace, or set run.late_slots = "ignored"'
            )
        if settings.run.between_rounds is BetweenRounds.EVOLVE and self._handshakes_cost_slots:
            return (
                "Nothing controls the plant during a handshake, which the design leaves out; "
                'set run.between_rounds = "hold", or raise run.symbols'
            )
        if self._drifted(index):
            places = " or slots" if settings.controller.slots else ""
            places += " or antennas" if settings.controller.mixes_plants else ""
            return (
                "The plant drifts in the rounds that it spends in self-control, which the design "
                f'leaves out; raise controller.power{places}, or set run.between_rounds = "reset"'
            )
        if cause := self._model_cause(index) or self._cause_in_other_plants(index):
            return cause
        if settings.controller.peak_power_w is not None:
            return "The design leaves out the clipping of commands; raise controller.peak_power"
        if settings.channel.pilots:
            return (
                "The design treats the pilots' noisy estimate of the channel as exact; "
                "raise channel.pilots or controller.margin"
            )
        if settings.plants[index].is_regulator and any(settings.plants[index].initial_state):
            return of_the_start
        if settings.uses_quadrature:
            return (
                "A coded command was wrong or beyond the quantiser's range; "
                "raise controller.power or quantiser_range"
            )
        return (
            "A few rounds near the edge of stability decide the mean; "
            "raise controller.power or controller.margin"
        )

    def _low_cause(self, index: int) -> str:
        if self._plants[index]["trips"]:
            return "Trips end its rounds before the state gets large; raise trip_limit"
        too_short = (
            "Its rounds are too short for the cost to build up at the gains that they had; "
            "raise run.symbols"
        )
        return self._model_cause(index) or self._cause_in_other_plants(index) or too_short

    def _cause_in_other_plants(self, index: int) -> str | None:
        """A state-aware scheduler lets one plant's trouble change every other's share."""
        if not self._settings.controller.has_grants:
            return None
        others_trips = (plant["trips"] for i, plant in enumerate(self._plants) if i != index)
        if not (self.fired or any(others_trips)):
            return None
        return (
            "Faults or trips changed its share of the slots, since a plant that drifts takes them "
            'and one that drops out leaves them; scheduler = "round-robin" keeps the shares fixed'
        )

    def _model_cause(self, index: int) -> str | None:
        """What the plant does that its design's model does not."""
        plant = self._settings.plants[index]
        if plant.fmu and not plant.has_model:
            return "The design comes from a short simulation of the FMU; go by the measured figures"
        if not plant.has_model:
            return "With no model, only input_limit says how large u gets; set it"
        if plant.is_opaque:
            return (
                "The design is for the model, and the plant may differ from it; make the model, "
                "its disturbance and initial_state match the plant, or go by the measured figures"
            )
        if self._saturates(index) and plant.has_own_control:
            return (
                "Its input saturates, and the prediction leaves out how noise acts on it then; "
                "widen input_limit, lower the control's gains, or raise controller.power"
            )
        if self._saturates(index):
            return (
                "Its input saturates, which the design leaves out; "
                "widen input_limit, or raise r so that the design asks for less"
            )
        if plant.control_function:
            return (
                f"The design comes from a short simulation of {plant.control_function.name}, which "
                "can miss rare or slow behaviour; raise controller.power or controller.margin, "
                "or go by the measured figures alone"
            )
        if plant.law:
            return (
                f"The design is for v = k·x, not for the law {plant.law.name}; "
                "check how the law scales k·x, or go by the measured figures alone"
            )
        if plant.dynamics:
            return (
                f"The design takes {plant.dynamics.name} as linear; check any a and b against it, "
                f"and keep initial_state{', the reference' * bool(plant.setpoints)} and the "
                "disturbance within its linear range"
            )
        return None
