"""Judge a run by its scenario's [[expect]] tables."""

from __future__ import annotations

import functools
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from wncs.emulator.results.events import OFFLINE, REMOTE, FaultFired, PlantRound, RoundEnded
from wncs.emulator.results.summary import ExpectationResult
from wncs.emulator.results.timing_limits import TimingTotals
from wncs.emulator.scenario import plants_named, spans
from wncs.emulator.scenario.tables import TIMING_LIMITS, Expectation
from wncs.emulator.scenario.values.selectors import spans_text
from wncs.emulator.scenario.values.units import parse_duration
from wncs.emulator.support.wording import counted, microseconds
from wncs.protocol.settings import Spans, covers

if TYPE_CHECKING:
    from wncs.emulator.results.result import RunResult


@dataclass(slots=True)
class _PlantTotals:
    """What one plant did in some rounds."""

    modes: Counter[str] = field(default_factory=Counter)
    first_round_in: dict[str, int] = field(default_factory=dict)
    firings: Counter[str] = field(default_factory=Counter)
    remote_symbols: int = 0
    cost: float = 0.0
    retries: int = 0
    trips: int = 0
    first_trip_round: int | None = None

    def add(self, event: PlantRound | FaultFired) -> None:
        if isinstance(event, FaultFired):
            self.firings[event.fault] += 1
            return
        self.modes[event.mode] += 1
        self.first_round_in.setdefault(event.mode, event.round)
        if event.mode == OFFLINE:
            return
        self.retries += max(0, event.attempts - 1)
        if event.tripped:
            self.trips += 1
            if self.first_trip_round is None:
                self.first_trip_round = event.round
        if event.mode == REMOTE and event.live_symbols and event.cost is not None:
            self.remote_symbols += event.live_symbols
            self.cost += (event.cost - self.cost) * (event.live_symbols / self.remote_symbols)


class _Check(NamedTuple):
    """One condition on one plant. Of several, the one with the least `margin` is shown."""

    passed: bool
    margin: float
    measured: float | None
    text: str


def judge(result: RunResult) -> list[ExpectationResult]:
    """A verdict for each condition of each [[expect]], which every plant it names must meet."""
    scenario, names = result.scenario, result.plant_names
    totals_by_rounds = _sum_events(
        result, {spans(expectation.rounds) for expectation in scenario.expect}
    )
    timing_in, verdicts = functools.cache(functools.partial(_sum_timing, result)), []
    for number, expectation in enumerate(scenario.expect, 1):
        chosen = list(names)
        if expectation.plant is not None:
            chosen = [names[index] for index in plants_named(scenario, expectation.plant)]
        selection = totals_by_rounds[spans(expectation.rounds)]
        plants = {name: selection[name] for name in chosen}
        for condition, wanted in expectation:
            if wanted is None or condition in ("plant", "rounds"):
                continue
            if condition in TIMING_LIMITS:
                timing = timing_in(spans(expectation.rounds))
                verdicts.append(_timing_verdict(number, expectation, condition, wanted, timing))
            else:
                verdicts.append(_verdict(number, expectation, condition, wanted, plants))
    return verdicts


def _sum_events(
    result: RunResult, selections: set[Spans | None]
) -> dict[Spans | None, defaultdict[str, _PlantTotals]]:
    totals_by_rounds = {
        selection: defaultdict[str, _PlantTotals](_PlantTotals) for selection in selections
    }
    current, counting = -1, []
    events: Iterator[PlantRound | FaultFired] = result._events(PlantRound, FaultFired)
    for event in events:
        if event.round != current:
            current = event.round
            counting = [
                plants for rounds, plants in totals_by_rounds.items() if covers(rounds, current)
            ]
        for plants in counting:
            plants[event.plant].add(event)
    return totals_by_rounds


def _sum_timing(result: RunResult, rounds: Spans | None) -> TimingTotals:
    totals = TimingTotals(result._summary.symbols)
    for event in result._events(RoundEnded):
        if covers(rounds, event.round):
            totals.add(event)
    return totals


def _verdict(
    number: int,
    expectation: Expectation,
    condition: str,
    wanted: Any,
    plants: dict[str, _PlantTotals],
) -> ExpectationResult:
    plant = None
    if condition == "fired":
        count = sum(totals.firings[wanted] for totals in plants.values())
        worst = _Check(count > 0, count, count, f"it fired {counted(count, 'time')}")
        found = worst.text
    else:
        checks = {name: _check(condition, wanted, totals) for name, totals in plants.items()}
        plant, worst = min(checks.items(), key=lambda item: (item[1].passed, item[1].margin))
        found = worst.text
        if len(plants) > 1:
            failed = sum(not check.passed for check in checks.values())
            among = f"{failed} of {len(plants)} failed" if failed else f"all {len(plants)} passed"
            found += f" ({among}; this is {plant})"
    return ExpectationResult(
        expect=number,
        condition=condition,
        passed=worst.passed,
        plant=plant,
        wanted=wanted,
        measured=worst.measured,
        text=f"{_scope(expectation, plants)}: wanted {_wanted_text(condition, wanted)}; {found}",
    )


