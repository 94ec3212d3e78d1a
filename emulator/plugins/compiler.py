"""Compile a user's function into the C function that `BoundPlugin` describes."""

from __future__ import annotations

import contextlib
import math
import os
import re
import textwrap
import warnings
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba import carray, types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic, overload

from wncs.emulator.plugins.loader import is_users_file, quote_definition, quote_line
from wncs.emulator.plugins.signatures import Signature
from wncs.emulator.plugins.snapshot import Snapshot, UncompilableError
from wncs.emulator.support.numba_cache import through_cache
from wncs.protocol.settings import MAX_MEMORY, MAX_STATES, Plugin

_SIGNATURE = types.int32(types.CPointer(types.float64))
_REAL = (types.Float, types.Integer, types.Boolean)
_NOT_NUMBERS = MAX_STATES + 1  # a count that no result may have
_GISTS = (
    (r"Untyped global name '(\w+)'", r"numba cannot use \1"),
    (r"Unknown attribute '(\w+)'|NumPy function '([\w.]+)'", r"numba does not know \1\2"),
    (r"function Function\(<.*?([\w.]+)'?( at .*)?>", r"numba has no \1 for these arguments"),
    (r"list.* variable '(\w+)' in globals", r"\1 is a list; make it a tuple or a NumPy array"),
    (r"IMPORT_NAME", "it imports a module; move the import to the top of the file"),
)

# Each entry is a copy of `_entry` with its own values for these.
_FUNCTION: Any = None
_TAKES_A_FLOAT = _HAS_MEMORY = _IS_SCHEDULER = _MUST_BE_FINITE = False
_SIZES = (0, 0, 0, 0)  # those of a Signature


def compile_entry(
    plugin: Plugin, function: Callable[..., Any], signature: Signature
) -> tuple[Any, str | None]:
    """A numba cfunc and None, or None and the reason why there is none."""
    if numba.config.DISABLE_JIT:
        return None, "NUMBA_DISABLE_JIT is set"
    try:
        with warnings.catch_warnings(action="ignore"):
            snapshot = Snapshot(function, (*signature, MAX_STATES, MAX_MEMORY))
            values = {
                "_FUNCTION": snapshot.function,
                "_TAKES_A_FLOAT": signature.takes_a_float,
                "_HAS_MEMORY": signature.kind == "control",
                "_IS_SCHEDULER": signature.kind == "scheduler",
                "_MUST_BE_FINITE": signature.kind != "dynamics",
                "_SIZES": signature[1:],
            }
            entry = FunctionType(_entry.__code__, globals() | values)
            entry.__qualname__ = f"entry_{snapshot.fingerprint}"  # which names its cache file

            def build(cache: bool) -> Any:
                return numba.cfunc(_SIGNATURE, cache=cache)(entry)

            if snapshot.is_cacheable:
                with contextlib.suppress(Exception):  # which is explained below
                    return through_cache(entry, build), None
            # By itself first, so that an error is about the user's line and not about ours.
            zeros = np.zeros(MAX_MEMORY)
            arguments = signature.arguments(zeros, zeros, zeros)
            snapshot.function.compile(tuple(map(numba.typeof, arguments)))
            return build(cache=False), None
    except UncompilableError as error:
        reason, *line = error.args
        return None, f"{quote_line(plugin, *line) if line else quote_definition(plugin)}: {reason}"
    except Exception as error:  # numba raises many kinds, not all of them its own
        return None, _summary(plugin, error)


def _summary(plugin: Plugin, error: Exception) -> str:
    """The innermost line and the gist of an error that can run to pages."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = (line.strip() for line in text.splitlines())
    first = next((s for s in lines if s and not s.startswith("Failed in")), type(error).__name__)
    gists = (match.expand(gist) for known, gist in _GISTS if (match := re.search(known, first)))
    reason = next(gists, "numba says: " + textwrap.shorten(first.partition(". ")[0], 160))
    places = re.findall(r'^File "(.+)", line (\d+):', text, re.MULTILINE)
    for file, number in places:
        path = file if file.startswith("<") else os.path.normpath(Path.cwd() / file)
        if is_users_file(path) and Path(path).name != Path(__file__).name:
            return f"{quote_line(plugin, path, int(number))}: {reason}"
    return f"{quote_definition(plugin)}: {reason}"


def _entry(pointer: Any) -> int:
    first, second, results, memory = _SIZES
    call = carray(pointer, 3 * MAX_STATES + memory)  # a PluginCall's x, second, result and memory
    copies = carray(_stack_floats(), first + second)  # which the user's function may alter
    for i in range(first):
        copies[i] = call[i]
    for i in range(second):
        copies[first + i] = call[MAX_STATES + i]
    x, out = copies[:first], call[2 * MAX_STATES : 3 * MAX_STATES]
    try:
        if _HAS_MEMORY:  # numba drops the other branches before it looks at types
            count = _put(_FUNCTION(x, copies[first:], call[3 * MAX_STATES :]), out, 0)
        elif _IS_SCHEDULER:
            count = _put(_FUNCTION(x, int(copies[1]), copies[2], int(copies[3])), out, 0)
        elif _TAKES_A_FLOAT:
            count = _put(_FUNCTION(x, copies[first]), out, 0)
        else:
            count = _put(_FUNCTION(x, copies[first:]), out, 0)
    except Exception:
        return 0
    if _MUST_BE_FINITE:
        for i in range(results):
            if not math.isfinite(out[i]):
                return 0
    return 1 if count == results else 0


def _allocate_on_stack(typing_context: Any) -> Any:
    """The heap is too slow and too unsteady for a paced slot."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_value_type(types.float64), 2 * MAX_STATES)

    return types.CPointer(types.float64)(), generate


def _put(value: Any, out: Any, count: Any) -> Any:
    """Append the numbers in a result to out[:count], and return how many there then are.

    Python never runs this body: numba calls it with types, and compiles what it returns.
    """

    def number(value: Any, out: Any, count: Any) -> Any:
        if count < len(out):
            out[count] = value
        return count + 1

    def array(value: Any, out: Any, count: Any) -> Any:
        for member in value.flat:
            count = _put(member, out, count)
        return count

    def sequence(value: Any, out: Any, count: Any) -> Any:
        for member in value:
            count = _put(member, out, count)
        return count

    def mixed_tuple(value: Any, out: Any, count: Any) -> Any:
        return _put(value[1:], out, _put(value[0], out, count))

    def optional(value: Any, out: Any, count: Any) -> Any:
        return _NOT_NUMBERS if value is None else _put(_present(value), out, count)

    def other(value: Any, out: Any, count: Any) -> Any:
        return _NOT_NUMBERS

    forms = (
        (_REAL, number),
        (types.Array, array),
        ((types.UniTuple, types.NamedUniTuple, types.List, types.ListType), sequence),
        (types.BaseTuple, mixed_tuple),
        (types.Optional, optional),
    )
    return next((form for kinds, form in forms if isinstance(value, kinds)), other)


def _unwrap_optional(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        present = context.cast(builder, arguments[0], value, value.type)
        return impl_ret_borrowed(context, builder, value.type, present)

    return value.type(value), generate


_stack_floats = intrinsic(_allocate_on_stack)
_present = intrinsic(_unwrap_optional)
overload(_put)(_put)
