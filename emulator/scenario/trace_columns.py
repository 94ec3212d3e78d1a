"""Which column of a trace belongs to which plant, and what its header says of the unit."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

from wncs.emulator.scenario.problems import shown
from wncs.emulator.scenario.text import NOT_UTF8, fold, is_undecoded
from wncs.emulator.support.errors import InputError

_UNITS = {"db": "dB", "dbm": "dBm", "power": "power", "amplitude": "amplitude"}
_UNIT_SUFFIX = re.compile(r"(.*?)(?:\(([^()]*)\)|\[([^\[\]]*)\]|(?:^|[ _/])(?:in )?(dbm?))")
_INDEX = re.compile(
    r"|#|[tn]|no\.?|nr\.?|unnamed: 0|(?:t|time|elapsed)[ _/]\w*"
    r"|(?:time|timestamp|date|datetime|seconds|index|idx|round|row|sample|step|slot|frame|zeit)s?"
    r"(?:[ _](?:no\.?|number|index|id))?"
)


class Samples(NamedTuple):
    """A row a round and a column a plant, in the unit that the file states, if it does."""

    values: NDArray[Any]
    unit: str | None
    lines: Sequence[int] = ()


class Columns(NamedTuple):
    indices: list[int]
    unit: str | None = None

    @classmethod
    def without_header(cls, width: int, first: Sequence[float], plants: Sequence[str]) -> Columns:
        """By position, after one extra column if that rises in even steps as a clock does."""
        steps = [later - earlier for earlier, later in itertools.pairwise(first)]
        is_clock = len(steps) > 1 and first[0] >= 0 and steps[0] > 0
        is_clock = is_clock and all(math.isclose(s, steps[0], rel_tol=0.05) for s in steps)
        skipped = 1 if is_clock and width == len(plants) + 1 else 0
        return cls(_by_position(list(range(skipped, width)), plants))


def split_heading(heading: str) -> tuple[str, str]:
    """The name and the unit in "arm (dB)", "arm [dB]" or "arm_dB"."""
    folded = fold(heading[:300])
    match = _UNIT_SUFFIX.fullmatch(folded)
    if not match:
        return folded, ""
    return match[1].strip(), (match[2] or match[3] or match[4] or "").strip()


def plant_of(heading: str, folded_plants: set[str]) -> str | None:
    return next((n for n in (fold(heading), split_heading(heading)[0]) if n in folded_plants), None)


def choose_columns(header: list[str], plants: Sequence[str]) -> Columns:
    """By name if the header names any plant, and else by position."""
    folded = {fold(plant) for plant in plants}
    named: dict[str, int] = {}
    for index, heading in enumerate(header):
        if (plant := plant_of(heading, folded)) is not None:
            if plant in named:
                raise InputError(f"two columns are named {shown(plant)}; keep one")
            named[plant] = index
    missing = [plant for plant in plants if fold(plant) not in named]
    if any(map(is_undecoded, header)) and not all(map(str.isascii, missing)):
        raise InputError(NOT_UTF8)
    if named and missing:
        raise InputError(f"its header names some plants but not {shown(missing[0])}; add it")
    if named:
        indices = [named[fold(plant)] for plant in plants]
    else:
        gains = [index for index, heading in enumerate(header) if not _is_index(heading, index)]
        indices = _by_position(gains, plants)
    headings = [header[index] for index in indices if fold(header[index]) not in folded]
    units = {_UNITS.get(split_heading(heading)[1]) for heading in headings}
    if "dBm" in units:
        raise InputError("dBm is a power, not a gain; subtract the power sent, and write dB")
    if len(units - {None}) > 1:
        raise InputError("its columns are in different units; convert them to one")
    return Columns(
        indices, units.pop() if len(units) == 1 and len(headings) == len(plants) else None
    )


def _is_index(heading: str, position: int) -> bool:
    name, unit = split_heading(heading)
    if unit in _UNITS or (not name and position > 0):
        return False
    return unit in ("s", "ms", "us", "μs") or _INDEX.fullmatch(name) is not None


def _by_position(indices: list[int], plants: Sequence[str]) -> list[int]:
    if len(indices) != len(plants):
        raise InputError(
            f"columns of gains: {len(indices)}, plants: {len(plants)}; "
            "give each plant one column, or name the plants in a header row"
        )
    return indices
