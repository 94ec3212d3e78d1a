"""What `wncs run` prints when a run is over, all of it from the summary."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from rich.console import Console
from rich.text import Text

from wncs.emulator.terminal import layout
from wncs.emulator.terminal.console import plain
from wncs.emulator.terminal.layout import counted, microseconds, number, percent, quantity

Entry = dict[str, Any]

_ALL_PLANTS_UP_TO = 30
_PLANTS_OF_MANY = 15
_MOST_ITEMS = 10
_LABEL_WIDTH = 10
_STATUS_STYLES = {"completed": "green", "degraded": "yellow", "interrupted": "yellow"}
_SPREADS = ("loop", "lateness", "jitter", "handshake", "gap")
_QUANTILES = {"median": "median", "p99": "99%", "p999": "99.9%", "worst": "worst"}


def print_closing(console: Console, summary: Entry, told: Collection[str] = ()) -> None:
    """Print the outcome, leaving out warnings that were `told` on this screen already."""
    page = _Page(console)
    status = summary["status"]
    page.line(_headline(summary), f"bold {_STATUS_STYLES.get(status, 'red')}")
    if summary["rounds"]:
        page.line()
        _plants(page, summary["plants"], summary["rounds"])
    page.line()
    faults = sorted(summary["faults"], key=lambda fault: fault["fired"] > 0)
    page.items("faults", [_fault(fault) for fault in faults])
    expectations = sorted(summary.get("expectations", ()), key=lambda each: each["passed"])
    page.items("expected", [_expectation(each) for each in expectations])
    page.items("warnings", [(text, "yellow") for text in summary["warnings"] if text not in told])
    if summary["rounds"]:
        _timing(page, summary["timing"])
        print_fact(console, "digest", summary["digest"])


def print_fact(console: Console, label: str, value: object) -> None:
    """A line that is never broken, so that it can be copied."""
    console.print(Text.assemble((f"{label:{_LABEL_WIDTH}}", "bold"), plain(value)))


class _Page:
    """Wraps prose for a terminal. In a file or pipe, each fact stays on one line."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._width = console.width if console.is_terminal else None

    def line(self, text: str = "", style: str = "") -> None:
        self._wrapped("", text, style, 0)

    def items(self, label: str, items: Sequence[tuple[str, str]]) -> None:
        if len(items) > _MOST_ITEMS + 1:
            more = f"and {len(items) - _MOST_ITEMS:,} more in summary.json"
            items = [*items[:_MOST_ITEMS], (more, "dim")]
        for index, (text, style) in enumerate(items):
            self._wrapped("" if index else label, text, style, _LABEL_WIDTH)

    def table(self, rows: Sequence[Sequence[str]], left: Collection[int]) -> None:
        for index, line in enumerate(layout.columns(rows, left, self._width)):
            self._console.print(Text(line, "" if index else "bold"))

    def _wrapped(self, label: str, text: str, style: str, indent: int) -> None:
        lines = [Text(plain(text))]
        if self._width is not None:
            lines = list(lines[0].wrap(self._console, max(self._width - indent, 20)))
        for index, line in enumerate(lines):
            margin = f"{'' if index else label:{indent}}"
            self._console.print(Text.assemble((margin, "bold"), (line.plain.rstrip(), style)))


def _headline(summary: Entry) -> str:
    rounds = counted(summary["planned_rounds"], "round")
    if summary["rounds"] != summary["planned_rounds"]:
        rounds = f"{summary['rounds']:,} of {rounds}"
    verdict = summary["status"]
    if missed := sum(not each["passed"] for each in summary.get("expectations", ())):
        verdict += f", but {counted(missed, 'expectation')} failed"
    return (
        f"{verdict}: {rounds} of {counted(summary['symbols'], 'symbol')}, "
        f"{counted(len(summary['plants']), 'plant')}, engine {summary['engine']}, "
        f"seed {summary['seed']}"
    )


def _plants(page: _Page, plants: Sequence[Entry], rounds: int) -> None:
    shown = plants
    if len(plants) > _ALL_PLANTS_UP_TO:
        shown = heapq.nlargest(_PLANTS_OF_MANY, plants, key=_trouble)
    heading = ("plant", "mode", "cost", "predicted", "power", "attempts", "trips")
    page.table([heading, *(_plant_row(plant, rounds) for plant in shown)], {0, 1, 2})
    if any(plant["cost_stderr"] is not None for plant in shown):
        page.line("Cost is the mean over remote rounds, ± two standard errors.", "dim")
    if len(shown) < len(plants):
        page.line(f"These are the {len(shown)} that fared worst; summary.json has all.", "dim")
        page.line()
        page.items("in all", [(text, "") for text in _totals(plants, rounds)])
    if notes := _notes(plants, rounds):
        page.line()
        page.items("notes", [(text, "") for text in notes])


