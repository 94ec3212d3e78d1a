"""Reading the options that say how to run."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Literal

from wncs.emulator.support.errors import InputError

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
