"""`wncs watch`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from wncs.emulator.cli.options import InsecureOption, KeyOption
from wncs.emulator.support.errors import InputError
from wncs.emulator.terminal import console

_LISTEN = "Where to serve the page. By default on a free port of loopback."
_JOIN = (
    "The run's --listen address, to which the buttons send faults. It is needed if the run is on"
    " another host, or belongs to another user."
)


def command(
    run: Annotated[Path, Argument(metavar="RUN", help="The folder of a run that is going on.")],
    listen: Annotated[str | None, Option(metavar="HOST:PORT", help=_LISTEN)] = None,
    join: Annotated[str | None, Option(metavar="HOST:PORT", help=_JOIN)] = None,
    key: KeyOption = None,
    insecure: InsecureOption = False,
) -> None:
    """Serve a live page of a run, with buttons that inject faults, until the run ends.

    Examples:
        wncs watch runs/first
        wncs watch runs/first --listen 8765
    """
    from wncs.emulator.transport.connection import CoordinatorAddress
    from wncs.emulator.watch import listener
    from wncs.emulator.watch.server import serve
    from wncs.emulator.watch.watched_run import WatchedRun

    watched = WatchedRun(run, CoordinatorAddress.of(join, key, insecure) if join else None)
    if not watched.events.is_being_written():
        watched.events.close()
        raise InputError(f"the run in {run} has ended; see it with `{watched.report_command}`")
    page = listener.listen(listen or listener.ANY_LOOPBACK_PORT, "--listen")
    console.print_page_address(page.url, page.warning)
    serve(watched, page)
    print(console.plain(f"the run has ended; `{watched.report_command}` writes its report"))
