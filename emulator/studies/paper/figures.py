"""Make the runs of every figure on a few cores, and write each picture with its table."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Protocol

from wncs.emulator.exports.spreadsheet import write_table
from wncs.emulator.studies.paper import (
    antennas,
    coding,
    dynamics,
    schedulers,
    selection,
    theorems,
    two_plants,
)
from wncs.emulator.studies.paper.experiment import Job, Row
from wncs.emulator.support.errors import InputError, RunError
from wncs.emulator.support.files import check_destination
from wncs.emulator.support.progress import Progress
from wncs.emulator.support.workers import run_tasks, usable_cores

_MOST_WORKERS = 4  # more would cost memory and save no time


class PaperFigure(Protocol):
    def jobs(self) -> list[Job]: ...

    def draw(self, rows: list[Row], path: Path) -> None: ...


FIGURES: dict[str, PaperFigure] = {
    "state": dynamics,
    "coding": coding,
    "slow-fading": two_plants.SLOW,
    "fast-fading": two_plants.FAST,
    "selected": selection,
    "theorems": theorems,
    "schedulers": schedulers,
    "antennas": antennas,
}


def redraw(
    folder: Path, overwrite: bool, figures: Mapping[str, PaperFigure], progress: Progress
) -> list[Path]:
    """Write NAME.png and NAME.csv for each figure, and return the pictures."""
    pictures = [folder / f"{name}.png" for name in figures]
    _prepare(folder, [*pictures, *(path.with_suffix(".csv") for path in pictures)], overwrite)
    tasks = [(name, *job) for name, figure in figures.items() for job in enumerate(figure.jobs())]
    parts: dict[str, dict[int, list[Row]]] = {name: {} for name in figures}
    with (
        progress("Running", len(tasks)) as advance,
        run_tasks(lambda task: task[2](), tasks, min(usable_cores(), _MOST_WORKERS)) as outcomes,
    ):
        for (name, number, _), rows, error in outcomes:
            if error:
                raise RunError(f"a run for {name}.png failed: {error}")
            parts[name][number] = rows
            advance()
    # Only now, so that Ctrl-C during the runs leaves nothing that would need --overwrite.
    with progress("Drawing", len(figures)) as advance:
        for (name, figure), picture in zip(figures.items(), pictures, strict=True):
            rows = [row for _, part in sorted(parts[name].items()) for row in part]
            header = list(dict.fromkeys(key for row in rows for key in row))
            write_table(picture.with_suffix(".csv"), rows, header)
            figure.draw(rows, picture)
            advance()
    return pictures


def _prepare(folder: Path, files: list[Path], overwrite: bool) -> None:
    for path in files:
        check_destination(path, overwrite)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = f"{folder}: cannot be made a folder ({error.strerror})"
        raise InputError(f"{cause}; choose another --out") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder}: cannot be written; choose another --out")
