"""The public `sweep`, which joins a sweep's runs to the terminal's progress bar."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from wncs.emulator.scenario import Scenario, load_scenario
from wncs.emulator.studies.plan import Plan
from wncs.emulator.studies.result import SweepResult
from wncs.emulator.studies.sweeps import run_plan
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.wording import shown
from wncs.emulator.terminal.console import progress_bar


def sweep(
    scenario: Scenario | str | os.PathLike[str] | Mapping[str, Any] | None = None,
    vary: Mapping[str, str | Iterable[Any]] | None = None,
    *,
    seeds: int | str | Iterable[int] | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    trace: bool = False,
    engine: str = "local",
    workers: int | None = None,
    scheduler: str | None = None,
) -> SweepResult:
    """Run every combination of some keys' values, once for each seed.

    A run that fails is listed in the result's `failures`, and the others go on. On a terminal,
    a progress bar is shown on standard error.

    Args:
        scenario: as for `run`.
        vary: each key's values, as a sequence or as the text that `--vary` takes.
        seeds: how many, counting up from the scenario's own, or a list of them.
        out: a folder for the tables and the plot. The same sweep resumes from it.
        overwrite: start again, in place of whatever sweep the folder holds.
        trace: keep each run's own folder, with its trace, under `out`.
        engine: as for `run`. All give the same numbers, and "local" is the fastest.
        workers: how many processes; by default one for each core.
        scheduler: the address of a Dask scheduler, whose workers then make the runs.

    >>> from wncs.emulator import sweep
    >>> result = sweep(vary={"controller.power": "10 dBm to 20 dBm step 5 dB"}, workers=1)
    >>> result["cost"].shape  # [power, plant]
    (3, 2)
    """
    if out == "" or not isinstance(out, str | os.PathLike | None):
        raise InputError(f"out: {shown(out)} is not a path; name a folder")
    plan = Plan(load_scenario(scenario), vary, seeds, bool(trace))
    folder = None if out is None else Path(out)
    return run_plan(plan, folder, overwrite, engine, workers, scheduler, progress_bar)
