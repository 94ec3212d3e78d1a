"""Run a scenario over a grid of values and seeds."""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import json
import numbers
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from wncs.emulator.api.runs import run
from wncs.emulator.exports.spreadsheet import encoding_for, write_table
from wncs.emulator.runtime.options import Options, check_repeatable
from wncs.emulator.scenario import Scenario, resolve
from wncs.emulator.studies import cluster
from wncs.emulator.studies.journal import (
    PLOT,
    POINTS_CSV,
    RUNS_CSV,
    TRACES,
    Journal,
    Record,
    open_journal,
)
from wncs.emulator.studies.plan import Plan
from wncs.emulator.studies.pooled_figures import plant_entries
from wncs.emulator.studies.result import SweepResult, run_rows
from wncs.emulator.support.errors import InputError, RunError
from wncs.emulator.support.interrupts import Interrupts
from wncs.emulator.support.progress import Progress
from wncs.emulator.support.version import __version__
from wncs.emulator.support.wording import shown
from wncs.emulator.support.workers import run_tasks
from wncs.protocol.choices import BetweenRounds, Design, FadingModel
from wncs.protocol.settings import Settings

_MOST_WORKERS = 1024
_NO_MEAN = (
    "a rare round that fades to the edge of stability can cost any amount, so the intervals "
    'understate the spread; set controller.margin, such as "1 dB"'
)


class _Run(NamedTuple):
    number: int
    scenario: Scenario
    folder: Path | None


def default_folder(plan: Plan) -> Path:
    """A folder named after a hash of the sweep, so that the same command resumes it."""
    digest = hashlib.sha256(json.dumps(plan.identity).encode()).hexdigest()
    return Path("runs", f"sweep-{digest[:8]}")


def run_plan(
    plan: Plan,
    folder: Path | None,
    overwrite: bool,
    engine: str,
    workers: int | None,
    scheduler: str | None,
    progress: Progress,
) -> SweepResult:
    """Make the runs that the folder's journal lacks, then write the tables and the plot."""
    _check_options(plan, folder, engine, workers, scheduler)
    with contextlib.ExitStack() as stack:
        start: Callable[..., Any] = partial(run_tasks, workers=workers)
        if scheduler is not None:
            start = partial(cluster.run_tasks_on, stack.enter_context(cluster.connect(scheduler)))
        journal = stack.enter_context(open_journal(folder, plan, overwrite))
        finished = journal.finished()
        traces = folder.absolute() / TRACES if folder and plan.trace else None
        interrupts = Interrupts()
        try:
            with (
                interrupts.from_signals(),
                interrupts.at_once(),
                progress("Resuming" if finished else "Sweeping", plan.runs) as advance,
            ):
                advance(len(finished))

                def record(number: int, outcome: Record) -> None:
                    journal.add(number, outcome)
                    advance()

                function = partial(_make_run, engine, __version__)
                with start(function, _runs(plan, finished, traces, record)) as outcomes:
                    for task, value, error in outcomes:
                        record(task.number, value if error is None else {"error": error})
        finally:
            result = SweepResult(plan, journal, folder, len(finished))
            if folder:
                _write_tables(plan, journal, result, folder)
        if folder and result.plant_names:
            from wncs.emulator.studies.plot import draw_sweep

            draw_sweep(result, folder / PLOT)
    return result


def _check_options(
    plan: Plan, folder: Path | None, engine: str, workers: object, scheduler: str | None
) -> None:
    check_repeatable(plan.base, "a sweep")
    Options(engine).check(plan.base)
    if workers is not None:
        if not isinstance(workers, numbers.Integral) or not 1 <= int(workers) <= _MOST_WORKERS:
            raise InputError(f"--workers: {shown(workers)} is not from 1 to {_MOST_WORKERS}")
        if scheduler is not None:
            raise InputError("a scheduler has its own workers; leave out --workers")
    if plan.trace and scheduler is not None:
        raise InputError("traces would stay on the cluster; leave out --trace or --scheduler")
    if plan.trace and folder is None:
        raise InputError("traces are kept in the sweep's folder; name one with out")


def _runs(
    plan: Plan, finished: set[int], traces: Path | None, record: Callable[[int, Record], None]
) -> Iterator[_Run]:
    """Scenarios are built here, so that a worker needs none of the files that they name."""
    pairs = ((*point, seed) for point in enumerate(plan.points(), 1) for seed in plan.seeds)
    for number, (place, point, seed) in enumerate(pairs):
        if number not in finished:
            try:
                scenario = plan.scenario(point, seed)
            except InputError as error:
                record(number, {"error": str(error)})
            else:
                yield _Run(number, scenario, traces and traces / f"point-{place}-seed-{seed}")


def _make_run(engine: str, version: str, task: _Run) -> Record:
    if __version__ != version:
        raise RunError(f"a worker has wncs-emulator {__version__}; install {version} there")
    result = run(task.scenario, engine=engine, out=task.folder, overwrite=True)
    if result.status != "completed":
        raise RunError(f"the run was {result.status}, as it lost a node")
    settings = resolve(task.scenario)
    return {
        "digest": result.digest,
        "passed": result.passed,
        "warnings": result._summary.warnings + [_NO_MEAN] * _can_fade_to_stability_limit(settings),
        "independent_rounds": settings.run.between_rounds == BetweenRounds.RESET
        and settings.channel.doppler_hz is None,
        "plants": plant_entries(result),
    }


def _can_fade_to_stability_limit(settings: Settings) -> bool:
    """Whether a plant may be selected right at the stability limit, where its cost is unbounded."""
    return (
        settings.channel.fading in (FadingModel.RAYLEIGH, FadingModel.RICIAN)
        and settings.controller.design in (Design.OPTIMAL, Design.ADAPTIVE)
        and settings.controller.margin == 1.0
        and any(not plant.is_scalar or abs(plant.a[0]) > 1.0 for plant in settings.plants)
    )


def _write_tables(plan: Plan, journal: Journal, result: SweepResult, folder: Path) -> None:
    cells = (cell for row in result.rows for cell in row.values() if isinstance(cell, str))
    encoding = encoding_for(itertools.chain(result.rows[0], cells))
    write_table(folder / POINTS_CSV, result.rows, list(result.rows[0]), encoding)
    header = list(next(run_rows(plan, journal)))
    write_table(folder / RUNS_CSV, run_rows(plan, journal), header, encoding)
