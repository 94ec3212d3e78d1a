"""The kinds of value that a plant's `fmu`, `inputs`, `outputs` and `parameters` take."""

from __future__ import annotations

import functools
import hashlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from wncs.emulator.plugins.fmu.description import describe
from wncs.emulator.scenario.values.kinds import Kind, read_text
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.limits import MAX_FMU_BYTES
from wncs.emulator.support.text import NOT_UTF8, is_undecoded, locate, printable, read_bytes
from wncs.emulator.support.wording import shown
from wncs.protocol.settings import ParameterValue

_DEEPEST_NAME = 32


class Parameters(dict[str, ParameterValue | tuple[ParameterValue, ...]]):
    """An FMU's parameters by name. It has a hash, as every part of a scenario does."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


@dataclass(frozen=True)
class FmuFile:
    """An FMU as it was when the scenario was read."""

    path: str
    digest: str
    archive: bytes = field(repr=False, compare=False)


def _read_file(value: object) -> FmuFile:
    if isinstance(value, FmuFile):
        return value
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise InputError(f'{shown(value)} does not name a file; write "model.fmu"')
    path = locate(os.fsdecode(value), Path())
    return _checked(str(path), read_bytes(path, MAX_FMU_BYTES))


@functools.lru_cache(maxsize=4)  # so that plants which name one file share its bytes
def _checked(path: str, archive: bytes) -> FmuFile:
    try:
        describe(archive)
    except InputError as error:
        raise InputError(f"{printable(path)}: {error}") from None
    return FmuFile(path, hashlib.sha256(archive).hexdigest(), archive)


def _read_names(value: object) -> tuple[str, ...]:
    names = tuple(map(read_text, value if isinstance(value, list | tuple) else [value]))
    if not names:
        raise InputError("the list is empty; name a variable, or leave the key out to take all")
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"{shown(twice)} is named twice; keep one")
    return names


def _read_parameters(value: object) -> Parameters:
    if not isinstance(value, Mapping):
        raise InputError(f"{shown(value)} is not a table; write such as {{ area = 2 }}")
    return Parameters({name: _read_value(name, given) for name, given in _flattened(value, ())})


def with_parameter(parameters: object, name: str, value: object) -> dict[str, object]:
    """The table with one value changed. None leaves it to the FMU."""
    changed = {**_read_parameters(parameters or {}), name: value}
    return {key: each for key, each in changed.items() if each is not None}


def _flattened(
    table: Mapping[object, object], above: tuple[str, ...]
) -> Iterator[tuple[str, object]]:
    """TOML reads `tank.area = 2` as a table within a table, and Modelica means one name."""
    for key, value in table.items():
        if isinstance(value, Mapping) and len(above) < _DEEPEST_NAME:
            yield from _flattened(value, (*above, read_text(key)))
        else:
            yield ".".join((*above, read_text(key))), value


def _read_value(name: str, given: object) -> ParameterValue | tuple[ParameterValue, ...]:
    is_array = isinstance(given, list | tuple | np.ndarray)
    values: list[ParameterValue] = []
    for item in np.array(given, dtype=object).ravel().tolist() if is_array else [given]:
        value = item.item() if isinstance(item, np.generic) else item
        if not isinstance(value, ParameterValue):
            raise InputError(f"{name} = {shown(given)}; give a number, text, true or false")
        if isinstance(value, str) and is_undecoded(value):
            raise InputError(NOT_UTF8)
        values.append(value)
    return tuple(values) if is_array else values[0]


_TEXT = {"type": "string"}

FMU = Kind(_read_file, _TEXT)
VARIABLES = Kind(_read_names, {"anyOf": [_TEXT, {"type": "array", "items": _TEXT}]})
PARAMETERS = Kind(_read_parameters, {"type": "object"})
