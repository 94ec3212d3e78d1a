"""What `wncs run` prints when a run is over."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from operator import attrgetter
from typing import TYPE_CHECKING

from rich.console import Console
from rich.text import Text

from wncs.emulator.results.judge.findings import Grade, Verdict, ending, worst_first
from wncs.emulator.results.judge.verdicts import Judge
from wncs.emulator.results.loop_phrases import saturation, step_figures, step_name
from wncs.emulator.results.summary import (
    CONDITIONAL_INTERVAL,
    ExpectationResult,
    FaultSummary,
    PlantSummary,
    Summary,
    Timing,
)
from wncs.emulator.support.wording import (
    counted,
    listed,
    microseconds,
    number,
    percent,
    quantity,
)
from wncs.emulator.terminal.console import plain
from wncs.emulator.terminal.page import LABEL_WIDTH, Item, Page

if TYPE_CHECKING:
    from wncs.emulator.results.result import RunResult


_ALL_PLANTS_UP_TO = 30
_PLANTS_OF_MANY = 15
_MOST_STEPS = 6
_STYLES = {Grade.HELD: "green", Grade.STRAINED: "yellow", Grade.FAILED: "red"}
_DISTRIBUTIONS = ("loop", "lateness", "jitter", "handshake", "gap")
_QUANTILES = {"median": "median", "p99": "99%", "p999": "99.9%", "worst": "worst"}


def print_outcome(console: Console, result: RunResult, already_shown: Collection[str] = ()) -> None:
    """Print the outcome, without the warnings that are `already_shown` on this screen."""
    page, summary = Page(console), result._summary
    grade, words = ending(summary)
    page.line(f"{words}: {_outline(summary)}", f"bold {_STYLES[grade]}")
    if summary.rounds:
        page.line()
        _plants(page, summary.plants, summary.rounds, Judge.of(result).verdicts())
        page.items("saturated", _saturation(summary.plants), most=4)
        page.items("steps", _steps(result))
        faults = sorted(summary.faults, key=lambda fault: fault.fired > 0)
        page.items("faults", map(_fault, faults))
    expectations = sorted(summary.expectations, key=lambda each: each.passed)
    page.items("expected", map(_expectation, expectations))
    page.items(
        "warnings", [(text, "yellow") for text in summary.warnings if text not in already_shown]
    )
    if summary.rounds:
        _timing(page, summary.timing)
        print_fact(console, "digest", summary.digest)


def print_fact(console: Console, label: str, value: object) -> None:
    """A line that is never broken, so that it can be copied."""
    console.print(Text.assemble((f"{label:{LABEL_WIDTH}}", "bold"), plain(value)))


def _outline(summary: Summary) -> str:
    rounds = counted(summary.planned_rounds, "round")
    if summary.rounds != summary.planned_rounds:
        rounds = f"{summary.rounds:,} of {rounds}"
    return (
        f"{rounds} of {counted(summary.symbols, 'symbol')}, "
        f"{counted(len(summary.plants), 'plant')}, engine {summary.engine}, "
        f"seed {summary.seed}"
    )


def _plants(page: Page, plants: list[PlantSummary], rounds: int, verdicts: list[Verdict]) -> None:
    order = worst_first(verdicts)
    ranked = [plants[index] for index in order]
    shown = plants if len(plants) <= _ALL_PLANTS_UP_TO else ranked[:_PLANTS_OF_MANY]
    heading: tuple[str, ...] = ("plant", "mode", "cost", "predicted", "power", "attempts", "trips")
    rows = [heading, *(_plant_row(plant, rounds) for plant in shown)]
    if any(plant.served_share is not None for plant in plants):
        shares = ["served", *(percent(plant.served_share) for plant in shown)]
        rows = [(*row[:5], share, *row[5:]) for row, share in zip(rows, shares, strict=True)]
    if is_mixed := any(plant.remote_rounds and plant.self_control_rounds for plant in shown):
        costs = ["overall", *(number(plant.overall_cost) for plant in shown)]
        rows = [(*row, cost) for row, cost in zip(rows, costs, strict=True)]
    page.table(rows, {0, 1, 2})
    if is_mixed:
        page.line("Overall is the mean cost over all rounds, in any mode.", "dim")
    if any(plant.cost_stderr is not None for plant in shown):
        page.line("Cost is the mean over remote rounds, ± two standard errors.", "dim")
    if any(plant.cost_stderr is not None and plant.gain_varied for plant in shown):
        page.line(CONDITIONAL_INTERVAL, "dim")
    if len(shown) < len(plants):
        page.line(f"These are the {len(shown)} that fared worst; summary.json has all.", "dim")
    page.line()
    if len(shown) < len(plants):
        page.items("in all", _totals(plants, rounds))
    most = len(shown) if shown is plants else 4
    page.items("verdict", _in_trouble(ranked, [verdicts[index] for index in order]), most)
    page.items("with loss", _with_loss(ranked), most)
    page.items("left out", _left_out(ranked, rounds), most)
    page.items("caution", _missing_cost_notes(plants))
    page.items("headers", _rejected_headers(plants))


def _with_loss(plants: Sequence[PlantSummary]) -> Iterator[str]:
    for plant in plants:
        if cost := plant.predicted_cost_with_loss:
            yield f"{plant.name} costs {number(cost)} in theory; the prediction is for no loss"


def _in_trouble(plants: Sequence[PlantSummary], verdicts: Sequence[Verdict]) -> Iterator[Item]:
    """One line for all the plants that fared alike."""
    names = defaultdict(list)
    for plant, verdict in zip(plants, verdicts, strict=True):
        if verdict.grade > Grade.HELD:
            culprit = verdict.cause and verdict.cause.culprit
            names[
                verdict.grade, verdict.troubles + (f"; after {culprit}" if culprit else "")
            ].append(plant.name)
    for (grade, troubles), group in names.items():
        yield f"{listed(group)} {grade.words}: {troubles}", _STYLES[grade]


def _missing_cost_notes(plants: Sequence[PlantSummary]) -> Iterator[str]:
    """Why a cost, or its interval, is missing from the table."""
    # Where a cost was predicted, the design has warned of the heavy tails.
    if heavy := [p.name for p in plants if p.heavy_tails and p.cost_ratio is None]:
        yield f"{listed(heavy)}: heavy tails, so the cost converges slowly and has no interval"
    if early := [p.name for p in plants if p.remote_rounds and p.cost is None]:
        yield (
            f"{listed(early)}: no cost, as every remote round tripped before its payload; "
            'with run.between_rounds = "evolve" nothing controls a plant during the handshake'
        )


def _plant_row(plant: PlantSummary, rounds: int) -> tuple[str, ...]:
    cost = number(plant.cost)
    if plant.cost_stderr is not None:
        cost += f" ± {number(2 * plant.cost_stderr, 2)}"
    return (
        plant.name,
        _mode(plant, rounds),
        cost,
        "infinite" if plant.infinite_cost else number(plant.predicted_cost),
        quantity(plant.power_w, "W"),
        f"{plant.header_attempts:,}",
        f"{plant.trips:,}",
    )


def _mode(plant: PlantSummary, rounds: int) -> str:
    remote = plant.remote_rounds
    if not remote:
        return "self-control" if plant.self_control_rounds else "offline"
    if remote == rounds:
        return "remote"
    if rounds < 100:
        return f"remote {remote}/{rounds}"
    return f"remote {100 * remote // rounds or '<1'}%"


def _totals(plants: Sequence[PlantSummary], rounds: int) -> Iterator[str]:
    always = sum(plant.remote_rounds == rounds for plant in plants)
    never = sum(plant.remote_rounds == 0 for plant in plants)
    yield f"{always:,} always remote, {len(plants) - always - never:,} sometimes, {never:,} never"
    costs = [(p.cost, p.predicted_cost) for p in plants]
    if both := [(a, b) for a, b in costs if a is not None and b is not None]:
        cost, predicted = (sum(each) / len(both) for each in zip(*both, strict=True))
        yield f"mean cost {number(cost)}, predicted {number(predicted)}"
    attempts, trips = sum(p.header_attempts for p in plants), sum(p.trips for p in plants)
    yield f"{counted(attempts, 'header attempt')}, {counted(trips, 'trip')}"


def _left_out(plants: Sequence[PlantSummary], rounds: int) -> list[str]:
    """One line for all the plants that were left out alike."""
    names = defaultdict(list)
    for plant in plants:
        if plant.remote_rounds < rounds:
            names[_left_out_text(plant, rounds)].append(plant.name)
    return [f"{listed(group)}: {text}" for text, group in names.items()]


def _left_out_text(plant: PlantSummary, rounds: int) -> str:
    round_counts = {"self-control": plant.self_control_rounds, "offline": plant.offline_rounds}
    text = " and ".join(
        f"{mode} in {'every round' if count == rounds else counted(count, 'round')}"
        for mode, count in round_counts.items()
        if count
    )
    which = "last " if sum(round_counts.values()) > 1 else ""
    return f"{text}; {which}reason: {plant.reason}" if plant.reason else text


def _saturation(plants: Sequence[PlantSummary]) -> list[str]:
    most_first = sorted(plants, key=lambda plant: -(plant.saturated_share or 0.0))
    return [f"{plant.name}: {text}" for plant in most_first if (text := saturation(plant))]


def _steps(result: RunResult) -> list[Item]:
    """The first few steps. Each takes a pass over the trace, so later plants are not measured."""
    plants = [plant for plant in result._summary.plants if plant.reference]
    if plants and not result.has_trace:
        return [("set run.trace = true for overshoot and settling time", "dim")]
    lines: list[Item] = []
    for plant in plants:
        for step in result.step_responses(plant.name):
            if len(lines) == _MOST_STEPS:
                return [*lines, ("and more, which `wncs report` shows", "dim")]
            lines.append(f"{plant.name}: {step_name(plant, step)}: {step_figures(step)}")
    return lines


def _rejected_headers(plants: Sequence[PlantSummary]) -> Iterator[str]:
    for key, noun in (("crc_failures", "CRC failure"), ("auth_failures", "authentication failure")):
        count = attrgetter(key)
        if affected := sorted(filter(count, plants), key=count, reverse=True):
            shares = listed([f"{count(plant):,} at {plant.name}" for plant in affected])
            total = counted(sum(map(count, affected)), noun)
            yield f"{total}: {shares}" if affected[1:] else f"{total} at {affected[0].name}"


def _fault(fault: FaultSummary) -> Item:
    name = fault.name
    if not name.startswith(fault.kind):
        name += f" ({fault.kind})"
    if fault.fired:
        return f"{name} fired {counted(fault.fired, 'time')}"
    return f"{name} never fired", "yellow"


def _expectation(expectation: ExpectationResult) -> Item:
    if expectation.passed:
        return f"ok: {expectation.text}", "green"
    return f"FAILED: {expectation.text}", "bold red"


def _timing(page: Page, timing: Timing) -> None:
    page.items("emulated", [quantity(timing.emulated_seconds, "s")])
    page.items("wall", _wall_time(timing))
    if timing.on_time_ratio is not None:
        text = f"{percent(timing.on_time_ratio)} of slots on time at --pace {timing.pace:g}"
        if timing.longest_late_run:
            text += f"; up to {timing.longest_late_run:,} late in a row"
        if timing.lost_slots:
            text += f"; {timing.lost_slots:,} lost"
        if timing.longest_pause_us:
            text += f"; longest pause {microseconds(timing.longest_pause_us)}"
        page.items("paced", [text])
    if timing.placement:
        page.items("placement", [timing.placement])
    if shares := timing.hop_shares:
        page.items("hops", [f"{share:3.0%} {hop}" for hop, share in shares.items()])
    rows = [
        (name, *(microseconds(getattr(spread, key)) for key in _QUANTILES))
        for name in _DISTRIBUTIONS
        if (spread := getattr(timing, f"{name}_us"))
    ]
    if rows:
        page.line()
        page.table([("wall time", *_QUANTILES.values()), *rows], {0})
        page.line()


def _wall_time(timing: Timing) -> Iterator[str]:
    text = quantity(timing.wall_seconds, "s")
    if timing.wall_us_per_symbol is not None:
        text += f"; {microseconds(timing.wall_us_per_symbol)} a payload symbol"
    yield text
    overall, payload = timing.real_time_factor, timing.payload_real_time_factor
    if overall is not None and payload is not None:
        yield f"real-time factor {number(overall, 3)} overall, {number(payload, 3)} within payloads"
