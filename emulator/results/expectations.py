"""Judge a run by its scenario's [[expect]] tables."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from wncs.emulator.scenario import plants_named, spans
from wncs.emulator.scenario.selectors import spans_text
from wncs.emulator.scenario.tables import Expectation
from wncs.emulator.support.wording import counted
from wncs.protocol.settings import Spans, covers

if TYPE_CHECKING:
    from wncs.emulator.results.result import RunResult


@dataclass(slots=True)
class _Tally:
    """What one plant did in some rounds."""

    modes: Counter[str] = field(default_factory=Counter)
    first_round_in: dict[str, int] = field(default_factory=dict)
    firings: Counter[str] = field(default_factory=Counter)
    remote_symbols: int = 0
    cost: float = 0.0
    retries: int = 0
    trips: int = 0
    first_trip_round: int | None = None

    def add(self, event: dict[str, Any]) -> None:
        if event["event"] == "fault":
            self.firings[event["fault"]] += 1
            return
        self.modes[event["mode"]] += 1
        self.first_round_in.setdefault(event["mode"], event["round"])
        if event["mode"] == "offline":
            return
        self.retries += max(0, event["attempts"] - 1)
        if event["tripped"]:
            self.trips += 1
            if self.first_trip_round is None:
                self.first_trip_round = event["round"]
        if event["mode"] == "remote" and event["live_symbols"]:
            self.remote_symbols += event["live_symbols"]
            self.cost += (event["cost"] - self.cost) * (event["live_symbols"] / self.remote_symbols)


class _Reading(NamedTuple):
    """One condition on one plant. Of several, the one with the least `room` is shown."""

    passed: bool
    room: float
    measured: float | None
    text: str


def judge(result: RunResult) -> list[dict[str, Any]]:
    """A verdict for each condition of each [[expect]], which every plant it names must meet."""
    scenario, names = result.scenario, result.plant_names
    tallies = _tally(result, {spans(expectation.rounds) for expectation in scenario.expect})
    verdicts = []
    for number, expectation in enumerate(scenario.expect, 1):
        chosen = list(names)
        if expectation.plant is not None:
            chosen = [names[index] for index in plants_named(scenario, expectation.plant)]
        selection = tallies[spans(expectation.rounds)]
        plants = {name: selection[name] for name in chosen}
        for condition, wanted in expectation:
            if wanted is not None and condition not in ("plant", "rounds"):
                verdict = _verdict(expectation, condition, wanted, plants)
                verdicts.append({"expect": number, "condition": condition} | verdict)
    return verdicts


def _tally(
    result: RunResult, selections: set[Spans | None]
) -> dict[Spans | None, defaultdict[str, _Tally]]:
    tallies = {selection: defaultdict[str, _Tally](_Tally) for selection in selections}
    current, counting = -1, []
    for event in result.iter_events("plant_round", "fault"):
        if event["round"] != current:
            current = event["round"]
            counting = [plants for rounds, plants in tallies.items() if covers(rounds, current)]
        for plants in counting:
            plants[event["plant"]].add(event)
    return tallies


def _verdict(
    expectation: Expectation, condition: str, wanted: Any, plants: dict[str, _Tally]
) -> dict[str, Any]:
    plant = None
    if condition == "fired":
        count = sum(tally.firings[wanted] for tally in plants.values())
        worst = _Reading(count > 0, count, count, f"it fired {counted(count, 'time')}")
        found = worst.text
    else:
        readings = {name: _read(condition, wanted, tally) for name, tally in plants.items()}
        plant, worst = min(readings.items(), key=lambda item: (item[1].passed, item[1].room))
        found = worst.text
        if len(plants) > 1:
            failed = sum(not reading.passed for reading in readings.values())
            among = f"{failed} of {len(plants)} failed" if failed else f"all {len(plants)} passed"
            found += f" ({among}; this is {plant})"
    return {
        "passed": worst.passed,
        "plant": plant,
        "wanted": wanted,
        "measured": worst.measured,
        "text": f"{_scope(expectation, plants)}: wanted {_wish(condition, wanted)}; {found}",
    }


def _read(condition: str, wanted: Any, tally: _Tally) -> _Reading:
    rounds = tally.modes.total()
    if not rounds:
        return _unmeasured("none of those rounds finished")
    if condition == "mode":
        return _read_mode(wanted, tally)
    if tally.modes["offline"] == rounds:
        return _unmeasured("it was offline throughout")
    end, measure = condition.split("_")
    if measure == "cost" and not tally.remote_symbols:
        return _unmeasured("it was never remote, so it has no cost")
    measured = getattr(tally, measure)
    if condition == "max_cost" and tally.trips:
        # The cost leaves out self-control rounds, and whatever would have followed a trip.
        text = f"it tripped in round {tally.first_trip_round}, so its cost has no bound"
        return _unmeasured(text)
    room = wanted - measured if end == "max" else measured - wanted
    text = f"measured {_beside(measured, wanted)}"
    if measure == "cost" and tally.modes["remote"] < rounds:
        text += f" over {counted(tally.modes['remote'], 'remote round')} of {rounds}"
    return _Reading(room >= 0, room, measured, text)


def _read_mode(wanted: str, tally: _Tally) -> _Reading:
    rounds, matching = tally.modes.total(), tally.modes[wanted]
    text = f"it was {wanted} in {matching} of {counted(rounds, 'round')}"
    others = [(first, mode) for mode, first in tally.first_round_in.items() if mode != wanted]
    if others:
        first, mode = min(others)
        text += f", and {mode} first in round {first}"
    return _Reading(not others, matching - rounds, matching, text)


def _unmeasured(why: str) -> _Reading:
    return _Reading(False, float("-inf"), None, why)


def _scope(expectation: Expectation, plants: dict[str, _Tally]) -> str:
    scope = next(iter(plants)) if len(plants) == 1 else expectation.plant or "all plants"
    if (rounds := spans(expectation.rounds)) is None:
        return scope
    text = spans_text(rounds)
    return f"{scope}, {'round' if text.isdigit() else 'rounds'} {text}"


def _wish(condition: str, wanted: Any) -> str:
    if condition == "fired":
        return f"{wanted} to fire"
    if condition == "mode":
        return f"mode {wanted}"
    end, measure = condition.split("_")
    return f"{measure} {'at most' if end == 'max' else 'at least'} {wanted:.12g}"


def _beside(measured: float, wanted: float) -> str:
    """Short, unless rounding would hide which side of the bound it is on."""
    short = f"{measured:.6g}"
    return str(measured) if isinstance(measured, int) or float(short) == wanted else short
