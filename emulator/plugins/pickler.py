"""Pickle a user's function with its source, and with its file's name for error messages."""

from __future__ import annotations

import io
from types import CodeType, FunctionType
from typing import Any

import cloudpickle

from wncs.emulator.plugins.function_source import FunctionSource, source_of
from wncs.emulator.plugins.unpickler import BYTECODE_VERSION, Provenance, code_key
from wncs.emulator.support.version import PYTHON

_ERASED = "<dynamic-code>"  # what newer versions of cloudpickle put for a file's name


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, functions: list[FunctionType]) -> None:
        super().__init__(file)
        self._functions = functions  # gains each one that is pickled by value

    def reducer_override(self, value: Any) -> Any:
        if type(value).__name__ == "_CustomPickled":  # numba pickles an @njit function by itself
            inner = value.states.get("py_func")
            if inner not in self._functions:
                _Pickler(io.BytesIO(), self._functions).dump(inner)
        if not isinstance(value, CodeType):
            reduced = super().reducer_override(value)
            if isinstance(value, FunctionType) and reduced is not NotImplemented:
                self._functions.append(value)
            return reduced
        rebuild, fields = self.dispatch_table[CodeType](value)
        return rebuild, tuple(
            value.co_filename if isinstance(field, str) and field == _ERASED else field
            for field in fields
        )


def pickle_function(function: object) -> bytes:
    buffer = io.BytesIO()
    functions: list[FunctionType] = []
    _Pickler(buffer, functions).dump(function)
    sources: dict[str, FunctionSource | None] = {}
    for code in (each.__code__ for each in functions):
        key = code_key(code.co_qualname, code.co_firstlineno, code.co_code, code.co_linetable)
        source = source_of(code)
        sources[key] = source if sources.get(key, source) == source else None
    return Provenance(PYTHON, BYTECODE_VERSION, sources).appended_to(buffer.getvalue())
