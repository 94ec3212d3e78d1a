"""`wncs campaign`: check the invariants under random faults, or of one scenario or run."""

from __future__ import annotations

import contextlib
import itertools
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wncs.emulator.cli.options import (
    EngineOption,
    JsonOption,
    OverwriteOption,
    SetOption,
    WorkersOption,
    parse_engine,
)
from wncs.emulator.support.errors import InputError, RunError
from wncs.emulator.support.files import check_destination
from wncs.emulator.terminal.console import err, out, plain, print_json, progress_bar

if TYPE_CHECKING:
    from wncs.emulator.checks.campaign import Findings, Subject
    from wncs.emulator.scenario import Scenario

_SCHEDULES, _SCHEDULES_OF_A_PROGRAM, _SEED = 200, 40, 1
_ACTUATOR = (
    "A program of yours to test as each plant's actuator, on zmq. {address}, {plant} and {key} in"
    " the command are filled in."
)


def command(
    source: Annotated[
        Path | None,
        typer.Argument(
            metavar="SCENARIO",
            help="A scenario file, or a run's folder to check as it was recorded."
            " Without one, each schedule gets a small random network.",
        ),
    ] = None,
    schedules: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help=f"The number of random fault schedules to run. The default is {_SCHEDULES},"
            f" or {_SCHEDULES_OF_A_PROGRAM} with --actuator.",
        ),
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help=f"The seed from which the schedules are drawn. The default is {_SEED}.",
        ),
    ] = None,
    as_is: Annotated[
        bool, typer.Option("--as-is", help="Run the scenario once, and add no faults.")
    ] = False,
    actuator: Annotated[str | None, typer.Option(metavar="COMMAND", help=_ACTUATOR)] = None,
    engine: EngineOption = None,
    workers: WorkersOption = None,
    assignments: SetOption = None,
    out_file: Annotated[
        Path | None,
        typer.Option(
            "--out",
            metavar="FILE",
            help="Where to save a violating scenario. The default is violation.toml.",
        ),
    ] = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
    junit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the results as JUnit XML.")
    ] = None,
) -> None:
    """Run seeded random fault schedules, and check the protocol's invariants in every round.

    The first violation ends the campaign with exit status 1. Its scenario is then shrunk to a
    small file that still reproduces the violation.

    Examples:
        wncs campaign --schedules 1000
        wncs campaign scenario.toml --engine zmq --schedules 20 --seed 7
        wncs campaign --actuator "./actuator {address} {plant}" --junit campaign.xml
        wncs campaign violation.toml --as-is
        wncs campaign runs/first
    """
    from wncs.emulator.checks.campaign import RUN_BROKE, campaign, examine
    from wncs.emulator.runtime.options import Options, check_repeatable
    from wncs.emulator.scenario import load_scenario
    from wncs.emulator.support.workers import usable_cores

    of_schedules = {"schedules": schedules, "seed": seed, "workers": workers, "out": out_file}
    shrunk = None
    if junit is not None:
        check_destination(junit, overwrite=True)
    if source is not None and source.is_dir():
        of_runs = {"engine": engine, "set": assignments, "actuator": actuator}
        _refuse(of_schedules | of_runs, "a run's folder")
        findings, engine = _examine_folder(source)
    elif as_is:
        _refuse(of_schedules, "--as-is")
        scenario = load_scenario(source, assignments or ())
        with _subject(engine, actuator, scenario) as subject:
            findings, engine = examine(scenario, subject), subject.engine
    else:
        base = load_scenario(source, assignments or ()) if source or assignments else None
        seed = _SEED if seed is None else seed
        check_repeatable(load_scenario(base), "a campaign")
        if out_file is not None:
            check_destination(out_file, overwrite)
        count = schedules or (_SCHEDULES if actuator is None else _SCHEDULES_OF_A_PROGRAM)
        with _subject(engine, actuator, load_scenario(base)) as subject:
            engine = subject.engine
            Options(engine).check(load_scenario(base))
            with progress_bar("schedules", count) as advance:
                findings = campaign(base, count, seed, subject, workers or usable_cores(), advance)
            shrunk = _save_shrunk(findings, subject, out_file or _default_file(overwrite))
    report = _report(findings, engine, seed, shrunk)
    if junit is not None:
        _write_junit(
            junit, findings, _failure_lines(report, actuator), is_scheduled=seed is not None
        )
    if as_json:
        print_json(report)
    else:
        for line in "\n".join(_lines(report, actuator)).split(
            "\n"
        ):  # a program's output has several
            out().print(plain(line))
    if findings.failure:
        broke = findings.failure.violations[0].invariant == RUN_BROKE
        raise typer.Exit(RunError.exit_status if broke else 1)


