"""The arguments and options that several commands share, and the reading of their values."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

import typer

from wncs.emulator.support.errors import InputError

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
_CORE_RANGE = re.compile(r"\s*([0-9]{1,4})\s*(?:-\s*([0-9]{1,4})\s*)?")
_NEXT_NODE = re.compile(r",(?=\s*(?:all|controller|channel|actuator|plant)\s*(?:[:,]|$))", re.I)


def parse_engine(text: str | None) -> str:
    return "local" if text is None else text.strip().lower()


def parse_pace(text: str | None) -> float | Literal["auto"] | None:
    if text is None:
        return None
    if text.strip().lower() == "auto":
        return "auto"
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise InputError(f"--pace {text}: give a slowdown above 0, such as 1 for real time, or auto")


def parse_cores(text: str | None) -> list[int] | None:
    if text is None:
        return None
    cores: set[int] = set()
    for part in text.split(","):
        match = _CORE_RANGE.fullmatch(part)
        if not match or not (span := range(int(match[1]), int(match[2] or match[1]) + 1)):
            raise InputError(f"--cores {text}: give core numbers and ranges, such as 0,2-3")
        cores.update(span)
    return sorted(cores)


def parse_external(texts: Sequence[str]) -> str | list[str]:
    """Split lists of nodes. After ROLE:, a comma is part of a name unless a role follows it."""
    nodes = []
    for text in texts:
        for part in _NEXT_NODE.split(text):
            roles, colon, plant = part.partition(":")
            *others, last = roles.split(",")
            nodes += [node.strip() for node in (*others, last + colon + plant)]
    return "all" if any(node.lower() == "all" for node in nodes) else nodes
