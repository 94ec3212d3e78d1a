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
from numba import carray, types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic, overload

from wncs.emulator.plugins.loader import is_users_file, quote_definition, quote_line
from wncs.emulator.plugins.snapshot import Snapshot, UncompilableError
from wncs.emulator.support.numba_cache import through_cache
from wncs.protocol.settings import MAX_STATES, Plugin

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
_IS_LAW = False
_STATES = 0


def compile_entry(
    plugin: Plugin, function: Callable[..., Any], is_law: bool, states: int
) -> tuple[Any, str | None]:
    """A numba cfunc and None, or None and the reason why there is none."""
    if numba.config.DISABLE_JIT:
        return None, "NUMBA_DISABLE_JIT is set"
    try:
        with warnings.catch_warnings(action="ignore"):
            snapshot = Snapshot(function, (is_law, states, MAX_STATES))
            values = {"_FUNCTION": snapshot.function, "_IS_LAW": is_law, "_STATES": states}
            entry = FunctionType(_entry.__code__, globals() | values)
            entry.__qualname__ = f"entry_{snapshot.fingerprint}"  # which names its cache file

            def build(cache: bool) -> Any:
                return numba.cfunc(_SIGNATURE, cache=cache)(entry)

            if snapshot.is_cacheable:
                with contextlib.suppress(Exception):  # which is explained below
                    return through_cache(entry, build), None
            # By itself first, so that an error is about the user's line and not about ours.
            row = types.float64[::1]
            snapshot.function.compile((row, row if is_law else types.float64))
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
    n = _STATES
    call = carray(pointer, (3, MAX_STATES))  # a PluginCall's x, second argument and result
    arguments = carray(_stack_floats(), 2 * n)  # copies, which the user's function may alter
    for i in range(n):
        arguments[i], arguments[n + i] = call[0, i], call[1, i]
    try:
        if _IS_LAW:  # numba drops the other branch before it looks at types
            count = _put(_FUNCTION(arguments[:n], arguments[n:]), call[2], 0)
            return 1 if count == 1 and math.isfinite(call[2, 0]) else 0
        return 1 if _put(_FUNCTION(arguments[:n], arguments[n]), call[2], 0) == n else 0
    except Exception:
        return 0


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
