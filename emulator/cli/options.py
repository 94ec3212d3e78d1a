"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ScenarioArgument = Annotated[
    Path | None,
    typer.Argument(
        metavar="SCENARIO",
        help="A scenario file. Without one, the built-in two plants.",
        show_default=False,
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help='Change a key of the scenario, such as controller.power="10 dBm" or plants.arm.a=1.2.'
        " Repeatable.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON alone on standard output.")]
OverwriteOption = Annotated[
    bool, typer.Option("--overwrite", help="Replace earlier output of the same name.")
]
