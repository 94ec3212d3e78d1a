"""Keeps numba's cache on disk usable: writable, undamaged and bounded in size.

numba runs whatever machine code it finds there, so each file ends in a checksum. Its files are
pickles, which ignore what follows them.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import logging
import os
import stat
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FunctionType
from typing import TypeVar

import numba

Compiled = TypeVar("Compiled")

KERNEL_PREFIX = "kernel_"
_KEPT_FILES = 500  # two for each function and each edit to it; numba removes none
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def through_cache(function: FunctionType, build: Callable[[bool], Compiled]) -> Compiled:
    """Return `build(cache)`, which compiles `function` and passes `cache` on to numba.

    The function's `__qualname__` names its files: a prefix, "_", and a hash of the compiled code.
    """
    name = function.__qualname__
    with _cache_folder(function) as folder, contextlib.suppress(OSError):  # such as a full disk
        if folder:
            return _build_in(folder, name, build)
    if name.startswith(KERNEL_PREFIX):  # plug-ins compile quickly, and every node would warn
        _warn_of_no_cache()
    return build(False)


def _build_in(folder: Path, name: str, build: Callable[[bool], Compiled]) -> Compiled:
    def files() -> list[Path]:
        return list(folder.glob(f"*.{name}-*.nb[ic]"))

    for file in files():
        if not _is_intact(file):
            file.unlink(missing_ok=True)
    found = files()
    try:
        compiled = build(True)
    except Exception:
        if not found:
            raise
        for file in found:  # intact but unusable, for instance because a class has moved
            file.unlink(missing_ok=True)
        compiled = build(True)
    with contextlib.suppress(OSError):  # another process may be changing the same files
        if written := [file for file in files() if not _is_intact(file)]:
            for file in written:
                _add_checksum(file)
            _remove_oldest(folder, name.partition("_")[0])
    return compiled


def _is_intact(file: Path) -> bool:
    try:
        data = file.read_bytes()
    except OSError:
        return False
    return hashlib.sha256(data[:-_CHECKSUM_BYTES]).digest() == data[-_CHECKSUM_BYTES:]


def _add_checksum(file: Path) -> None:
    data, draft = file.read_bytes(), file.with_name(f"{file.name}.tmp.{os.urandom(8).hex()}")
    try:
        draft.write_bytes(data + hashlib.sha256(data).digest())
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)


def _remove_oldest(folder: Path, prefix: str) -> None:
    files = sorted(folder.glob(f"*.{prefix}_*.nb[ic]"), key=lambda file: file.stat().st_mtime)
    for file in files[:-_KEPT_FILES]:
        file.unlink()


@contextlib.contextmanager
def _cache_folder(function: FunctionType) -> Iterator[Path | None]:
    """numba tries the install's own folder and the user's cache. We add a private temporary one."""
    if (folder := _numbas_folder(function)) or not (private := _private_folder()):
        yield folder
        return
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(private)
    try:
        yield _numbas_folder(function)
    finally:
        numba.config.CACHE_DIR = previous


def _numbas_folder(function: FunctionType) -> Path | None:
    try:
        return Path(numba.njit(cache=True)(function).stats.cache_path)
    except (RuntimeError, UnicodeError):  # none is writable, or numba cannot hash the path
        return None


def _private_folder() -> Path | None:
    try:
        folder = Path(tempfile.gettempdir(), f"wncs-cache-{os.getuid()}")
        folder.mkdir(0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    # The cache is code, so nobody else may have written it.
    is_private = status.st_uid == os.getuid() and not status.st_mode & 0o077
    return folder if is_private and stat.S_ISDIR(status.st_mode) else None


@functools.cache
def _warn_of_no_cache() -> None:
    logging.getLogger(__name__).warning(
        "warning: compiled code cannot be saved, so every run compiles it again; "
        "set NUMBA_CACHE_DIR to a writable folder with free space"
    )
