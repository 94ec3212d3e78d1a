"""`wncs sweep`."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from wncs.emulator.cli.options import (
    EngineOption,
    JsonOption,
    OverwriteOption,
    ScenarioArgument,
    SetOption,
    WorkersOption,
    parse_engine,
)
from wncs.emulator.support.errors import InputError, RunError
from wncs.emulator.terminal import console

if TYPE_CHECKING:
    from wncs.emulator.scenario import Scenario

_VARY = (
    'A key and its values: a list such as static,rayleigh, or a range such as "0 dBm to 20 dBm'
    ' step 2 dB" or "1e-5 to 1e-3 in 9 log points". Repeat it for a grid.'
)
_SEEDS = (
    "The number of seeds for each point, counted up from the scenario's seed, or a list of seeds"
    " such as 3,7."
)
_ONE_VALUE = "--set gives a key one value for every run; --vary gives it several"
_OUT = "The sweep's folder. The default is in runs/, and is the same for the same sweep."


def command(
    scenario: ScenarioArgument = None,
    vary: Annotated[list[str] | None, Option(metavar="KEY=VALUES", help=_VARY)] = None,
    seeds: Annotated[str | None, Option(metavar="N|LIST", help=_SEEDS)] = None,
    assignments: SetOption = None,
    out: Annotated[Path | None, Option(metavar="DIR", help=_OUT)] = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
    trace: Annotated[
        bool, Option("--trace", help="Keep each run's own folder, with its trace.")
    ] = False,
    engine: EngineOption = None,
    workers: WorkersOption = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster of this scheduler.")
    ] = None,
) -> None:
    """Run a scenario over a grid of values and seeds, and write a CSV with intervals and a plot.

    The same command resumes an interrupted sweep, and tries its failed runs again.

    Examples:
        wncs sweep --vary controller.power="0 dBm to 20 dBm step 2 dB" --seeds 5
        wncs sweep cell.toml --vary plants.arm.a=1.1,1.3 --vary channel.fading=static,fast
        wncs sweep cell.toml --seeds 1000 --scheduler tcp://127.0.0.1:8786
    """
    from wncs.emulator.studies.plan import Plan
    from wncs.emulator.studies.sweeps import default_folder, run_plan
    from wncs.emulator.terminal.sweep_outcome import print_files, print_sweep

    if not vary and seeds is None:
        example = '--vary controller.power="0 dBm to 20 dBm step 2 dB"'
        hint = f"\n{_ONE_VALUE}" if assignments else ""
        raise InputError(
            f"there is nothing to sweep; add --seeds N, or --vary as in {example}{hint}"
        )
    varied = _read_varied(vary or [])
    plan = Plan(_load_base(scenario, assignments or [], varied), varied, seeds, trace)
    folder = out or default_folder(plan)
    try:
        result = run_plan(
            plan, folder, overwrite, parse_engine(engine), workers, scheduler, console.progress_bar
        )
    except KeyboardInterrupt:
        again = "the same command" + (", without --overwrite," if overwrite else "")
        console.err().print(console.plain(f"{again} resumes from {folder}"))
        raise

    if as_json:
        facts = {"folder": str(folder), "passed": result.passed, "warnings": result.warnings}
        console.print_json(facts | {"rows": result.rows, "failures": result.failures})
    else:
        print_sweep(console.out(), result)
    print_files(console.err() if as_json else console.out(), result)
    if result.failures:
        raise RunError(
            f"{len(result.failures):,} of {plan.runs:,} runs failed, and runs.csv says why; "
            "the same command tries only those again"
        )
    if not result.passed:
        raise typer.Exit(1)


def _read_varied(texts: list[str]) -> dict[str, str]:
    from wncs.emulator.scenario.files.assignments import split_assignment
    from wncs.emulator.support.wording import shown

    varied = {}
    for text in texts:
        if "=" not in text:
            raise InputError(
                f"--vary {shown(text)} has no values; write, for example, run.symbols=50,500"
            )
        key = split_assignment(text)[0]
        if key in varied:
            raise InputError(f"{key} is varied twice; give all its values in one list")
        varied[key] = text.strip()[len(key) :].partition("=")[2]
    return varied


def _load_base(path: Path | None, assignments: list[str], varied: dict[str, str]) -> Scenario:
    from wncs.emulator.scenario import load_scenario
    from wncs.emulator.studies.grids import read_axis

    try:
        return load_scenario(path, assignments)
    except InputError as error:
        if not varied and any("," in text or " to " in text for text in assignments):
            raise InputError(f"{error}\n{_ONE_VALUE}") from None
        # The scenario may need a varied key, as design = "fixed-g" needs controller.g.
        firsts = {key: read_axis(key, values).values[0] for key, values in varied.items()}
        texts = [f"{k}={json.dumps(v, ensure_ascii=False, default=str)}" for k, v in firsts.items()]
        return load_scenario(path, assignments + texts)
