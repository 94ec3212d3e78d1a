"""`wncs run`."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from wncs.emulator.cli.options import (
    JsonOption,
    OverwriteOption,
    ScenarioArgument,
    SetOption,
    parse_cores,
    parse_engine,
    parse_external,
    parse_pace,
)
from wncs.emulator.cli.run_folder import run_folder
from wncs.emulator.support.errors import RunError
from wncs.emulator.terminal import console

if TYPE_CHECKING:
    from wncs.emulator.results.events import Event
    from wncs.emulator.results.recorder import Watcher
    from wncs.emulator.results.result import RunResult

_ENGINE = (
    "zmq runs a process for each node, and sends each symbol as a ZeroMQ message. shm runs the"
    " same processes, but passes symbols through shared memory. local runs one compiled process."
)
_PACE = (
    "Keep the run in step with the wall clock, slowed by this factor. 1 is real time, and auto"
    " finds a pace that the host can sustain. Without it, the run goes as fast as it can."
)
_PACK = (
    "On shm, combine the nodes into as many processes as there are cores. By default they are"
    " combined when there are too few cores."
)
_EXTERNAL = (
    "The nodes that you start yourself with `wncs node`: all, or names such as controller or"
    " actuator:arm. Repeat the option, or separate the names with commas."
)
_WATCH = "Serve a live page on loopback while the run goes on, and print its address."
_WATCH_LISTEN = "Serve the live page at this address. It implies --watch."
_KEY = "The coordinator's key, from `wncs keys`."


def command(
    scenario: ScenarioArgument = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The run's folder. By default a new one in runs/.")
    ] = None,
    overwrite: OverwriteOption = False,
    assignments: SetOption = None,
    as_json: JsonOption = False,
    report: Annotated[
        bool, Option("--report", help="Also write report.html in the run's folder.")
    ] = False,
    watch: Annotated[bool, Option("--watch", help=_WATCH)] = False,
    watch_listen: Annotated[str | None, Option(metavar="HOST:PORT", help=_WATCH_LISTEN)] = None,
    engine: Annotated[str, Option(metavar="zmq|shm|local", help=_ENGINE)] = "zmq",
    group: Annotated[int, Option(metavar="N", help="Plants to an actuator or plant process.")] = 1,
    pace: Annotated[str | None, Option(metavar="SLOWDOWN|auto", help=_PACE)] = None,
    pack: Annotated[bool | None, Option("--pack/--no-pack", help=_PACK)] = None,
    cores: Annotated[
        str | None, Option(metavar="LIST", help="The cores to run on, such as 0,2-3.")
    ] = None,
    priority: Annotated[bool, Option("--priority", help="Ask for real-time scheduling.")] = False,
    listen: Annotated[
        str | None, Option(metavar="HOST:PORT", help="The address at which nodes join.")
    ] = None,
    external: Annotated[list[str] | None, Option(metavar="NODE", help=_EXTERNAL)] = None,
    key: Annotated[Path | None, Option(metavar="FILE", envvar="WNCS_KEY", help=_KEY)] = None,
    insecure: Annotated[
        bool, Option("--insecure", help="Listen beyond loopback without keys or encryption.")
    ] = False,
) -> None:
    """Run a scenario, record it in a folder, and show how each plant fared.

    Examples:
        wncs run
        wncs run cell.toml --out first --set controller.power="10 dBm" --report
        wncs run cell.toml --engine shm --pace 1
        wncs run cell.toml --pace 1 --watch
        wncs run cell.toml --listen 127.0.0.1:5555 --external actuator:arm
    """
    from wncs.emulator.api.runs import run_watched
    from wncs.emulator.results.recovery import with_slots_that_a_killed_run_lost
    from wncs.emulator.results.result import RunResult, read_run
    from wncs.emulator.scenario import load_scenario, resolve
    from wncs.emulator.terminal.live_view import LiveView, RunProgress

    loaded = with_slots_that_a_killed_run_lost(scenario, load_scenario(scenario, assignments or ()))
    settings = resolve(loaded)
    names = [plant.name for plant in settings.plants]
    progress = RunProgress(names, settings.run.rounds, settings.run.symbols)
    awaits_others = bool(external) or any(plant.external for plant in settings.plants)
    live_view = LiveView(progress, has_external_nodes=awaits_others)

    with run_folder(out) as folder, contextlib.ExitStack() as page:
        watcher: Watcher = live_view.add
        if watch or watch_listen:
            watcher = page.enter_context(_live_page(folder, watch_listen, as_json, watcher))
        try:
            with live_view.showing():
                result = run_watched(
                    loaded,
                    watcher,
                    out=folder,
                    overwrite=overwrite,
                    engine=parse_engine(engine),
                    group=group,
                    pace=parse_pace(pace),
                    pack=pack,
                    cores=parse_cores(cores),
                    priority=priority,
                    listen=listen,
                    external=parse_external(external or ()),
                    key=key,
                    insecure=insecure,
                )
        except RunError as error:
            if isinstance(error.result, RunResult):
                _show_outcome(error.result, folder, live_view.notices, as_json, report)
            raise
        except KeyboardInterrupt:
            # If this run never began, the folder is empty or still holds an earlier one.
            if live_view.ended:
                _show_outcome(read_run(folder), folder, live_view.notices, as_json, report=False)
            raise
        _show_outcome(result, folder, live_view.notices, as_json, report)
    if not result.passed:
        raise typer.Exit(1)


@contextlib.contextmanager
def _live_page(
    folder: Path, address: str | None, as_json: bool, watcher: Watcher
) -> Iterator[Watcher]:
    """Yield `watcher`, extended to start the page when the run does."""
    from wncs.emulator.results.events import RunStarted
    from wncs.emulator.watch.beside_run import page_process
    from wncs.emulator.watch.listener import ANY_LOOPBACK_PORT, listen

    listener = listen(address or ANY_LOOPBACK_PORT, "--watch-listen")
    with page_process(listener, folder) as begin:

        def watch(events: Sequence[Event]) -> None:
            if isinstance(events[0], RunStarted):
                begin()
                console.print_page_address(listener.url, listener.warning, beside_json=as_json)
            watcher(events)

        yield watch


def _show_outcome(
    result: RunResult, folder: Path, already_shown: set[str], as_json: bool, report: bool
) -> None:
    from wncs.emulator.terminal.run_outcome import print_fact, print_outcome

    page = console.err() if as_json else console.out()
    if as_json:
        console.print_json(result.summary)
    else:
        on_one_screen = sys.stdout.isatty() and sys.stderr.isatty()
        print_outcome(page, result, already_shown if on_one_screen else ())
    print_fact(page, "folder", folder)
    if report:
        from wncs.emulator.report import write_report

        write_report([result], folder / "report.html")
        print_fact(page, "report", folder / "report.html")
