"""What `wncs sweep` prints when a sweep is over."""

from __future__ import annotations

from rich.console import Console

from wncs.emulator.studies.journal import PLOT, POINTS_CSV, RUNS_CSV
from wncs.emulator.studies.pooled_figures import CONFIDENCE
from wncs.emulator.studies.result import Row, SweepResult
from wncs.emulator.support.wording import ABSENT, counted, number
from wncs.emulator.terminal.console import plain
from wncs.emulator.terminal.layout import columns
from wncs.emulator.terminal.run_outcome import print_fact

_MOST_ROWS = 40
_MOST_NOTES = 5


def print_sweep(console: Console, result: SweepResult) -> None:
    runs, seeds = result.digests.size, len(result.seeds)
    headline = (
        f"{counted(runs, 'run')}: {counted(runs // seeds, 'point')} × {counted(seeds, 'seed')}"
    )
    if result.resumed:
        headline += f", {result.resumed:,} of them from before"
    console.print(plain(headline), style="bold", end="\n\n")

    figures = ("cost", f"{CONFIDENCE:.0%} interval", "predicted", "remote", "trips")
    table = [(*result.axes, "plant", *figures)]
    table += [(*_values(result, row), *_figures(row)) for row in result.rows[:_MOST_ROWS]]
    with_loss = [row["predicted_cost_with_loss"] for row in result.rows[:_MOST_ROWS]]
    if any(with_loss):
        cells = ["with loss", *map(number, with_loss)]
        table = [(*row[:-2], cell, *row[-2:]) for row, cell in zip(table, cells, strict=True)]
    if any(row["remote_rounds"] and row["self_control_rounds"] for row in result.rows):
        costs = ["overall", *(number(row["overall_cost"]) for row in result.rows)]
        table = [(*row, cost) for row, cost in zip(table, costs, strict=False)]
    for index, line in enumerate(columns(table, range(len(result.axes) + 1), None)):
        console.print(line, style="" if index else "bold")
    if len(result.rows) > _MOST_ROWS:
        console.print(f"and {counted(len(result.rows) - _MOST_ROWS, 'more row')} in {POINTS_CSV}")
    console.print()

    _print_some(console, "warning", result.warnings)
    missed = (_place(result, row) for row in result.rows if row["passed"] is False)
    _print_some(console, "expected", [f"FAILED at {place}" for place in dict.fromkeys(missed)])
    failures = [
        ", ".join(f"{key} = {failure[key]}" for key in (*result.axes, "seed"))
        + f": {' '.join(failure['error'].split())}"
        for failure in result.failures
    ]
    _print_some(console, "failed", failures)


def print_files(console: Console, result: SweepResult) -> None:
    assert result.folder
    for label, name in (("table", POINTS_CSV), ("by seed", RUNS_CSV), ("plot", PLOT)):
        if (result.folder / name).exists():
            print_fact(console, label, result.folder / name)


def _print_some(console: Console, label: str, notes: list[str]) -> None:
    for note in notes[:_MOST_NOTES]:
        print_fact(console, label, note)
    if len(notes) > _MOST_NOTES:
        print_fact(console, "", f"and {len(notes) - _MOST_NOTES:,} more")


def _values(result: SweepResult, row: Row) -> list[str]:
    return [f"{row[key]} {row.get(f'{key}.unit', '')}".strip() for key in result.axes]


def _place(result: SweepResult, row: Row) -> str:
    pairs = zip(result.axes, _values(result, row), strict=True)
    return ", ".join(f"{key} = {value}" for key, value in pairs) or "some seed"


def _figures(row: Row) -> tuple[str, ...]:
    if row["plant"] is None:
        return (row["status"], *[ABSENT] * 5)
    interval = "heavy tails" if row["heavy_tails"] else ABSENT
    interval = "cost is infinite" if row["infinite_cost"] else interval
    if row["cost_low"] is not None:
        interval = f"{number(row['cost_low'])} to {number(row['cost_high'])}"
    remote = f"{row['remote_rounds']}/{row['remote_rounds'] + row['self_control_rounds']}"
    cost, predicted = number(row["cost"]), number(row["predicted_cost"])
    return row["plant"], cost, interval, predicted, remote, f"{row['trips']:,}"
