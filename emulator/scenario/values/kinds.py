"""The kinds of value that keys take. Each kind has a reader and a JSON Schema."""

from __future__ import annotations

import math
import numbers
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic_core import core_schema

from wncs.emulator.scenario.values import units
from wncs.emulator.scenario.values.units import UnitError
from wncs.emulator.support import limits
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.suggestions import suggestion
from wncs.emulator.support.text import NOT_UTF8, in_ascii, is_undecoded
from wncs.emulator.support.wording import shown

_SEPARATORS = re.compile(r"[\s_-]")
# Controls, line breaks, and the marks that reverse the text after them.
_NOT_IN_A_NAME = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ufeff\ufffe\uffff]")
_NUMBER = {"type": "number"}
_TEXT = {"type": "string"}


@dataclass(frozen=True, eq=False)
class Kind:
    """Annotates a pydantic field."""

    read: Callable[[Any], Any]
    schema: dict[str, Any]

    def __get_pydantic_core_schema__(self, *_: object) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self.read)

    def __get_pydantic_json_schema__(self, *_: object) -> dict[str, Any]:
        return dict(self.schema)


def _within(number: float, low: float, high: float, value: object, unit: str = "") -> None:
    if not low <= number <= high:
        ends = [f"{end:,}" if isinstance(end, int) else f"{end:g}" for end in (low, high)]
        raise InputError(f"{shown(value)} is out of range; use {ends[0]} to {ends[1]}{unit}")


def _read_number(value: object, low: float, high: float) -> float:
    for _ in range(2):  # control textbooks write a weight as a 1×1 matrix
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        elif isinstance(value, list | tuple) and len(value) == 1:
            value = value[0]
    number = value if type(value) is float and low <= value <= high else units.parse_number(value)
    _within(number, low, high, value)
    return number


def number(low: float, high: float) -> Kind:
    schema = _NUMBER | {"minimum": low, "maximum": high}
    return Kind(lambda value: _read_number(value, low, high), schema)


def bound(low: float, high: float) -> Kind:
    """A number for which infinity stands for the end of the range."""
    finite = number(low, high)

    def read(value: object) -> object:
        if isinstance(value, float) and math.isinf(value):
            value = math.copysign(high, value)
        return finite.read(value)

    return Kind(read, finite.schema)


def integer(low: int, high: int) -> Kind:
    def read(value: object) -> int:
        if isinstance(value, numbers.Integral) and not isinstance(value, bool):
            whole = int(value)
        elif isinstance(value, str) and re.fullmatch(r"[0-9]{1,30}", in_ascii(value)):
            whole = int(in_ascii(value))
        elif (real := units.parse_number(value)).is_integer():
            whole = int(real)
        else:
            raise InputError(f"{shown(value)} is not a whole number; round it")
        _within(whole, low, high, value)
        return whole

    return Kind(read, {"type": "integer", "minimum": low, "maximum": high})


def quantity(parse: Callable[[object], float], low: float, high: float, unit: str = "") -> Kind:
    """A value with a unit.

    It is kept as written, so that a saved scenario reads like the original.
    """

    def is_allowed(spelling: str) -> bool:
        try:
            return low <= parse(spelling) <= high
        except InputError:
            return False

    def read(value: object) -> str | float:
        try:
            parsed = parse(value)
        except UnitError as error:
            raise error.offering_only(is_allowed) from None
        _within(parsed, low, high, value, unit)
        if units.has_unit(value):
            return in_ascii(str(value))
        return parsed if parse is units.parse_ratio else "0 dB"

    return Kind(read, {"type": ["number", "string"]} if parse is units.parse_ratio else _TEXT)


def squeeze(word: str) -> str:
    """Drop case and separators, so that "Fixed_G" and "fixed-g" compare equal."""
    return _SEPARATORS.sub("", in_ascii(word).lower())


def choice(*words: str) -> Kind:
    options = [str(word) for word in words]  # a scenario holds plain words, not enum members
    by_spelling = {squeeze(option): option for option in options}

    def read(value: object) -> str:
        word = value if isinstance(value, str) else ""
        if squeeze(word) not in by_spelling:
            raise InputError(f"{shown(value)} is unknown; {suggestion(word, options)}")
        return by_spelling[squeeze(word)]

    return Kind(read, {"enum": list(options)})


def one_or_more(kind: Kind) -> Kind:
    def read(value: object) -> object:
        if isinstance(value, str) and value.strip() == "*":
            return None
        if not isinstance(value, list | tuple):
            return kind.read(value)
        if not value:
            raise InputError("the list is empty; leave the key out to select all")
        return tuple(kind.read(item) for item in value)

    return Kind(read, {"anyOf": [kind.schema, {"type": "array", "items": kind.schema}]})


def read_text(value: object) -> str:
    if isinstance(value, int) and not isinstance(value, bool) and value.bit_length() < 1024:
        return str(value)
    if not isinstance(value, str):
        raise InputError(f"{shown(value)} is not text; put it in quotes")
    if is_undecoded(value):
        raise InputError(NOT_UTF8)
    if not value.strip():
        raise InputError("the text is empty; fill it in or leave the key out")
    return unicodedata.normalize("NFC", value)


def read_name(value: object) -> str:
    name = read_text(value).strip()
    if _NOT_IN_A_NAME.search(name):
        raise InputError(f"{shown(name)} holds a control character; remove it")
    if name == "*":
        raise InputError('"*" is not a name; to select all, leave the key out')
    # A member of a count may be written out by its name, which is that much longer.
    if len(re.sub(r"-[0-9]{1,5}$", "", name)) > limits.MAX_NAME_LENGTH:
        raise InputError(f"{shown(name)} is too long; use {limits.MAX_NAME_LENGTH} characters")
    return name


def _read_flag(value: object) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str) and squeeze(value) in ("true", "false"):
        return squeeze(value) == "true"
    raise InputError(f"{shown(value)} is neither true nor false; write one of those")


def _read_share(value: object) -> float:
    share = units.parse_share(value)
    _within(share, 0.0, 1.0, value)
    return share


_WHOLE_SYMBOLS = integer(0, limits.MAX_DELAY_SYMBOLS)
_TIME = quantity(units.parse_duration, 0.0, limits.LARGE, " s")
INDEX_SCHEMA = {"type": ["integer", "string"]}

TEXT = Kind(read_text, _TEXT)
NAME = Kind(read_name, _TEXT)
SHARE = Kind(_read_share, {"type": ["number", "string"], "minimum": 0.0, "maximum": 1.0})
FLAG = Kind(_read_flag, {"type": "boolean"})
POWER = quantity(units.parse_power, limits.SMALL, limits.MAX_POWER_W, " W")
PLANT_TIME = quantity(units.parse_duration, 0.0, 1e9, " s")
SYMBOLS_OR_TIME = Kind(
    lambda v: (_TIME if units.has_unit(v) else _WHOLE_SYMBOLS).read(v), INDEX_SCHEMA
)
