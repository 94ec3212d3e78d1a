"""`wncs design`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from wncs.emulator.cli.options import JsonOption, ScenarioArgument, SetOption
from wncs.emulator.support.wording import ABSENT, counted
from wncs.emulator.terminal.console import out, plain, print_json
from wncs.emulator.terminal.layout import columns

if TYPE_CHECKING:
    from wncs.emulator.api.designs import Design, PlantDesign
    from wncs.emulator.channel_logs import PlantTrace

_HEADINGS = ("plant", "mode", "power gain", "power", "K", "G", "predicted cost")


def command(
    scenario: ScenarioArgument = None, assignments: SetOption = None, as_json: JsonOption = False
) -> None:
    """Show which plants the controller would select and why, with power, gains and predicted cost.

    It starts no run, but it loads and may call the scenario's plug-ins, which runs their code.
    If the channel changes from round to round, it shows the design for the mean power gains.

    Example:
        wncs design scenario.toml --set controller.power="3 dBm"
    """
    from wncs.emulator.api.designs import design
    from wncs.emulator.scenario.model import load_scenario

    result = design(load_scenario(scenario, assignments or ()))
    if as_json:
        print_json(result.as_dict())
    else:
        _show(result)


def _show(result: Design) -> None:
    from wncs.controller.design.reasons import dbm_text

    remote = sum(plant.mode == "remote" for plant in result.plants)
    console = out()
    share = f"{remote} of {counted(len(result.plants), 'plant')}"
    limit = dbm_text(result.power_limit_w)
    console.print(f"The {result.design} design controls {share}, with a power limit of {limit}.\n")
    heading, *rows = columns([_HEADINGS, *map(_cells, result.plants)], {0, 1}, None)
    console.print(heading, style="bold")
    print(*rows, "", *(line for plant in result.plants for line in _details(plant)), sep="\n")
    if read := [_trace_line(plant.name, plant.trace) for plant in result.plants if plant.trace]:
        print("", "Read from the trace:", *read, sep="\n")
    if result.assumptions or result.warnings:
        print()
    for text in result.assumptions:
        console.print(f"note: {plain(text)}")
    for text in result.warnings:
        console.print(f"warning: {plain(text)}", style="yellow")


def _details(plant: PlantDesign) -> Iterator[str]:
    """The reason, and the gains that are too wide for a column."""
    yield f"{plain(plant.name)}: {plain(plant.reason)}"
    for name, gain in (("K", plant.k), ("G", plant.g), ("filter gain", plant.filter_gain)):
        if isinstance(gain, list):
            start = f"  {name} = "
            yield start + _bracketed(gain, len(start))


def _bracketed(values: Sequence[float] | Sequence[Sequence[float]], indent: int) -> str:
    """A row on one line, or a matrix with a line for each row."""
    entries = [_bracketed(v, 0) if isinstance(v, Sequence) else _number(v) for v in values]
    separator = ",\n" + " " * (indent + 1) if isinstance(values[0], Sequence) else ", "
    return f"[{separator.join(entries)}]"


def _trace_line(plant: str, trace: PlantTrace) -> str:
    source = trace.column if trace.link is None else f"{trace.column} of link {trace.link}"
    count = counted(trace.count, "row") + (f" with {counted(trace.gaps, 'gap')}" * bool(trace.gaps))
    low, high = trace.min_gain_db, trace.max_gain_db
    span = "no gains" if low is None else f"gains from {low:.1f} dB to {high:.1f} dB"
    return plain(f"{plant}: {source}, unit {trace.unit}, {count}, {span}")


def _cells(plant: PlantDesign) -> tuple[str, ...]:
    is_coded = plant.scheme not in (None, "coding-free")
    is_unstable = plant.power_w is None
    return (
        plant.name,
        f"remote, {plant.scheme}" if is_coded else plant.mode,
        f"{10 * math.log10(plant.power_gain):.1f} dB",
        f"{plant.power_w * 1e3:.5g} mW" if plant.power_w else ABSENT,
        "below" if isinstance(plant.k, list) else _number(plant.k),
        "below" if isinstance(plant.g, list) else _number(plant.g),
        "unbounded" if is_unstable else _number(plant.predicted_cost),
    )


def _number(value: float | None) -> str:
    return ABSENT if value is None else f"{value:.6g}"
