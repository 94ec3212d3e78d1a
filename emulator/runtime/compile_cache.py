"""Keep kernels in numba's cache, under a key of all that is compiled into them."""

from __future__ import annotations

import contextlib
import enum
import gc
import hashlib
import inspect
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from wncs.emulator.support.numba_cache import KERNEL_PREFIX, through_cache

_CONSTANTS = (int, float, complex, str, bytes, type(None), enum.Enum, np.generic, np.dtype)
_LIBRARIES = ("llvmlite", "numba", "numpy")  # their versions stand for them
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_dispatchers: list[Any] = []  # an entry point does not own its machine code


def fingerprint(kernels: list[FunctionType], *other_files: str) -> str:
    """Hash the code that the kernels reach and the constants that it reads.

    numba itself watches only the file of the function that it is given.
    """
    digest, files, seen = hashlib.sha256(np.__version__.encode()), set(other_files), set[object]()

    def add(value: Any, names: Collection[str], parents: tuple[object, ...] = ()) -> None:
        if isinstance(value, _CONSTANTS):
            digest.update(f"{value!r},".encode())
        elif isinstance(value, np.ndarray):
            digest.update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
        elif isinstance(value, tuple):
            for member in value:
                add(member, names)
        elif isinstance(value, ModuleType | type):
            if value not in parents and not _is_of_a_library(value):
                for name in names:  # whichever of them are attributes
                    if name in vars(value):
                        add(vars(value)[name], names, (*parents, value))
        elif callable(value):
            function = inspect.unwrap(value)  # of an intrinsic, what generates its code
            if inspect.isfunction(function) and function not in seen:
                seen.add(function)
                if not _is_of_a_library(function):
                    add_function(function)

    def add_function(function: FunctionType) -> None:
        files.add(inspect.getfile(function))
        names = sorted(_names_in(function.__code__))
        read = [function.__globals__[name] for name in names if name in function.__globals__]
        add((*read, function.__defaults__), names)

    add(tuple(kernels), ())
    for file in sorted(filter(Path.is_file, map(Path, files))):
        digest.update(file.read_bytes())
    return digest.hexdigest()[:12]


def _is_of_a_library(value: ModuleType | type | FunctionType) -> bool:
    module = value.__name__ if isinstance(value, ModuleType) else value.__module__
    return module.partition(".")[0] in _LIBRARIES


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def compile_cached(
    function: Any, signature: tuple[Any, ...], key: str, options: Mapping[str, object]
) -> Callable[..., Any]:
    named = FunctionType(function.__code__, function.__globals__)
    # Each signature has files of its own, so that processes never write one index together.
    fields = [tuple(getattr(each, "fields", ())) for each in signature]
    variant = hashlib.sha256(repr((signature, fields)).encode()).hexdigest()[:8]
    named.__qualname__ = f"{KERNEL_PREFIX}{function.__name__}_{key}_{variant}"

    def build(cache: bool) -> Callable[..., Any]:
        _dispatchers.append(dispatcher := numba.njit(cache=cache, nogil=True, **options)(named))
        entry: Callable[..., Any] = _load(dispatcher, signature) or _compile(dispatcher, signature)
        return entry

    return through_cache(named, build)


def _compile(dispatcher: Any, signature: tuple[Any, ...]) -> Any:
    """numba makes millions of lasting objects, which the collector would scan over and over."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        return dispatcher.compile(signature)
    finally:
        gc.set_threshold(*thresholds)


def _load(dispatcher: Any, signature: tuple[Any, ...]) -> Any:
    """The entry point from the cache, or None.

    `compile` would find it too, but first imports the rest of the compiler and scipy.linalg, which
    takes most of a second. With no cache, or a numba that lacks these names, it is left to do so.
    """
    with global_compiler_lock, contextlib.suppress(AttributeError):
        rtsys.initialize(dispatcher.targetctx)
        if found := dispatcher._cache._load_overload(signature, dispatcher.targetctx):
            dispatcher.add_overload(found)
            return found.entry_point
    return None


@contextlib.contextmanager
def on_first_compile(announce: Callable[[], object]) -> Iterator[None]:
    """Within this, call `announce` once if anything is compiled rather than read from the cache."""
    waiting = [announce]

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, started: Any) -> None:
            name = started.data["dispatcher"].py_func.__qualname__
            if waiting and name.startswith(KERNEL_PREFIX):
                waiting.pop()()

        def on_end(self, ended: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