@contextlib.contextmanager
def _subject(engine: str | None, command: str | None, scenario: Scenario) -> Iterator[Subject]:
    from wncs.emulator.checks.campaign import Subject
    from wncs.emulator.checks.own_actuator import own_actuator

    if command is None:
        yield Subject(parse_engine(engine))
        return
    if parse_engine(engine or "zmq") != "zmq":
        raise InputError("a program of yours can join only the zmq engine; remove --engine")
    with own_actuator(command) as actuator:
        yield Subject("zmq", actuator, actuator.features(scenario))


def _write_junit(path: Path, findings: Findings, failure: list[str], is_scheduled: bool) -> None:
    """A case for each run. Only the last can have failed."""
    from wncs.emulator.checks.junit import JUnitCase, write_junit

    cases = [
        JUnitCase(f"schedule {number}" if is_scheduled else "invariants", duration_s)
        for number, duration_s in enumerate(findings.durations_s or [0.0])
    ]
    cases[-1] = cases[-1]._replace(failure="\n".join(failure).strip())
    write_junit(path, "wncs campaign", cases)


def _examine_folder(folder: Path) -> tuple[Findings, str]:
    """The findings, and the engine that made the run."""
    from wncs.emulator.checks.campaign import examine_result
    from wncs.emulator.results.invariants.round_records import is_whole
    from wncs.emulator.results.recovery import load_run

    result = load_run(folder)
    if not result.rounds:
        raise InputError(f"{folder}: no round finished, so there is nothing to check")
    with contextlib.suppress(KeyError, IndexError, TypeError):
        if is_whole(result):
            return examine_result(result), result._summary.engine
    cause = "its events, summary and scenario are not those of one run"
    raise InputError(f"{folder}: {cause}; restore the folder, or run it again")


def _refuse(options: Mapping[str, object], beside: str) -> None:
    if given := [f"--{name}" for name, value in options.items() if value is not None]:
        raise InputError(f"with {beside}, no random schedules are run; remove {', '.join(given)}")


def _default_file(overwrite: bool) -> Path:
    numbered = (f"violation-{number}.toml" for number in itertools.count(2))
    paths = map(Path, itertools.chain(["violation.toml"], numbered))
    return next(path for path in paths if overwrite or not path.exists())


def _save_shrunk(findings: Findings, subject: Subject, path: Path) -> dict[str, Any] | None:
    from wncs.emulator.checks.campaign import shrunk

    if findings.failure is None:
        return None
    err().print(f"Schedule {findings.failure.number} failed; shrinking it.")
    scenario, violation = shrunk(findings.failure, subject)
    try:
        scenario.save(path)
    except InputError as error:  # still report the violation
        err().print(plain(f"error: {error}"))
        return None
    return {"file": str(path), "violation": violation._asdict()}


def _report(
    findings: Findings, engine: str, seed: int | None, shrunk: dict[str, Any] | None
) -> dict[str, Any]:
    failure = findings.failure
    return {
        "passed": failure is None,
        "engine": engine,
        "seed": seed,
        "schedules": findings.runs,
        "rounds": findings.rounds,
        "faults": [
            {"kind": kind, "target": target, "fired": fired}
            for (kind, target), fired in sorted(findings.firings.items())
        ],
        "failed_schedule": None if failure is None or seed is None else failure.number,
        "violations": [each._asdict() for each in failure.violations] if failure else [],
        "shrunk": shrunk,
    }


def _lines(report: dict[str, Any], actuator: str | None) -> list[str]:
    from wncs.emulator.results.invariants.violations import INVARIANTS

    engine, faults = report["engine"], report["faults"]
    tested = f"Rounds: {report['rounds']:,} on {engine}."
    if report["seed"] is not None:
        tested = f"Schedules: {report['schedules']:,}, from seed {report['seed']}. {tested}"
    fired = f"Fault firings: {sum(each['fired'] for each in faults):,}."
    lines = [f"{tested} {fired} Pairs of kind and target: {len(faults)}."]
    if report["passed"]:
        return [*lines, f"No violation of {', '.join(INVARIANTS)}."]
    number = report["failed_schedule"]
    heading = "Violations:" if number is None else f"Violations in schedule {number}:"
    return [*lines, heading, *_failure_lines(report, actuator)]


def _failure_lines(report: dict[str, Any], actuator: str | None) -> list[str]:
    from wncs.emulator.results.invariants.violations import Violation

    lines = [f"  {Violation(**each)}" for each in report["violations"]]
    if shrunk := report["shrunk"]:
        subject = ["--engine", report["engine"]] if actuator is None else ["--actuator", actuator]
        again = ["wncs", "campaign", shrunk["file"], "--as-is", *subject]
        lines += [f"Shrunk to {shrunk['file']}:", f"  {Violation(**shrunk['violation'])}"]
        lines.append(f"Repeat it with: {shlex.join(again)}")
    return lines
