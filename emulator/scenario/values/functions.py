"""Plug-ins as a scenario names them: "file.py:function", or a callable from Python."""

from __future__ import annotations

import contextlib
import functools
import inspect
import io
import sys
import sysconfig
import tokenize
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from wncs.emulator.plugins.loader import describe_failure, load_plugin
from wncs.emulator.scenario.values.kinds import Kind, choice
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.limits import MAX_PLUGIN_BYTES, MEGABYTE
from wncs.emulator.support.text import decode, is_undecoded, locate, read_bytes
from wncs.emulator.support.wording import shown
from wncs.protocol.settings import Plugin

PICKLE_SUFFIX = ".pickle"


def plugin(*parameters: str) -> Kind:
    """A function that is loaded at once, so that a mistake in it is bad input."""

    def read(value: object) -> Plugin:
        if isinstance(value, Plugin):
            found = value
        else:
            found = _from_callable(value) if callable(value) else _from_reference(value)
        _check(found, parameters)
        return found

    return Kind(read, {"type": "string", "pattern": "^.+:[^:]+$"})


def choice_or_plugin(words: Iterable[str], *parameters: str) -> Kind:
    """One of the built-in words, or a user's function."""
    word, function = choice(*words), plugin(*parameters)

    def read(value: object) -> object:
        is_word = isinstance(value, str) and ":" not in value and not value.endswith(".py")
        try:
            return word.read(value) if is_word else function.read(value)
        except InputError as error:
            own = ' For a function of your own, write "file.py:function"' * is_word
            raise InputError(f"{error}{'.' * (is_word and str(error)[-1] != '?')}{own}") from None

    return Kind(read, {"anyOf": [word.schema, function.schema]})


@functools.lru_cache(maxsize=64)
def _check(found: Plugin, parameters: tuple[str, ...]) -> None:
    try:
        function = load_plugin(found)
    except (Exception, SystemExit) as error:
        raise InputError(describe_failure(found, error)) from None
    try:
        if parameters:
            inspect.signature(function).bind(*parameters)
    except ValueError:
        pass  # a built-in function has no signature to check
    except TypeError:
        wanted = f"{found.name}({', '.join(parameters)})"
        raise InputError(f"{found.name} takes other arguments; define it as {wanted}") from None


def _from_reference(value: object) -> Plugin:
    file, _, name = value.rpartition(":") if isinstance(value, str) else ("", "", "")
    if not file or not name.strip().isidentifier():
        raise InputError(f'{shown(value)} does not name a function; write "file.py:function"')
    path = locate(file, Path())
    content = read_bytes(path, MAX_PLUGIN_BYTES)
    if path.suffix == PICKLE_SUFFIX:
        return Plugin(name.strip(), str(path), pickled=content)
    return Plugin(name.strip(), str(path), source=_source(content, path))


@functools.lru_cache(maxsize=16)
def _source(content: bytes, path: Path) -> str:
    text = decode(content, path)
    if not is_undecoded(text):
        return text
    try:  # Python source may declare its code page
        encoding, _ = tokenize.detect_encoding(io.BytesIO(content).readline)
        return decode(content.decode(encoding).encode(), path)
    except (SyntaxError, UnicodeError, LookupError):
        raise InputError(f"{path}: Python cannot read this code page; save it as UTF-8") from None


def _from_callable(function: Callable[..., Any]) -> Plugin:
    inner = getattr(function, "func", None) or getattr(function, "py_func", function)
    name = str(getattr(inner, "__name__", type(inner).__name__)).strip("<>")
    try:
        pickled = _pickle_by_value(function, getattr(inner, "__module__", None) or "")
    except Exception as error:
        raise InputError(
            f"{name} cannot be sent to the nodes ({error}); "
            'put it in a file and write "file.py:function"'
        ) from None
    if len(pickled) > MAX_PLUGIN_BYTES:
        raise InputError(
            f"{name} carries over {MAX_PLUGIN_BYTES // MEGABYTE} MB of data; have it read a file"
        )
    path = getattr(getattr(inner, "__code__", None), "co_filename", "")
    return Plugin(name if name.isidentifier() else "function", path, pickled=pickled)


def _pickle_by_value(function: Callable[..., Any], module_name: str) -> bytes:
    """Nodes may be unable to import the user's module, so its code is pickled by value."""
    import cloudpickle

    from wncs.emulator.plugins.pickler import pickle_function

    module = sys.modules.get(module_name)
    file = getattr(module, "__file__", None)
    libraries = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    is_the_users = file is not None and not file.startswith(libraries)
    with contextlib.ExitStack() as stack:
        if is_the_users and module_name not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return pickle_function(function)
