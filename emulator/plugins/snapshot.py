"""A private copy of a user's function and of all that it refers to, ready for numba.

numba compiles the values of globals into the code, but its cache notices only edits to one file.
So the copy has a fingerprint of everything that goes into the code, and is cached under that.
"""

from __future__ import annotations

import dis
import functools
import hashlib
import inspect
import sys
from collections.abc import Callable
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

from wncs.emulator.plugins.function_source import nested_code
from wncs.emulator.plugins.loader import is_users_file

_JIT_OPTIONS = {"boundscheck": True, "no_cpython_wrapper": True}
_JIT = numba.njit(**_JIT_OPTIONS)
_PLAIN = (bool, int, float, complex, str, bytes, type(None), type(Ellipsis))
_NATIVE_PACKAGES = ("builtins", "cmath", "math", "numba", "numpy", "operator", "_operator")


class UncompilableError(Exception):
    """Its arguments are the reason, and the file and line number if there are any."""


class Snapshot:
    """`function` is the copy. It and all its helpers are marked for compilation, or none is."""

    def __init__(self, function: Callable[..., Any], variant: object, jit: bool = True) -> None:
        self._jit = jit
        root = _plain_function(function)
        self._own_file = root.__code__.co_filename
        self._hash = hashlib.blake2b(digest_size=12)
        self._copies: dict[FunctionType, Any] = {}
        self.is_cacheable = True
        self._hash_facts(variant, np.__version__, _JIT_OPTIONS)
        self.function = self._copy_function(root)
        self.fingerprint = self._hash.hexdigest()
        # Machine code is linked by name, so different code from the cache must not share one.
        for index, copy in enumerate(self._copies.values()):
            getattr(copy, "py_func", copy).__qualname__ = f"plugin_{self.fingerprint}_{index}"

    def _hash_facts(self, *facts: object) -> None:
        self._hash.update(ascii(facts).encode())

    def _copy_function(self, function: FunctionType) -> Any:
        if function in self._copies:
            self._hash_facts("again", list(self._copies).index(function))
            return self._copies[function]
        code = function.__code__
        _refuse_state(code)
        names = sorted({name for inner in nested_code(code) for name in inner.co_names})
        scope: dict[str, Any] = {"__name__": __name__}  # the cache imports this module by name
        cells = tuple(CellType() for _ in code.co_freevars)
        copy = FunctionType(code, scope, function.__name__, function.__defaults__, cells)
        copy.__kwdefaults__ = function.__kwdefaults__
        self._copies[function] = _JIT(copy) if self._jit else copy
        self._hash_value((code, function.__defaults__, *(function.__kwdefaults__ or {}).items()))
        for name in _globals_read(code):
            if name in function.__globals__:
                self._hash_facts(name)
                scope[name] = self._copy_value(function.__globals__[name], names)
            elif name == "print" and self._jit:
                scope[name], self.is_cacheable = _JIT(_print_compiled), False
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = self._copy_value(original.cell_contents, names)
        return self._copies[function]

    def _copy_value(self, value: Any, names: list[str], parents: tuple[Any, ...] = ()) -> Any:
        if numba.extending.is_jitted(value):
            return self._copy_function(value.py_func)
        if isinstance(value, FunctionType):
            file = value.__code__.co_filename
            if file == self._own_file or is_users_file(file):
                return self._copy_function(value)
        if isinstance(value, ModuleType) and not _is_native(value.__name__):
            if value.__name__.partition(".")[0] in sys.stdlib_module_names or value in parents:
                self.is_cacheable = False
                return value
            module = ModuleType(value.__name__)
            for name in names:
                if name in vars(value):
                    self._hash_facts(name)
                    member = self._copy_value(vars(value)[name], names, (*parents, value))
                    setattr(module, name, member)
            return module
        self._hash_value(value)
        return value

    def _hash_value(self, value: Any) -> None:
        if type(value) in _PLAIN:
            self._hash_facts(value)
        elif isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            self._hash_facts(type(value), value.dtype, value.shape, value.strides)
            self._hash.update(value.tobytes())
        elif isinstance(value, tuple | frozenset):
            self._hash_facts(type(value).__name__, len(value), getattr(value, "_fields", ()))
            for member in value if isinstance(value, tuple) else sorted(value, key=ascii):
                self._hash_value(member)
        elif isinstance(value, CodeType):
            self._hash_facts(
                value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames
            )
            self._hash_facts(value.co_argcount, value.co_kwonlyargcount, value.co_flags)
            self._hash_value(value.co_consts)
        elif isinstance(value, ModuleType):
            self._hash_facts(value.__name__)
        elif _is_native(getattr(value, "__module__", None) or "") and hasattr(value, "__name__"):
            self._hash_facts(value.__module__, value.__name__)
        else:
            self.is_cacheable = False


def _print_compiled(*values: Any) -> None:
    with numba.objmode():
        _print_to_stderr(values)


def _print_to_stderr(values: tuple[Any, ...]) -> None:
    print(*values, file=sys.stderr)  # standard output may be carrying JSON


def _is_native(module: str) -> bool:
    """Whether numba has its own versions of what is in a module."""
    return module.partition(".")[0] in _NATIVE_PACKAGES


def _plain_function(function: Any) -> FunctionType:
    if numba.extending.is_jitted(function):
        function = function.py_func
    if isinstance(function, functools.partial) and not function.args:
        return _with_defaults(_plain_function(function.func), function.keywords)
    if not isinstance(function, FunctionType):
        raise UncompilableError(
            f"it is not a plain function, but of type {type(function).__name__}"
        )
    return function


def _with_defaults(function: FunctionType, keywords: dict[str, Any]) -> FunctionType:
    signature = inspect.signature(function, follow_wrapped=False)
    arguments = signature.bind(None, None, **keywords)
    arguments.apply_defaults()
    copy = FunctionType(
        function.__code__, function.__globals__, None, arguments.args[2:], function.__closure__
    )
    copy.__kwdefaults__ = arguments.kwargs
    return copy


def _globals_read(code: CodeType) -> list[str]:
    steps = (step for inner in nested_code(code) for step in dis.get_instructions(inner))
    return sorted({step.argval for step in steps if step.opname == "LOAD_GLOBAL"})


def _refuse_state(code: CodeType) -> None:
    """numba would accept an assignment to a nonlocal, and forget it after each call."""
    for inner in nested_code(code):
        for step in dis.get_instructions(inner):
            is_nonlocal = step.opname == "STORE_DEREF" and step.argval in code.co_freevars
            if is_nonlocal or step.opname == "STORE_GLOBAL":
                line = step.positions.lineno if step.positions else None
                reason = f"it keeps {step.argval} from one call to the next"
                raise UncompilableError(reason, code.co_filename, line or code.co_firstlineno)
