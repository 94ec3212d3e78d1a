"""Judge each plant: whether it held, and why."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from wncs.emulator.report.event_index import EventIndex, Outcome
from wncs.emulator.report.phrases import moment, shortened, times
from wncs.emulator.report.plant_facts import PlantFacts
from wncs.emulator.report.states import Peak, States
from wncs.emulator.results.loop_phrases import (
    is_hidden_by_noise,
    saturation,
    step_figures,
    step_name,
)
from wncs.emulator.results.step_responses import StepResponse
from wncs.emulator.results.summary import CONDITIONAL_INTERVAL
from wncs.emulator.support.wording import counted, listed, number, percent

ABOVE_THEORY = 1.5
FAR_ABOVE_THEORY = 3.0
SPIKE_OVER_RMS = 10.0
DIVERGED_OVER_REMOTE = 100.0
MOSTLY_SATURATED = 0.5

_MOST_STEPS = 3

_SELF_CONTROL_CAUSES = {
    Outcome.LEFT_OUT: ("left out for power", "Left out"),
    Outcome.NO_PILOT: ("pilot lost", "In self-control"),
    Outcome.HANDSHAKE_FAILED: ("handshake failed", "In self-control"),
}


class Grade(IntEnum):
    UNJUDGED = 0
    HELD = 1
    STRAINED = 2
    FAILED = 3


class Finding(NamedTuple):
    grade: Grade
    cause: str  # a short label by which plants are grouped; "" if nothing is wrong
    text: str


class Verdict(NamedTuple):
    grade: Grade
    findings: list[Finding]
    severity: float  # orders the plants of one grade

    @property
    def causes(self) -> tuple[str, ...]:
        return tuple(finding.cause for finding in self.findings if finding.cause)


def judge_plant(
    index: int,
    summary: dict[str, Any],
    event_index: EventIndex,
    states: States | None,
    facts: PlantFacts,
    steps: Sequence[StepResponse],
) -> Verdict:
    if not len(event_index.rounds):
        return Verdict(Grade.UNJUDGED, [Finding(Grade.UNJUDGED, "", "No round finished.")], 0.0)
    assessment = _PlantAssessment(index, summary, event_index, states, facts)
    findings = [
        *assessment.trips(),
        *assessment.offline_rounds(),
        *assessment.self_control_rounds(),
        *assessment.divergence(),
        *assessment.cost(),
        *assessment.slots(),
        *assessment.steps(steps),
        *assessment.saturation(),
        *assessment.spike(),
        *assessment.faults_and_remarks(),
    ]
    grade = max((finding.grade for finding in findings), default=Grade.HELD)
    return Verdict(grade, findings, assessment.crest_factor + summary["trips"])


class _PlantAssessment:
    def __init__(
        self,
        index: int,
        summary: dict[str, Any],
        event_index: EventIndex,
        states: States | None,
        facts: PlantFacts,
    ) -> None:
        self.index, self.summary, self.event_index = index, summary, event_index
        self.states, (self.is_stable, self.predicts_start) = states, facts
        self.rounds = event_index.plant_rounds[:, index]
        self.outcomes = np.bincount(self.rounds["outcome"], minlength=len(Outcome)).tolist()
        self.peak = states.peaks[index] if states else None
        self.starts_displaced = bool(states and states.values[0, states.columns[index]].any())
        self.shares_slots = summary.get("served_share") is not None
        self.crest_factor = (
            abs(self.peak.value) / self.peak.rms if self.peak and self.peak.rms else 0
        )

    def trips(self) -> Iterator[Finding]:
        if trips := self.event_index.trips.get(self.index):
            trip = self.event_index.first_trips[self.index]
            first = f"{'first ' * (len(trips) > 1)}in {moment(trip.round, trip.symbol)}"
            text = f"Its state ran into the trip limit {times(len(trips))}, {first}."
            yield Finding(Grade.FAILED, "tripped", text)

    def offline_rounds(self) -> Iterator[Finding]:
        if self.outcomes[Outcome.OFFLINE]:
            yield Finding(
                Grade.FAILED, "node lost", self._describe_rounds("Offline", Outcome.OFFLINE)
            )

    def self_control_rounds(self) -> Iterator[Finding]:
        for outcome, (cause, opening) in _SELF_CONTROL_CAUSES.items():
            if not self.outcomes[outcome]:
                continue
            text = self._describe_rounds(opening, outcome)
            predictions = self.rounds["predicted_cost"][self.rounds["outcome"] == outcome]
            if outcome is Outcome.LEFT_OUT:
                if not np.isnan(predictions).any():
                    yield Finding(Grade.HELD, "stable without control", text)
                    continue
                if not self.event_index.first_reasons[self.index, outcome].startswith("needs"):
                    cause = "left out"
            is_tolerable = self.is_stable or self.summary["remote_rounds"]
            yield Finding(Grade.STRAINED if is_tolerable else Grade.FAILED, cause, text)

    def divergence(self) -> Iterator[Finding]:
        """Detect a plant that diverged in self-control but stayed below a very high trip limit."""
        idle, remote = self.summary["self_control_cost"], self.summary["cost"]
        if idle is None or self.summary["trips"]:
            return
        text = f"In self-control its cost was {number(idle)}."
        may_diverge = not self.is_stable and np.isnan(self.rounds["predicted_cost"]).any()
        if may_diverge and remote and idle > DIVERGED_OVER_REMOTE * remote:
            yield Finding(Grade.FAILED, "ran away in self-control", text)
        else:
            yield Finding(Grade.HELD, "", text)

    def cost(self) -> Iterator[Finding]:
        cost, predicted = self.summary["cost"], self.summary["predicted_cost"]
        if cost is None:
            return
        measured = f"Under remote control its cost was {number(cost)}"
        if not predicted:
            if predicted is None and self.shares_slots:
                text = f"{measured}; with no disturbance, a scheduler's design predicts none."
                yield Finding(Grade.HELD, "", text)
            elif predicted is None:
                text = f"{measured}; theory predicts no finite cost for it."
                yield Finding(Grade.STRAINED, "no finite cost predicted", text)
            else:
                yield Finding(Grade.HELD, "", f"{measured}; theory predicts 0 once it has settled.")
            return
        ratio, error = cost / predicted, self.summary["cost_stderr"]
        if ratio < ABOVE_THEORY or (
            ratio < FAR_ABOVE_THEORY and cost - predicted < 2 * (error or 0)
        ):
            spread = f"\xa0±\xa0{number(2 * error, 2)}" if error else ""
            text = f"{measured}{spread}; theory predicts {number(predicted)}."
            if error and self.summary.get("gain_varied"):
                text += f" {CONDITIONAL_INTERVAL}"
            yield Finding(Grade.HELD, "", text)
            return
        text = f"{measured}, {number(ratio, 2)} times the {number(predicted)} of theory."
        cause = "cost far above theory" if ratio >= FAR_ABOVE_THEORY else "cost above theory"
        is_explained = self.summary["heavy_tails"]
        if self.summary.get("saturated_share"):
            text += " Its input saturates, which can cost more than theory allows for."
            is_explained = True
        elif self.starts_displaced and not self.predicts_start:
            text += " It starts away from rest, which theory leaves out."
            is_explained = True
        # Heavy tails, saturation or a transient explain a high cost only where no fault could.
        failed = ratio >= FAR_ABOVE_THEORY and (
            not is_explained or self.index in self.event_index.faults
        )
        yield Finding(Grade.FAILED if failed else Grade.STRAINED, cause, text)

    def slots(self) -> Iterator[Finding]:
        if share := self.summary.get("served_share"):
            yield Finding(Grade.HELD, "", f"It had a slot in {percent(share)} of the symbols.")

    def steps(self, steps: Sequence[StepResponse]) -> Iterator[Finding]:
        unsettled = [
            step
            for step in steps
            if step["repeats"] and step["settling_time_s"] is None and not is_hidden_by_noise(step)
        ]
        for place, step in enumerate((unsettled or steps)[:_MOST_STEPS]):
            text = f"Step of {step_name(self.summary, step)}: {step_figures(step)}."
            grade = Grade.STRAINED if unsettled else Grade.HELD
            yield Finding(grade, "does not settle" if unsettled and not place else "", text)

    def saturation(self) -> Iterator[Finding]:
        if text := saturation(self.summary):
            is_mostly = self.summary["saturated_share"] >= MOSTLY_SATURATED
            yield Finding(
                Grade.STRAINED if is_mostly else Grade.HELD, "saturates", f"{text.capitalize()}."
            )

    def spike(self) -> Iterator[Finding]:
        peak = self.peak
        if peak is None or self.summary["trips"] or self.crest_factor < SPIKE_OVER_RMS:
            return
        if not self._is_transient(peak):
            name = f"state x[{peak.state}]" if self.summary["states"] > 1 else "state"
            size = f"{number(peak.value)}, {self.crest_factor:,.0f} times its root mean square"
            when = moment(*divmod(peak.position, self.event_index.symbols))
            yield Finding(
                Grade.STRAINED, "state spiked", f"Its {name} spiked to {size}, in {when}."
            )

    def _is_transient(self, peak: Peak) -> bool:
        """Whether the peak is part of the way from the initial state, or to a reference."""
        # On a shared medium, the state grows until the plant's first slot.
        if not (self.predicts_start or self.shares_slots):
            return self.starts_displaced and not peak.position
        if not (self.starts_displaced or self.summary.get("reference")):
            return False
        if self.index not in self.event_index.faults and self.summary["remote_rounds"] == len(
            self.rounds
        ):
            return True
        assert self.states
        symbols, column = self.event_index.symbols, self.states.columns[self.index][peak.state]
        in_each_round = abs(self.states.values[peak.position % symbols :: symbols, column])
        return bool(np.median(in_each_round) > abs(peak.value) / 2)

    def faults_and_remarks(self) -> Iterator[Finding]:
        if faults := self.event_index.faults.get(self.index):
            fired = listed([f"{name} {times(count)}" for name, count in faults.most_common()])
            yield Finding(Grade.HELD, "faults", f"Faults struck it: {fired}.")
        rejected = [
            f"{counted(self.summary[key], 'header')} {why}"
            for key, why in (
                ("crc_failures", "with a bad CRC"),
                ("auth_failures", "as not authentic"),
            )
            if self.summary[key]
        ]
        if rejected:
            yield Finding(Grade.HELD, "", f"Its actuator rejected {listed(rejected)}.")
        if self.summary["heavy_tails"]:
            text = (
                "Its state has heavy tails: the measured cost settles slowly and has no error bar."
            )
            yield Finding(Grade.HELD, "heavy tails", text)

    def _describe_rounds(self, opening: str, outcome: Outcome) -> str:
        count, total = self.outcomes[outcome], len(self.rounds)
        first = int((self.rounds["outcome"] == outcome).argmax())
        when = f"round {first}"
        if count == total > 1:
            when = f"all {total:,} rounds"
        elif count > 1:
            when = f"{count:,} of {total:,} rounds, first in round {first}"
        reason = shortened(self.event_index.first_reasons[self.index, outcome])
        if reason.startswith("needs"):
            reason = f"it {reason}"
        return f"{opening} in {when}. {reason[:1].upper()}{reason[1:]}."
