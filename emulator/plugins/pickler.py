"""Pickle a user's function so that an error in it can still name the user's file."""

from __future__ import annotations

import io
from types import CodeType
from typing import Any

import cloudpickle

_ERASED = "<dynamic-code>"  # what newer versions of cloudpickle put for a file's name


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, CodeType):
            return super().reducer_override(value)
        rebuild, fields = self.dispatch_table[CodeType](value)
        return rebuild, tuple(
            value.co_filename if isinstance(field, str) and field == _ERASED else field
            for field in fields
        )


def pickle_function(function: object) -> bytes:
    buffer = io.BytesIO()
    _Pickler(buffer).dump(function)
    return buffer.getvalue()
