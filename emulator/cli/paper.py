"""`wncs paper`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Option

from wncs.emulator.cli.options import OverwriteOption
from wncs.emulator.terminal import console


def command(
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the figures.")] = Path(
        "runs/paper"
    ),
    overwrite: OverwriteOption = False,
) -> None:
    """Redraw the paper's numerical figures from real runs, with theory beside them.

    One more figure compares the printed theorems with the corrected ones, and two go beyond the
    paper, to schedulers and antennas. Each picture has its data in a CSV file of the same name.

    Example:
        wncs paper --out figures
    """
    from wncs.emulator.studies.paper.figures import FIGURES, redraw

    for picture in redraw(out, overwrite, FIGURES, console.progress_bar):
        console.out().print(console.plain(f"{picture}  {picture.with_suffix('.csv')}"))
