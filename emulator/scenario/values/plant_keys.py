"""The kinds of value that a plant's `input_limit`, `dead_time` and `reference` take."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from wncs.emulator.scenario.values import units
from wncs.emulator.scenario.values.kinds import PLANT_TIME, Kind, bound, number
from wncs.emulator.scenario.values.matrices import array, flatten, from_text
from wncs.emulator.support import limits
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.wording import shown
from wncs.protocol.settings import MAX_INPUTS, UNLIMITED, Row

InputLimit = float | Row | tuple[Row, ...]

_BOUND = bound(-UNLIMITED, UNLIMITED)
LIMIT_FOR_EACH = (
    "for a limit on each input, give each a row, such as [[5], [10]] or [[0, 5], [-1, 10]]"
)
_SAMPLES = number(0.0, 1e9)
Level = float | Row
Reference = Level | tuple[tuple[str, Level], ...]
_NUMBERS = array(limits.MAX_FACTOR)
_STEPS = 'write steps as [["0 s", 0], ["1 s", 1]]'


def _read_input_limit(value: Any) -> InputLimit:
    value = from_text(value)
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(value, list | tuple):
        return _read_range([value])[0]
    if not value or not all(isinstance(row, list | tuple | np.ndarray) for row in value):
        return _read_range(value)
    if len(value) > MAX_INPUTS:
        raise InputError(f"a plant may have at most {MAX_INPUTS} inputs; give a row for each")
    return tuple(_read_range(np.atleast_1d(r) if isinstance(r, np.ndarray) else r) for r in value)


def _read_range(row: Any) -> Row:
    if len(row) not in (1, 2):
        raise InputError(f"write one number for ± that, or [low, high]; {LIMIT_FOR_EACH}")
    ends = tuple(map(_BOUND.read, row))
    if len(ends) == 1 and ends[0] <= 0:
        raise InputError(f"± {ends[0]:g} leaves no room; give a positive number, or [low, high]")
    if len(ends) == 2 and ends[0] >= ends[1]:
        cause = f"two numbers are [low, high], but {ends[0]:g} is not below {ends[1]:g}"
        raise InputError(f"{cause}; put the lower first, or, {LIMIT_FOR_EACH}")
    return ends


def ranges_of(limit: Any) -> tuple[Row, ...]:
    """One range for all inputs, or one for each."""
    if isinstance(limit, float):
        return ((limit,),)
    return (limit,) if isinstance(limit[0], float) else tuple(limit)


def _read_dead_time(value: object) -> object:
    if isinstance(value, list | tuple):
        raise InputError(
            "one dead time serves all inputs; give the shortest, and model the rest with states"
        )
    return (PLANT_TIME if units.has_unit(value) else _SAMPLES).read(value)


def _read_reference(value: Any) -> Reference:
    if not isinstance(value, list | tuple) or not any(map(_is_step, value)):
        return _read_level(value)
    if len(value) > limits.MAX_STEPS:
        raise InputError(f"there are over {limits.MAX_STEPS:,} steps; remove some")
    if not all(map(_is_step, value)):
        raise InputError(f"each step is a time with its unit, and a value; {_STEPS}")
    steps = tuple((PLANT_TIME.read(time), _read_level(level)) for time, level in value)
    for (earlier, _), (later, _) in itertools.pairwise(steps):
        if units.parse_duration(later) <= units.parse_duration(earlier):
            raise InputError(f"{shown(later)} follows {shown(earlier)}; give the times in order")
    return steps


def _is_step(item: object) -> bool:
    return isinstance(item, list | tuple) and len(item) == 2 and isinstance(item[0], str)


def _read_level(value: Any) -> Level:
    if isinstance(value, list | tuple) and value and units.has_unit(value[0]):
        raise InputError(f"a step needs brackets of its own; {_STEPS}")
    level = _NUMBERS.read(value)
    if np.ndim(level) == 2 and 1 not in np.shape(level):
        raise InputError(f"a matrix is no reference, and a step's time needs a unit; {_STEPS}")
    return level if isinstance(level, float) else flatten(level)


def timed_levels(reference: Any) -> list[tuple[float, Level]]:
    if isinstance(reference, float) or isinstance(reference[0], float):
        return [(0.0, reference)]
    return [(units.parse_duration(time), level) for time, level in reference]


INPUT_LIMIT = Kind(_read_input_limit, {"type": ["number", "string", "array"]})
DEAD_TIME = Kind(_read_dead_time, {"type": ["number", "string"], "minimum": 0})
REFERENCE = Kind(_read_reference, {"type": ["number", "string", "array"]})
