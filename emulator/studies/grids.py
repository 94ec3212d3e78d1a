"""The values that one key of a sweep takes: lists, and ranges with or without units."""

from __future__ import annotations

import contextlib
import itertools
import json
import numbers
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from wncs.emulator.scenario import parse_value
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.text import in_ascii
from wncs.emulator.support.wording import shown

MAX_VALUES = 100_000

_QUANTITY = re.compile(r"([-+]?(?:\d{1,30}\.?\d{0,30}|\.\d{1,30})(?:e[-+]?\d\d?)?) ?([a-z]*)", re.I)
_RANGE = re.compile(
    r"(?P<start>[-+.\d].*?) to (?P<stop>[-+.\d].*?)"
    r"(?: (?:step|by|in steps of) (?P<step>.+)| in (?P<points>\d{1,9}) (?P<log>log )?points)?",
    re.I,
)
_COLON_PART = r"[-+]?[\d.]+(?:e[-+]?\d+)? ?[a-z]{0,4}"
_COLON_RANGE = re.compile(
    rf"[(\[]? ?(?P<start>{_COLON_PART}) ?: ?(?:(?P<step>{_COLON_PART}) ?: ?)?"
    rf"(?P<stop>{_COLON_PART})(?: ?[)\]] ?(?P<unit>[a-z]*))?",
    re.I,
)
_OTHER_NOTATION = re.compile(r"[-+]?[\d.]+ ?[a-z]{0,4}(?::|\.\.)[-+]?\d.*", re.I)
_RANGE_HELP = 'write such as "0 dBm to 20 dBm step 2 dB", or "1.1 to 1.5 in 5 points"'


@dataclass(frozen=True)
class Axis:
    """A scenario key and its values."""

    key: str
    values: tuple[Any, ...]

    def cells(self) -> list[tuple[Any, str]]:
        """Each value as a table holds it: a number and its unit, or else a text."""
        return [_cell(value) for value in self.values]

    def labels(self) -> list[str]:
        return [
            f"{value:.12g} {unit}".strip() if isinstance(value, float | int) else value
            for value, unit in self.cells()
        ]


def read_axis(key: str, given: object) -> Axis:
    """`given` is a text as on the command line, or any sequence of values."""
    try:
        if isinstance(given, str):
            values = _parse_list(given)
        elif isinstance(given, Iterable) and not isinstance(given, Mapping | bytes):
            values = [_native(value) for value in itertools.islice(given, MAX_VALUES + 1)]
        else:
            raise InputError(f"{shown(given)} is not a list of values; put it in a list")
        if not values:
            raise InputError("there are no values; give at least one")
        _check_count(len(values))
        _check_distinct(values)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    return Axis(key, tuple(values))


def _native(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic) else value


def _cell(value: Any) -> tuple[Any, str]:
    if isinstance(value, str):
        quantity = _quantity(value)
        return (_number(quantity[0]), quantity[1]) if quantity else (value, "")
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value, ""
    if value is None:
        return "default", ""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return float(value), ""
    return json.dumps(value, ensure_ascii=False, default=_name_of).strip('"'), ""