def _trouble(plant: Entry) -> tuple[float, ...]:
    return plant["trips"], -plant["remote_rounds"], plant["cost"] or 0.0


def _plant_row(plant: Entry, rounds: int) -> tuple[str, ...]:
    cost = number(plant["cost"])
    if plant["cost_stderr"] is not None:
        cost += f" ± {number(2 * plant['cost_stderr'], 2)}"
    return (
        plant["name"],
        _mode(plant, rounds),
        cost,
        number(plant["predicted_cost"]),
        quantity(plant["power_w"], "W"),
        f"{plant['header_attempts']:,}",
        f"{plant['trips']:,}",
    )


def _mode(plant: Entry, rounds: int) -> str:
    if remote := plant["remote_rounds"]:
        return "remote" if remote == rounds else f"remote {remote}/{rounds}"
    return "self-control" if plant["self_control_rounds"] else "offline"


def _totals(plants: Sequence[Entry], rounds: int) -> Iterator[str]:
    always = sum(plant["remote_rounds"] == rounds for plant in plants)
    never = sum(plant["remote_rounds"] == 0 for plant in plants)
    yield f"{always:,} always remote, {len(plants) - always - never:,} sometimes, {never:,} never"
    if both := [p for p in plants if p["cost"] is not None and p["predicted_cost"] is not None]:
        cost, predicted = (sum(p[k] for p in both) / len(both) for k in ("cost", "predicted_cost"))
        yield f"mean cost {number(cost)}, predicted {number(predicted)}"
    attempts, trips = (sum(plant[key] for plant in plants) for key in ("header_attempts", "trips"))
    yield f"{counted(attempts, 'header attempt')}, {counted(trips, 'trip')}"


def _notes(plants: Sequence[Entry], rounds: int) -> list[str]:
    """One note for all the plants that it is true of."""
    names = defaultdict(list)
    for plant in sorted(plants, key=_trouble, reverse=True):
        for note in _plant_notes(plant, rounds):
            names[note].append(plant["name"])
    return [f"{layout.some_of(group)}: {note}" for note, group in names.items()]


def _plant_notes(plant: Entry, rounds: int) -> Iterator[str]:
    spells = [
        f"{mode} in {'every round' if count == rounds else counted(count, 'round')}"
        for mode, count in (
            ("self-control", plant["self_control_rounds"]),
            ("offline", plant["offline_rounds"]),
        )
        if count
    ]
    if spells:
        yield " and ".join(spells) + (f" ({plant['reason']})" if plant["reason"] else "")
    if plant["heavy_tails"]:
        yield "heavy tails, so the cost converges slowly and has no interval"
    rejections = [
        counted(plant[key], noun)
        for key, noun in (
            ("crc_failures", "CRC failure"),
            ("auth_failures", "authentication failure"),
        )
        if plant[key]
    ]
    if rejections:
        yield ", ".join(rejections)


def _fault(fault: Entry) -> tuple[str, str]:
    name = fault["name"]
    if not name.startswith(fault["kind"]):
        name += f" ({fault['kind']})"
    if fault["fired"]:
        return f"{name} fired {counted(fault['fired'], 'time')}", ""
    return f"{name} never fired", "yellow"


def _expectation(expectation: Entry) -> tuple[str, str]:
    if expectation["passed"]:
        return f"ok: {expectation['text']}", "green"
    return f"FAILED: {expectation['text']}", "bold red"


def _timing(page: _Page, timing: Entry) -> None:
    page.items("emulated", [(quantity(timing["emulated_seconds"], "s"), "")])
    page.items("wall", [(text, "") for text in _wall_time(timing)])
    if timing.get("on_time_ratio") is not None:
        text = f"{percent(timing['on_time_ratio'])} of slots on time at --pace {timing['pace']:g}"
        if timing.get("longest_late_run"):
            text += f"; at most {timing['longest_late_run']:,} late in a row"
        page.items("paced", [(text, "")])
    if timing.get("placement"):
        page.items("placement", [(timing["placement"], "")])
    if shares := timing.get("hop_shares"):
        page.items("hops", [(f"{share:4.0%} {hop}", "") for hop, share in shares.items()])
    rows = [
        (name, *(microseconds(spread[key]) for key in _QUANTILES))
        for name in _SPREADS
        if (spread := timing.get(f"{name}_us"))
    ]
    if rows:
        page.line()
        page.table([("wall time", *_QUANTILES.values()), *rows], {0})
        page.line()


def _wall_time(timing: Entry) -> Iterator[str]:
    text = quantity(timing["wall_seconds"], "s")
    if timing["wall_us_per_symbol"] is not None:
        text += f"; {microseconds(timing['wall_us_per_symbol'])} a payload symbol"
    yield text
    overall, payload = timing.get("real_time_factor"), timing.get("payload_real_time_factor")
    if overall is not None and payload is not None:
        yield f"real-time factor {number(overall, 3)}, or {number(payload, 3)} without the gaps"
