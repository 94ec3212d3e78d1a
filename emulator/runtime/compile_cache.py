"""numba's cache on disk, keyed on all that is compiled, and mended when it is damaged."""

from __future__ import annotations

import contextlib
import hashlib
import inspect
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.core import event

_KEPT_FILES = 200  # each change of the source adds some, and numba removes none
_dispatchers: list[Any] = []  # an entry point does not own its machine code


def fingerprint(kernels: list[FunctionType], *other_files: str) -> str:
    """Hash the kernels' files and the constants that they read, which numba would not watch."""
    files = sorted({*map(inspect.getfile, kernels), *other_files})
    digest = hashlib.sha256(b"".join(Path(file).read_bytes() for file in files))
    for function in kernels:
        for value in map(function.__globals__.get, function.__code__.co_names):
            if isinstance(value, np.ndarray):
                digest.update(value.tobytes())
            elif isinstance(value, int | float | tuple | np.generic):
                digest.update(repr(value).encode())
    return digest.hexdigest()[:12]


def compile_cached(
    function: Any, signature: tuple[Any, ...], key: str, options: Mapping[str, object]
) -> Callable[..., Any]:
    named = FunctionType(function.__code__, function.__globals__)
    # Each signature has files of its own, so that processes never write one index together.
    variant = hashlib.sha256(repr(signature).encode()).hexdigest()[:8]
    named.__qualname__ = f"kernel_{function.__name__}_{key}_{variant}"
    dispatcher = _caching_dispatcher(named, options)
    try:
        entry: Callable[..., Any] = dispatcher.compile(signature)
    except numba.NumbaError:
        raise
    except Exception:  # a damaged entry raises nearly anything, and a full disk OSError
        for file in _cache_files(dispatcher, f"*{named.__qualname__}*"):
            with contextlib.suppress(OSError):
                file.unlink()
        dispatcher = _caching_dispatcher(named, options)
        try:
            entry = dispatcher.compile(signature)
        except Exception:
            dispatcher = numba.njit(nogil=True, **options)(named)
            entry = dispatcher.compile(signature)
    if dispatcher.stats.cache_misses:
        with contextlib.suppress(OSError):
            files = _cache_files(dispatcher, "*.kernel_*")
            for file in sorted(files, key=lambda file: file.stat().st_mtime)[:-_KEPT_FILES]:
                file.unlink()
    _dispatchers.append(dispatcher)
    return entry


@contextlib.contextmanager
def on_first_compile(announce: Callable[[], object]) -> Iterator[None]:
    """Within this, call `announce` once if anything is compiled rather than read from the cache."""
    waiting = [announce]

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, started: Any) -> None:
            if waiting and started.data["dispatcher"].py_func.__qualname__.startswith("kernel_"):
                waiting.pop()()

        def on_end(self, ended: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def _cache_files(dispatcher: Any, pattern: str) -> list[Path]:
    folder = dispatcher.stats.cache_path
    return list(Path(folder).glob(pattern + ".nb[ic]")) if folder else []


def _caching_dispatcher(function: FunctionType, options: Mapping[str, object]) -> Any:
    """numba tries the install's own folder and the user's cache. We add a private temporary one."""
    with contextlib.suppress(RuntimeError):
        return numba.njit(cache=True, nogil=True, **options)(function)
    with contextlib.suppress(RuntimeError, OSError):
        folder = Path(tempfile.gettempdir(), f"wncs-cache-{os.getuid()}")
        folder.mkdir(0o700, exist_ok=True)
        status = folder.lstat()  # the cache is code, so nobody else may have written it
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            numba.config.CACHE_DIR = str(folder)
            return numba.njit(cache=True, nogil=True, **options)(function)
    return numba.njit(nogil=True, **options)(function)