def _timing_verdict(
    number: int, expectation: Expectation, condition: str, wanted: Any, totals: TimingTotals
) -> ExpectationResult:
    if condition == "max_loop_time":
        bound, wanted = f"a loop time of at most {wanted}", parse_duration(wanted)
        check = _check_loop_time(wanted, totals)
    else:
        bound = f"at most {counted(wanted, 'late slot')} in a row"
        check = _check_late_runs(wanted, totals)
    return ExpectationResult(
        expect=number,
        condition=condition,
        passed=check.passed,
        plant=None,
        wanted=wanted,
        measured=check.measured,
        text=f"{_with_rounds('the loop', expectation)}: wanted {bound}; {check.text}",
    )


def _check_loop_time(wanted_s: float, totals: TimingTotals) -> _Check:
    if totals.broken_round is not None:
        return _unmeasured(f"round {totals.broken_round} broke, so its loop time has no bound")
    if totals.worst_loop_us is None:
        return _unmeasured("the local engine times no loop; use --engine zmq or shm")
    worst_s = round(1e3 * totals.worst_loop_us) / 1e9
    text = (
        f"the worst took {microseconds(totals.worst_loop_us)}, in round {totals.worst_loop_round}"
    )
    return _Check(worst_s <= wanted_s, wanted_s - worst_s, worst_s, text)


def _check_late_runs(wanted: int, totals: TimingTotals) -> _Check:
    if not totals.late_runs.slots:
        return _unmeasured("the run was not paced, so no slot was due; add --pace")
    longest = totals.late_runs.longest
    text = f"measured {longest:,}" + f", ending in round {totals.longest_run_round}" * bool(longest)
    return _Check(longest <= wanted, wanted - longest, longest, text)


def _check(condition: str, wanted: Any, totals: _PlantTotals) -> _Check:
    rounds = totals.modes.total()
    if not rounds:
        return _unmeasured("none of those rounds finished")
    if condition == "mode":
        return _check_mode(wanted, totals)
    if totals.modes[OFFLINE] == rounds:
        return _unmeasured("it was offline throughout")
    end, measure = condition.split("_")
    if measure == "cost" and not totals.remote_symbols:
        return _unmeasured("it was never remote, so it has no cost")
    measured = getattr(totals, measure)
    if condition == "max_cost" and totals.trips:
        # The cost leaves out self-control rounds, and whatever would have followed a trip.
        text = f"it tripped in round {totals.first_trip_round}, so its cost has no bound"
        return _unmeasured(text)
    margin = wanted - measured if end == "max" else measured - wanted
    text = f"measured {_measured_text(measured, wanted)}"
    if measure == "cost" and totals.modes[REMOTE] < rounds:
        text += f" over {counted(totals.modes[REMOTE], 'remote round')} of {rounds}"
    return _Check(margin >= 0, margin, measured, text)


def _check_mode(wanted: str, totals: _PlantTotals) -> _Check:
    rounds, matching = totals.modes.total(), totals.modes[wanted]
    text = f"it was {wanted} in {matching} of {counted(rounds, 'round')}"
    others = [(first, mode) for mode, first in totals.first_round_in.items() if mode != wanted]
    if others:
        first, mode = min(others)
        text += f", and {mode} first in round {first}"
    return _Check(not others, matching - rounds, matching, text)


def _unmeasured(why: str) -> _Check:
    return _Check(False, float("-inf"), None, why)


def _scope(expectation: Expectation, plants: dict[str, _PlantTotals]) -> str:
    scope = next(iter(plants)) if len(plants) == 1 else expectation.plant or "all plants"
    return _with_rounds(scope, expectation)


def _with_rounds(scope: str, expectation: Expectation) -> str:
    if (rounds := spans(expectation.rounds)) is None:
        return scope
    text = spans_text(rounds)
    return f"{scope}, {'round' if text.isdigit() else 'rounds'} {text}"


def _wanted_text(condition: str, wanted: Any) -> str:
    if condition == "fired":
        return f"{wanted} to fire"
    if condition == "mode":
        return f"mode {wanted}"
    end, measure = condition.split("_")
    return f"{measure} {'at most' if end == 'max' else 'at least'} {wanted:.12g}"


def _measured_text(measured: float, wanted: float) -> str:
    """Format `measured` to six digits, or in full if rounding would make it equal the bound."""
    short = f"{measured:.6g}"
    return str(measured) if isinstance(measured, int) or float(short) == wanted else short
