"""A plant's verdict and its figures, in the sentences of its card."""

from __future__ import annotations

from collections.abc import Iterator

from wncs.emulator.report.analysis import Analysis
from wncs.emulator.report.markup import Content, Markup, link
from wncs.emulator.report.phrases import at_moment, shortened, times
from wncs.emulator.report.trips import cause_of_trips, crossing, lead_in
from wncs.emulator.results.judge.findings import Cause, CauseKind, Finding, Symptom, fault_names
from wncs.emulator.results.judge.history import Outcome, PlantHistory
from wncs.emulator.results.loop_phrases import is_unsettled, saturation, step_figures, step_name
from wncs.emulator.results.summary import CONDITIONAL_INTERVAL, PlantSummary
from wncs.emulator.support.wording import counted, listed, number, percent

_MOST_STEPS = 3


def sentences(run: Analysis, index: int) -> Iterator[Content]:
    plant, history = run.judge.plants[index].figures, run.judge.plants[index].history
    found = {finding.symptom: finding for finding in run.verdicts[index].findings}
    if broken := found.get(Symptom.VIOLATION):
        yield f"{broken.cause}."
        yield from (f"The invariant {text}." for text in run.judge.violations(index))
    if (trip := history.first_trip) and Symptom.TRIPPED in found:
        when = _link(run, index, trip.round, trip.symbol, lead_in(run, index, trip))
        first, what = "first " * (plant.trips > 1), crossing(run, index, trip)
        what = f"That time {what}" if first else f"{what[0].upper()}{what[1:]}"
        yield f"It tripped {times(plant.trips)}, {first}", when, f". {what}."
        if cause := cause_of_trips(run, index):
            yield _before_trip(run, index, cause)
    yield from _rounds_not_remote(history)
    if plant.self_control_cost is not None and not plant.trips:
        yield f"In self-control its cost was {number(plant.self_control_cost)}."
    if plant.cost is not None:
        finding, told = run.judge.cost(index), cause_of_trips(run, index)
        if finding and str(finding.cause) == str(told):
            finding = finding._replace(cause=None)
        yield _cost(plant, plant.cost, finding)
    if plant.remote_rounds and plant.self_control_rounds and plant.overall_cost is not None:
        yield f"Over all rounds its cost was {number(plant.overall_cost)}."
    if plant.served_share:
        yield f"It had a slot in {percent(plant.served_share)} of the symbols."
    steps = run.steps[index]
    for step in (list(filter(is_unsettled, steps)) or steps)[:_MOST_STEPS]:
        yield f"Step of {step_name(plant, step)}: {step_figures(step)}."
    if text := saturation(plant):
        yield f"{text.capitalize()}."
    if Symptom.SPIKED in found and run.states:
        peak = run.states.peaks[index]
        name = f"state x[{peak.state}]" if plant.states > 1 else "state"
        size = f"{number(peak.value)}, {peak.over_rms:,.0f} times its root mean square"
        round_index, symbol = divmod(peak.position, run.summary.symbols)
        yield f"Its {name} spiked to {size}, ", _link(run, index, round_index, symbol, symbol), "."
    if firings := history.firings.most_common():
        fired = [f"{name} ({kind}, {target}) {times(n)}" for (name, kind, target), n in firings]
        yield f"Faults struck it: {listed(fired)}."
    rejections = (plant.crc_failures, "with a bad CRC"), (plant.auth_failures, "as not authentic")
    if rejected := [f"{counted(count, 'header')} {why}" for count, why in rejections if count]:
        yield f"Its actuator rejected {listed(rejected)}."
    if Symptom.HEAVY_TAILS in found:
        yield "Its state has heavy tails: the measured cost settles slowly and has no error bar."


def _link(run: Analysis, index: int, round_index: int, symbol: int, since: int) -> Markup:
    text = at_moment(round_index, symbol, run.slot_s)
    return link(text, run.summary.plants[index].name, round_index, symbol, since)


def _before_trip(run: Analysis, index: int, cause: Cause) -> Content:
    if cause.kind is not CauseKind.TRIP_AFTER_FAULTS or not cause.onset:
        return f"{cause}."
    opening = "Before that" if run.summary.plants[index].trips == 1 else "Before it tripped"
    likeliest, others = cause.faults[:1], cause.faults[1:]
    when = _link(run, index, *cause.onset, cause.onset.symbol)
    ending = f". So did {fault_names(others)}." if others else "."
    return f"{opening}, {fault_names(likeliest)} struck it, ", when, ending


def _rounds_not_remote(history: PlantHistory) -> Iterator[str]:
    total = history.rounds.total()
    for outcome, first in sorted(history.first_rounds.items()):
        count, when = history.rounds[outcome], f"round {first.round}"
        if count == total > 1:
            when = f"all {total:,} rounds"
        elif count > 1:
            when = f"{count:,} of {total:,} rounds, first in {when}"
        reason = shortened(first.reason or "")
        if outcome is Outcome.LEFT_OUT:
            yield f"Left out in {when}: {reason}."
        elif outcome > Outcome.LEFT_OUT:
            mode = "Offline" if outcome is Outcome.OFFLINE else "In self-control"
            yield f"{mode} in {when}. {reason[:1].upper()}{reason[1:]}."


def _cost(plant: PlantSummary, cost: float, finding: Finding | None) -> str:
    measured, predicted = f"Under remote control its cost was {number(cost)}", plant.predicted_cost
    if finding and finding.symptom is Symptom.INFINITE_COST:
        why = f" {finding.cause}." if finding.cause else ""
        return f"{measured}, by chance: at this loss its cost is infinite.{why}"
    if predicted is None and plant.served_share is not None:
        return f"{measured}; with no disturbance, a scheduler's design predicts none."
    if predicted is None:
        return f"{measured}; theory predicts no finite cost for it."
    if not predicted:
        return f"{measured}; theory predicts 0 once it has settled."
    if finding:
        text = f"{measured}, {number(cost / predicted, 2)} times the {number(predicted)} of theory"
        text += ", which may be chance" * (finding.symptom is Symptom.UNSURE_COST)
        return f"{text}. {finding.cause}." if finding.cause else f"{text}."
    spread = f"\xa0±\xa0{number(2 * plant.cost_stderr, 2)}" if plant.cost_stderr else ""
    text = f"{measured}{spread}; theory predicts {number(predicted)}."
    return f"{text} {CONDITIONAL_INTERVAL}" if spread and plant.gain_varied else text
