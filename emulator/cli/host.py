"""`wncs host`."""

from __future__ import annotations

from typing import Annotated

import typer

from wncs.emulator.cli.options import JsonOption, ScenarioArgument, SetOption, parse_engine
from wncs.emulator.terminal import console

_ENGINE = (
    "The engine to measure. The default is shm for a sample time under 2 ms, if it can run the"
    " scenario, and otherwise zmq."
)


def command(
    scenario: ScenarioArgument = None,
    assignments: SetOption = None,
    engine: Annotated[str | None, typer.Option(metavar="zmq|shm", help=_ENGINE)] = None,
    as_json: JsonOption = False,
) -> None:
    """Measure whether this host holds a scenario in real time, and say what to change.

    It plays the scenario and a bare loop for some seconds, and keeps no results. It exits with 1
    if more slots are late than run.max_late_ratio allows, or 5% without that key, or if a limit on
    timing in [[expect]] is broken.

    Examples:
        wncs host
        wncs host cell.toml --engine zmq --set run.sample_time="1 ms"
    """
    import msgspec

    from wncs.emulator.checks.host.check import check_host
    from wncs.emulator.scenario import load_scenario
    from wncs.emulator.terminal.host_outcome import print_host_report, showing_steps

    loaded = load_scenario(scenario, assignments or ())
    with showing_steps() as (announce, watcher):
        report = check_host(loaded, engine and parse_engine(engine), announce, watcher)
    if as_json:
        console.print_json(msgspec.to_builtins(report))
    else:
        print_host_report(console.out(), report)
    if not report.holds:
        raise typer.Exit(1)
