"""Lane tables and tape buffers: the memory on which the per-symbol functions work."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Table = NDArray[Any]
"""A structured array with a record for each lane."""

_CACHE_LINE_BYTES = 64
_FIELD_TYPES = {"float": np.float64, "int": np.int64, "bool": np.bool_}

# Tapes that a round does not use still need the type that the compiled loops expect.
NO_FLOATS = np.zeros((1, 1))
NO_FLAGS = np.zeros((1, 1), bool)
NO_LAGS = np.zeros((1, 1), np.int32)


@functools.cache
def lane_dtype(lane_class: type) -> np.dtype[Any]:
    fields = [(name, _FIELD_TYPES[kind]) for name, kind in lane_class.__annotations__.items()]
    return np.dtype(sorted(fields, key=lambda field: field[1] is np.bool_), align=True)


def new_table(lane_class: type, lanes: int) -> Table:
    table = np.zeros(lanes, lane_dtype(lane_class))
    table["row"] = np.arange(lanes)
    return table


def copy_table(table: Table) -> Table:
    """As bytes, because NumPy copies records field by field, ten times as slowly."""
    return np.frombuffer(bytearray(table.tobytes()), table.dtype)


def starts(sizes: list[int]) -> NDArray[np.int64]:
    """Where each piece begins when pieces of these sizes are laid end to end."""
    return np.cumsum([0, *sizes[:-1]], dtype=np.int64)


class Buffers:
    """The tapes of one block, kept for the next: fresh memory would cost a page fault."""

    def __init__(self) -> None:
        self._memory: dict[str, NDArray[Any]] = {}
        self._views: dict[str, NDArray[Any]] = {}

    def get(self, name: str, rows: int, columns: int, dtype: DTypeLike = np.float64) -> Any:
        view = self._views.get(name)
        if view is None or view.shape != (rows, columns):
            size = rows * columns
            if len(self._memory.get(name, ())) < size:
                self._memory[name] = _aligned(size, np.dtype(dtype))
            view = self._views[name] = self._memory[name][:size].reshape(rows, columns)
        return view


def _aligned(size: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Starting on a cache line, so that no vector straddles two, and with every page touched."""
    memory = np.full(size * dtype.itemsize + _CACHE_LINE_BYTES, 0, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE_BYTES
    return memory[start : start + size * dtype.itemsize].view(dtype)
