"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ScenarioArgument = Annotated[
    Path | None,
    typer.Argument(
        metavar="SCENARIO",
        help="A scenario file. The default is a built-in scenario of two plants.",
        show_default=False,
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help='Change a key of the scenario, such as controller.power="10 dBm" or plants.arm.a=1.2.'
        " It can be repeated.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]
OverwriteOption = Annotated[
    bool, typer.Option("--overwrite", help="Replace earlier output of the same name.")
]
KeyOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", envvar="WNCS_KEY", help="A node's key, from `wncs keys`."),
]
InsecureOption = Annotated[
    bool, typer.Option("--insecure", help="Connect to another host without a key or encryption.")
]
EngineOption = Annotated[
    str | None,
    typer.Option(
        metavar="local|zmq|shm",
        help="The engine, which does not change the results. The default is local, the fastest.",
    ),
]
WorkersOption = Annotated[
    int | None,
    typer.Option(
        min=1, metavar="N", help="The number of worker processes. The default is one for each core."
    ),
]
