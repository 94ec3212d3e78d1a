"""The kinds of value that the keys of a measured channel take."""

from __future__ import annotations

import numbers
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from wncs.emulator.channel_logs.records import LinkKeys, TraceArray
from wncs.emulator.scenario.values.kinds import Kind, read_text
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.text import locate
from wncs.emulator.support.wording import shown

_Item = TypeVar("_Item")


def _read_source(value: Any) -> str | TraceArray:
    if isinstance(value, TraceArray):
        return value
    if isinstance(value, str | os.PathLike) and str(value).strip():
        return str(locate(os.fspath(value), Path()))
    if isinstance(value, list | tuple) or hasattr(value, "__array__"):
        try:
            if hasattr(value, "to_records"):  # a data frame, whose columns may name the plants
                value = value.to_records(index=False)
            return TraceArray.of(_without_objects(np.asarray(value)))
        except ValueError:
            raise InputError("this is no table of numbers; give each row a gain a plant") from None
    raise InputError(f"{shown(value)} is not a trace; name a CSV, .npy or .mat file")


def _without_objects(values: NDArray[Any]) -> NDArray[Any]:
    """A data frame holds its text as objects, which a .npy file would have to pickle."""
    if not values.dtype.names or not values.dtype.hasobject:
        return values
    fields = {name: values[name] for name in values.dtype.names}
    return values.astype(
        [(name, (v.astype(str) if v.dtype.hasobject else v).dtype) for name, v in fields.items()]
    )


def _read_list(value: Any, read: Callable[[Any], _Item]) -> tuple[_Item, ...]:
    if isinstance(value, str) and value.startswith("[") and value.endswith("]"):
        value = [item.strip() for item in value[1:-1].split(",")]  # a shell took the quotes off
    elif isinstance(value, np.ndarray | range):
        value = np.ravel(value).tolist()
    items = value if isinstance(value, list | tuple) else [value]
    if not items:
        raise InputError("the list is empty; fill it in or leave the key out")
    return tuple(map(read, items))


def _read_column(value: object) -> str | int:
    if isinstance(value, str):
        return read_text(value)
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < 1:
        raise InputError(f"{shown(value)} is no column; give its heading, or its number from 1")
    return int(value)


def _read_links(value: Any) -> LinkKeys:
    if isinstance(value, Mapping):
        value = list(value.items())
    is_paired = isinstance(value, list | tuple) and all(
        isinstance(item, list | tuple) and len(item) == 2 for item in value
    )
    if is_paired:
        return _read_list(value, lambda pair: (read_text(pair[0]), read_text(pair[1])))
    return _read_list(value, read_text)


_WORD = {"type": ["string", "integer"]}
_WORDS = [_WORD, {"type": "array", "items": _WORD}]

TRACE_SOURCE = Kind(_read_source, {"type": "string"})
TRACE_COLUMNS = Kind(lambda value: _read_list(value, _read_column), {"anyOf": _WORDS})
TRACE_LINKS = Kind(
    _read_links, {"anyOf": [*_WORDS, {"type": "object", "additionalProperties": _WORD}]}
)
