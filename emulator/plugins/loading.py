"""Turn a plug-in into a function, and an error inside it into the user's own line."""

from __future__ import annotations

import contextlib
import difflib
import functools
import hashlib
import linecache
import pickle
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from wncs.protocol.settings import Plugin


def load_plugin(plugin: Plugin) -> Callable[..., Any]:
    """Run the user's code and return its function. Pass what it raises to `describe_failure`."""
    _make_neighbours_importable(plugin.path)
    if plugin.pickled:
        return _unpickle(plugin.pickled)
    module = _execute(plugin.path, plugin.source)
    function: Callable[..., Any] | None = getattr(module, plugin.name, None)
    if not callable(function):
        names = [name for name, value in vars(module).items() if callable(value)]
        nearest = difflib.get_close_matches(plugin.name, names, n=1)
        fix = f"did you mean {nearest[0]}?" if nearest else "define it at the top level"
        raise LookupError(f"the file has no function named {plugin.name}; {fix}")
    return function


def describe_failure(plugin: Plugin, error: BaseException) -> str:
    """The user's file, line number and line, followed by the error."""
    cause = f"{type(error).__name__}: {error}".removesuffix(": ")
    if isinstance(error, SyntaxError) and error.lineno:
        path, number = error.filename or plugin.path, error.lineno
        cause = f"{type(error).__name__}: {error.msg}"
    else:
        own = _file_of(plugin)
        steps = traceback.walk_tb(error.__traceback__)
        numbers = [number for frame, number in steps if frame.f_code.co_filename == own]
        if not numbers:
            return f"{own or plugin.name}: {cause}"
        path, number = own, numbers[-1]
    if plugin.source and path == plugin.path:
        _remember_lines(path, plugin.source)  # another version of the file may have been loaded
    line = linecache.getline(path, number).strip()
    return f"{path}, line {number}: " + (f"`{line}`: " if line else "") + cause


def _file_of(plugin: Plugin) -> str:
    """A pickled function still names the file that it was written in."""
    if plugin.pickled:
        with contextlib.suppress(Exception):
            return _unpickle(plugin.pickled).__code__.co_filename
    return plugin.path


def _make_neighbours_importable(path: str) -> None:
    folder = Path(path).parent
    # Last on the path, so that a user's file never shadows an installed module.
    if folder.is_absolute() and str(folder) not in sys.path and folder.is_dir():
        sys.path.append(str(folder))


def _remember_lines(path: str, source: str) -> None:
    # With no modification time, linecache never checks the entry against the disk.
    linecache.cache[path] = (len(source), None, [f"{s}\n" for s in source.split("\n")], path)


@functools.cache
def _unpickle(pickled: bytes) -> Callable[..., Any]:
    function: Callable[..., Any] = pickle.loads(pickled)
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
