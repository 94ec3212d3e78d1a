"""Where a plant's actuator saturates."""

from __future__ import annotations

from typing import Any

import numpy as np

from wncs.emulator.scenario.matrices import numbers_text
from wncs.emulator.scenario.matrix_text import from_text
from wncs.emulator.scenario.problems import ModelError
from wncs.emulator.scenario.values import Kind, bound
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.wording import counted
from wncs.protocol.settings import MAX_INPUTS, UNLIMITED, Row

InputLimit = float | Row | tuple[Row, ...]

_BOUND = bound(-UNLIMITED, UNLIMITED)
_FOR_EACH = "for a limit on each input, give each a row, such as [[5], [10]] or [[0, 5], [-1, 10]]"


def _read(value: Any) -> InputLimit:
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
        raise InputError(f"write one number for ± that, or [low, high]; {_FOR_EACH}")
    ends = tuple(map(_BOUND.read, row))
    if len(ends) == 1 and ends[0] <= 0:
        raise InputError(f"± {ends[0]:g} leaves no room; give a positive number, or [low, high]")
    if len(ends) == 2 and ends[0] >= ends[1]:
        cause = f"two numbers are [low, high], but {ends[0]:g} is not below {ends[1]:g}"
        raise InputError(f"{cause}; put the lower first, or, {_FOR_EACH}")
    return ends


INPUT_LIMIT = Kind(_read, {"type": ["number", "string", "array"]})


def ranges_of(limit: Any) -> tuple[Row, ...]:
    """One range for all inputs, or one for each."""
    if isinstance(limit, float):
        return ((limit,),)
    return (limit,) if isinstance(limit[0], float) else tuple(limit)


def bounds(limit: InputLimit, operating_input: Row) -> tuple[Row, Row]:
    """The lowest and the highest value of each input."""
    ranges, inputs = ranges_of(limit), len(operating_input)
    if len(ranges) not in (1, inputs):
        cause = f"this has {len(ranges)} rows, but the plant has {counted(inputs, 'input')}"
        raise ModelError(("input_limit", f"{cause}; give a row for each, or one [low, high]"))
    each = ranges * (inputs // len(ranges))
    lows = tuple(ends[0] if len(ends) == 2 else -ends[0] for ends in each)
    highs = tuple(ends[-1] for ends in each)
    for low, rest, high in zip(lows, operating_input, highs, strict=True):
        if not low <= rest <= high:
            cause = f"[low, high] = {numbers_text((low, high))} leaves out the input at rest"
            fix = "widen it, or set operating_input" + f"; {_FOR_EACH}" * (len(ranges) < inputs)
            raise ModelError(("input_limit", f"{cause}, which is {rest:g}; {fix}"))
    return lows, highs
