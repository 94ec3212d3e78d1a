"""Judge each plant, and the power of all. Every threshold of a verdict is here."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from wncs.emulator.results.forecast import FAR, OVER_LIMIT, Forecast
from wncs.emulator.results.judge import causes
from wncs.emulator.results.judge.evidence import Evidence
from wncs.emulator.results.judge.findings import Cause, CauseKind, Finding, Grade, Symptom, Verdict
from wncs.emulator.results.judge.history import Outcome, RunHistory, history_of
from wncs.emulator.results.loop_phrases import is_unsettled
from wncs.emulator.results.result import RunResult
from wncs.emulator.results.step_responses import StepResponse
from wncs.emulator.results.summary import PlantSummary, Summary
from wncs.protocol.choices import Design

_FAILS_OVER_THEORY = 3.0
_RUNS_AWAY = 100.0  # over its remote or its predicted cost
_BRIEF = 0.25  # as a share of the rounds
_BY_A_BRIEF_FAULT = 30.0  # the power over its limit that fighting one off may take
_SPIKE_OVER_RMS = 10.0
_MOSTLY_SATURATED = 0.5
_FAILS_FROM = {
    CauseKind.START: math.inf,
    CauseKind.SATURATED: _RUNS_AWAY,
    CauseKind.SATURATED_CONTROL: _RUNS_AWAY,
}


class Peak(NamedTuple):
    """A plant's state of the largest magnitude."""

    value: float
    position: int
    state: int
    rms: float  # of that state over the run
    usual: float  # its median magnitude over the rounds, at the peak's symbol
    starts_displaced: bool

    @property
    def over_rms(self) -> float:
        return abs(self.value) / self.rms if self.rms else 0.0


class Judge:
    """Of a run that has ended or is still going. The history is asked for only if it is needed."""

    def __init__(
        self, summary: Summary, history: Callable[[], RunHistory], forecast: Forecast | None
    ) -> None:
        if forecast and len(forecast.settings.plants) != len(summary.plants):
            forecast = None  # the settings are those of another run
        self.summary, self.forecast, history = summary, forecast, functools.cache(history)
        self.plants = [Evidence(summary, i, history, forecast) for i in range(len(summary.plants))]

    @classmethod
    def of(cls, result: RunResult, history: RunHistory | None = None) -> Judge:
        forecast = Forecast(result._settings) if result._settings else None
        return cls(result._summary, lambda: history or history_of(result), forecast)

    def verdicts(self) -> list[Verdict]:
        return [self.verdict(index) for index in range(len(self.plants))]

    def verdict(
        self, index: int, peak: Peak | None = None, steps: Sequence[StepResponse] = ()
    ) -> Verdict:
        """The peak and the steps come from the trace, and can only add trouble."""
        if not self.summary.rounds:
            return Verdict(Grade.UNJUDGED, ())
        plant, figures = self.plants[index], self.summary.plants[index]
        if self.violations(index):
            broken = Finding(Symptom.VIOLATION, Grade.FAILED, Cause(CauseKind.VIOLATION))
            return Verdict(Grade.FAILED, (broken,), (math.inf,))  # all else may follow from it
        is_mostly_saturated = (figures.saturated_share or 0.0) >= _MOSTLY_SATURATED
        others = (
            (Symptom.UNSETTLED, Grade.STRAINED, any(map(is_unsettled, steps))),
            (Symptom.SATURATES, Grade(Grade.HELD + is_mostly_saturated), figures.saturated_share),
            (Symptom.SPIKED, Grade.STRAINED, peak and _is_spike(plant, peak)),
            (Symptom.FAULTS, Grade.HELD, plant.is_struck),
            (Symptom.HEAVY_TAILS, Grade.HELD, figures.heavy_tails and not figures.infinite_cost),
        )
        findings = (
            *(
                [Finding(Symptom.TRIPPED, Grade.FAILED, causes.of_trips(plant))]
                if figures.trips
                else ()
            ),
            *(_rounds_not_remote(plant) if figures.remote_rounds < self.summary.rounds else ()),
            *filter(None, [self.cost(index)]),
            *(Finding(symptom, grade) for symptom, grade, is_found in others if is_found),
        )
        grade = max((finding.grade for finding in findings), default=Grade.HELD)
        size = peak.over_rms if peak else figures.cost or 0.0
        return Verdict(grade, findings, (figures.trips, -figures.remote_rounds, size))

    def violations(self, index: int) -> list[str]:
        """Those of the invariants that concern this plant, or all plants."""
        names = (self.summary.plants[index].name, None)
        return [each.text for each in self.summary.violations if each.plant in names]

    def cost(self, index: int) -> Finding | None:
        """How the cost under remote control stands to its prediction, if it is not near it."""
        plant, figures = self.plants[index], self.summary.plants[index]
        if self.violations(index):
            return None
        if figures.infinite_cost:
            loss = plant.under_loss
            cause = causes.of_loss(loss) if loss.faults else causes.of_faults(plant)
            return Finding(Symptom.INFINITE_COST, Grade.FAILED, cause)
        if figures.cost is None or plant.is_part_of_a_course:
            return None
        if figures.predicted_cost is None and figures.served_share is None:
            return Finding(Symptom.UNPREDICTED, Grade.STRAINED)
        if not figures.predicted_cost or figures.cost_ratio is None:
            return None
        # One round near the edge of stability can decide the first ratio, but not the second.
        least, most = sorted((figures.cost / figures.predicted_cost, figures.cost_ratio))
        if least <= FAR and most >= 1 / FAR:
            return None
        is_sure = plant.is_beyond_chance(
            figures.cost_ratio, figures.cost_ratio_stderr, figures.remote_rounds
        )
        if most < 1 / FAR:
            cause = causes.of_faults(plant) or causes.of_shortfall(plant)
            return Finding(Symptom.LOW_COST, Grade.HELD, cause) if is_sure else None
        start_cost = self.forecast.costly_starts.get(index) if self.forecast else None
        if start_cost and not (plant.saturates and figures.cost > FAR * start_cost):
            cause = Cause(CauseKind.START)
        elif is_sure:
            cause = causes.of_high_cost(plant)
        else:
            return Finding(Symptom.UNSURE_COST, Grade.STRAINED)
        fails_from = _FAILS_FROM.get(cause.kind, _FAILS_OVER_THEORY) if cause else math.inf
        grade = Grade.FAILED if least >= fails_from else Grade.STRAINED
        return Finding(Symptom.HIGH_COST, grade, cause)

    def excess_power(self) -> tuple[list[int], Cause | None] | None:
        """If the mean power is over its limit, the plants that took it, and why."""
        run, forecast = self.summary, self.forecast
        if not forecast or run.power_w is None:
            return None
        limit_w = forecast.settings.controller.power_w
        is_manual = forecast.settings.controller.design is Design.MANUAL
        plant = max(self.plants, key=lambda each: _excess_energy(each.figures, is_manual))
        if run.power_w <= OVER_LIMIT * limit_w or plant.is_part_of_a_course:
            return None
        hungry, expected_w = forecast.power_hungry_starts()
        if plant.index in hungry and run.power_w <= FAR * expected_w:
            return hungry, Cause(CauseKind.START_POWER)
        error = run.power_stderr_w and run.power_stderr_w / limit_w
        if not plant.is_beyond_chance(run.power_w / limit_w, error, run.rounds):
            return None
        in_remote_rounds = math.fsum((p.power_w or 0.0) * p.remote_rounds for p in run.plants)
        unheard = [
            index
            for index, each in enumerate(run.plants)
            if each.self_control_rounds and each.header_attempts > each.remote_rounds
        ]
        if unheard and in_remote_rounds / run.rounds <= run.power_w / FAR:
            return unheard, Cause(CauseKind.MISHEARD_NACK)
        cause = causes.of_high_power(plant, is_manual)
        # The peak limit is how a user allows a plant to fight off a brief fault.
        if cause and cause.faults and forecast.settings.controller.peak_power_w is not None:
            is_brief = plant.history.power_ratios.blamed().rounds <= _BRIEF * run.rounds
            if is_brief and run.power_w <= _BY_A_BRIEF_FAULT * limit_w:
                return None
        return [plant.index], cause


