"""`wncs report`."""

from pathlib import Path
from typing import Annotated

import typer

from wncs.emulator.cli.options import OverwriteOption


def command(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run's folder.", show_default=False)],
    other_run: Annotated[
        Path | None,
        typer.Argument(
            metavar="OTHER_RUN", help="A second run, to compare with.", show_default=False
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The file to write. The default is RUN/report.html."),
    ] = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Write a run's verdict and charts as one HTML file that works offline.

    Given two runs, it shows the first symbol at which they differ. It replaces an earlier report
    of the same name, but needs --overwrite to replace any other file.

    Examples:
        wncs report runs/first
        wncs report runs/first runs/jammed --out comparison.html
    """
    from wncs.emulator.report import write_report
    from wncs.emulator.report.page import is_report
    from wncs.emulator.results.recovery import load_run
    from wncs.emulator.support.files import check_destination
    from wncs.emulator.terminal import console

    results = [load_run(folder) for folder in (run, other_run) if folder is not None]
    path = out or (results[0].folder or run) / "report.html"
    check_destination(path, overwrite or is_report(path))
    write_report(results, path)
    console.out().print(f"Wrote {console.plain(path)}")
