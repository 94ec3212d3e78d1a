"""Load a plug-in's function, and trace an error inside it to the line in the user's file."""

from __future__ import annotations

import contextlib
import difflib
import functools
import hashlib
import inspect
import linecache
import os
import sys
import sysconfig
import traceback
from collections.abc import Callable
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from wncs.emulator.plugins.unpickler import OtherPythonError, unpickle_function
from wncs.protocol.settings import Plugin


def load_plugin(plugin: Plugin, fresh: bool = False) -> Callable[..., Any]:
    """Run the user's code and return its function. Pass what it raises to `describe_failure`.

    A fresh function has none of the state that earlier calls in this process left behind.
    """
    _make_neighbours_importable(plugin.path)
    if plugin.pickled:
        return (_unpickle.__wrapped__ if fresh else _unpickle)(plugin.pickled)
    module = (_execute.__wrapped__ if fresh else _execute)(plugin.path, plugin.source)
    function: Callable[..., Any] | None = getattr(module, plugin.name, None)
    if not callable(function):
        names = [name for name, value in vars(module).items() if callable(value)]
        nearest = difflib.get_close_matches(plugin.name, names, n=1)
        fix = f"did you mean {nearest[0]}?" if nearest else "define it at the top level"
        raise LookupError(f"the file has no function named {plugin.name}; {fix}")
    return function


def describe_failure(plugin: Plugin, error: BaseException) -> str:
    """The user's file, line number and line, followed by the error."""
    if isinstance(error, OtherPythonError):
        return f"the function {plugin.name} {error}"
    if isinstance(error, SyntaxError) and error.lineno:
        place = quote_line(plugin, error.filename or plugin.path, error.lineno)
        return f"{place}: {type(error).__name__}: {error.msg}"
    cause = f"{type(error).__name__}: {error}".removesuffix(": ")
    code = _code_of(plugin) if plugin.pickled else None
    own = code.co_filename if code else plugin.path
    steps = [(f.f_code.co_filename, n) for f, n in traceback.walk_tb(error.__traceback__)]
    lines = [step for step in steps if step[0] == own or is_users_file(step[0])]
    return f"{quote_line(plugin, *lines[-1]) if lines else own or plugin.name}: {cause}"


def quote_definition(plugin: Plugin) -> str:
    """Where the function starts, for a mistake that belongs to no one line."""
    if code := _code_of(plugin):
        return quote_line(plugin, code.co_filename, code.co_firstlineno)
    return plugin.path or plugin.name


def quote_line(plugin: Plugin, path: str, number: int) -> str:
    if plugin.source and path == plugin.path:
        _remember_lines(path, plugin.source)  # another version of the file may have been loaded
    line = linecache.getline(path, number).strip()
    return f"{path}, line {number}" + (f": `{line}`" if line else "")


def is_users_file(path: str) -> bool:
    """False for Python's own files, ours, installed libraries and generated code."""
    is_installed = "site-packages" in path or "dist-packages" in path
    ours = str(Path(__file__).parents[1]) + os.sep
    return not (is_installed or path.startswith(("<", sysconfig.get_path("stdlib"), ours)))


def _code_of(plugin: Plugin) -> CodeType | None:
    """The code that a call runs. Even a pickled function names the file it was written in."""
    with contextlib.suppress(Exception, SystemExit):
        function = load_plugin(plugin)
        inner = inspect.unwrap(getattr(function, "func", function))
        code: CodeType = getattr(inner, "__code__", None) or inner.__call__.__code__
        return code
    return None


def _make_neighbours_importable(path: str) -> None:
    folder = Path(path).parent
    # Last on the path, so that a user's file never shadows an installed module.
    # Path.is_dir would raise where this user may not look.
    if folder.is_absolute() and str(folder) not in sys.path and os.path.isdir(folder):  # noqa: PTH112
        sys.path.append(str(folder))


def _remember_lines(path: str, source: str) -> None:
    # With no modification time, linecache never checks the entry against the disk.
    linecache.cache[path] = (len(source), None, [f"{s}\n" for s in source.split("\n")], path)


@functools.cache
def _unpickle(pickled: bytes) -> Callable[..., Any]:
    function: Callable[..., Any] = unpickle_function(pickled)
    return function


@functools.cache
def _execute(path: str, source: str) -> ModuleType:
    digest = hashlib.blake2b(ascii((path, source)).encode(), digest_size=8).hexdigest()
    module = ModuleType(f"_wncs_plugin_{digest}")
    module.__file__ = path
    _remember_lines(path, source)
    sys.modules[module.__name__] = module  # dataclasses and numba look their module up
    try:
        with contextlib.redirect_stdout(sys.stderr):  # standard output may be carrying JSON
            exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except BaseException:
        del sys.modules[module.__name__]
        raise
    return module