def _excess_energy(plant: PlantSummary, is_manual: bool) -> float:
    share_w = 0.0 if is_manual else plant.allocated_power_w or 0.0
    return ((plant.power_w or 0.0) - share_w) * plant.remote_rounds


def _rounds_not_remote(plant: Evidence) -> Iterator[Finding]:
    figures, first = plant.figures, plant.history.first_rounds
    if Outcome.OFFLINE in first:
        yield Finding(Symptom.OFFLINE, Grade.FAILED)
    # In self-control, the design predicts a cost only for a plant that is stable by itself.
    idle = (first.get(outcome) for outcome in (Outcome.LEFT_OUT, Outcome.NO_PILOT))
    is_idle_predicted = any(each and each.predicted_cost is not None for each in idle)
    is_stable = is_idle_predicted or plant.is_stable
    grade = Grade.STRAINED if is_stable or figures.remote_rounds else Grade.FAILED
    if Outcome.LEFT_OUT in first and is_idle_predicted:
        yield Finding(Symptom.NEEDS_NO_CONTROL, Grade.HELD)
    elif Outcome.LEFT_OUT in first:
        lacks_power = plant.forecast and plant.index in plant.forecast.selected_by_power
        yield Finding(Symptom.NO_POWER if lacks_power else Symptom.LEFT_OUT, grade)
    if Outcome.NO_PILOT in first:
        yield Finding(Symptom.NO_PILOT, grade)
    if Outcome.HANDSHAKE_FAILED in first:
        yield Finding(Symptom.HANDSHAKE_FAILED, grade)
    is_far = figures.cost and (figures.self_control_cost or 0.0) > _RUNS_AWAY * figures.cost
    if is_far and not (is_stable or figures.trips):  # its trip limit is very high
        yield Finding(Symptom.RAN_AWAY, Grade.FAILED)


def _is_spike(plant: Evidence, peak: Peak) -> bool:
    """A peak on the way from the initial state, or to a reference, is none."""
    figures = plant.figures
    if figures.trips or peak.over_rms < _SPIKE_OVER_RMS:
        return False
    # On a shared medium, the state grows until the plant's first slot.
    if plant.has_unpredicted_start and figures.served_share is None:
        return peak.position > 0
    is_disturbed = plant.is_struck or figures.remote_rounds < plant.run.rounds
    has_course = peak.starts_displaced or figures.reference
    return not has_course or (is_disturbed and peak.usual <= abs(peak.value) / 2)