def _name_of(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if value.size <= 16 else f"array {value.shape}"
    return getattr(value, "__name__", type(value).__name__)


def _check_count(count: int) -> None:
    if count > MAX_VALUES:
        raise InputError(f"there are over {MAX_VALUES:,} values; take fewer, or a longer step")


def _check_distinct(values: list[Any]) -> None:
    seen = set()
    for value in values:
        if isinstance(value, str | int | float):
            if _cell(value) in seen:
                raise InputError(f"{shown(value)} is given twice; keep one")
            seen.add(_cell(value))


def _parse_list(text: str) -> list[Any]:
    items = [item for item in _split(text.strip()) if item]
    if len(items) == 1 and items[0].startswith("[") and items[0].endswith("]"):
        items = [item for item in _split(items[0][1:-1]) if item]
    values: list[Any] = []
    for item in items:
        words = " ".join(in_ascii(item).split())
        if match := _RANGE.fullmatch(words):
            values += _expand(match[0], **match.groupdict())
        elif match := _COLON_RANGE.fullmatch(words):
            values += _expand_colons(match)
        elif _OTHER_NOTATION.fullmatch(words):
            raise InputError(f"{shown(item)} is not a range; {_RANGE_HELP}")
        else:
            values.append(parse_value(item))
        _check_count(len(values))
    # In "-50, -40, -30 dB" only the last value has the unit, which is seldom what was meant.
    units = [unit for value, unit in map(_cell, values) if not isinstance(value, str)]
    if any(units) and not all(units):
        raise InputError(f"only some values have a unit; give each its own, or {_RANGE_HELP}")
    return values


def _split(text: str) -> Iterator[str]:
    """Cut at each comma that is outside brackets and quotes, so that bch(7,4) stays whole."""
    depth = start = 0
    for token in re.finditer(r"""\"[^"]*\"|'[^']*'|[][(){},]""", text):
        depth += (token[0] in "([{") - (token[0] in ")]}")
        if token[0] == "," and depth == 0:
            yield text[start : token.start()].strip()
            start = token.end()
    yield text[start:].strip()


def _quantity(text: str) -> tuple[Decimal, str] | None:
    match = _QUANTITY.fullmatch(in_ascii(text))
    # A modulation looks like a number with a unit.
    return (Decimal(match[1]), match[2]) if match and match[2].lower() != "qam" else None


def _number(number: Decimal) -> int | float:
    return int(number) if number == int(number) and abs(number) < 2**63 else float(number)


def _expand_colons(match: re.Match[str]) -> list[Any]:
    """MATLAB's start:step:stop. NumPy's start:stop:step gives one value or none, and is refused."""
    parts = {"start": match["start"], "stop": match["stop"] + (match["unit"] or "")}
    values = _expand(match[0], **parts, step=match["step"])
    start, stop, step = (_quantity(text) for text in (*parts.values(), match["step"] or "1"))
    if start and stop and step and (stop[0] - start[0]) / step[0] < 1:
        raise InputError(
            f"{shown(match[0])} is read as start:step:stop, and its step does not lead from "
            f'{start[0]} to {stop[0]}; write such as "0:5:20 dBm" or "20:-5:0 dBm"'
        )
    return values


def _expand(text: str, **parts: str | None) -> list[Any]:
    """A range with both its ends. Decimal steps keep 0.1 + 0.2 at 0.3."""
    first, last, stride = (_quantity(parts[part] or "1") for part in ("start", "stop", "step"))
    if not (first and last and stride):
        raise InputError(f"{shown(text)} is not a range; {_RANGE_HELP}")
    (start, start_unit), (stop, stop_unit), (step, step_unit) = first, last, stride
    unit = start_unit or stop_unit or step_unit
    in_decibels = unit.lower().startswith("db")
    step_fits = step_unit.lower() in ("", unit.lower(), "db" if in_decibels else "")
    if stop_unit.lower() not in ("", unit.lower()) or not step_fits:
        raise InputError(f"{shown(text)} mixes units; write it all in {unit}")

    if points := parts.get("points"):
        grid = _spread(start, stop, int(points), bool(parts["log"]))
    else:
        if not step or not (parts["step"] or (start == int(start) and stop == int(stop))):
            raise InputError(f"{shown(text)} needs a step other than 0; {_RANGE_HELP}")
        count = int(abs((stop - start) / step)) + 1
        _check_count(count)
        grid = [start + i * step.copy_sign(stop - start) for i in range(count)]
    return [f"{_number(number)} {unit}" if unit else _number(number) for number in grid]


def _spread(start: Decimal, stop: Decimal, count: int, geometric: bool) -> list[Decimal]:
    _check_count(count)
    if count < 2:
        raise InputError("a range has at least 2 points; for one value write just that")
    if geometric and start * stop <= 0:
        raise InputError("log points cannot reach or cross 0; change an end, or leave out log")
    shares = [Decimal(i) / (count - 1) for i in range(count)]
    grid = (
        start * (stop / start) ** s if geometric else start + (stop - start) * s for s in shares
    )
    return [Decimal(f"{number:.11e}") for number in grid]


def read_seeds(given: object, first: int) -> tuple[int, ...]:
    """A number is how many seeds, counting up from `first`. Anything else lists them."""
    if isinstance(given, str):
        given = re.sub(r"(?<=\d)-(?=\d)", " to ", given)
        with contextlib.suppress(ValueError):
            given = int(given)
    if isinstance(given, numbers.Integral) and not isinstance(given, bool):
        if int(given) < 1:
            raise InputError(f"seeds: {given} is not a count; give 1 or more, or a list as in 0,1")
        given = range(first, first + int(given))
    seeds = read_axis("seeds", given).values
    for seed in seeds:
        if type(seed) is not int or not 0 <= seed < 2**63:
            raise InputError(f"seeds: {shown(seed)} is not a seed; use whole numbers from 0")
    return seeds
