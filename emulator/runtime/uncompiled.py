"""Blocks in the form that a loop in plain Python plays the fastest."""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np

from wncs.protocol.kernels.records import python_records

Fields = TypeVar("Fields")


class PythonViews:
    """Gives a block views of the same memory, which yield floats in place of NumPy's scalars."""

    def __init__(self) -> None:
        self._records: dict[int, tuple[object, list[Any]]] = {}  # by id; it keeps the array

    def of(self, block: Fields) -> Fields:
        fields: Any = block
        return None if block is None else fields._make(map(self.view, fields))  # type: ignore[return-value]

    def view(self, value: object) -> object:
        if isinstance(value, tuple):
            return self.of(value)
        if not isinstance(value, np.ndarray):
            return value
        if value.dtype.names is None:
            return value.data
        if id(value) not in self._records:
            self._records[id(value)] = (value, python_records(value))
        return self._records[id(value)][1]
