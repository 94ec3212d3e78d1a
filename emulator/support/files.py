"""Writing files whole or not at all."""

from __future__ import annotations

import os
import secrets
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO

from wncs.emulator.support.errors import InputError, RunError


def check_destination(path: Path, overwrite: bool) -> None:
    """Refuse, before any work is done, a path that must not be written."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; name a file")
        if path.is_file() and not overwrite:
            raise InputError(f"{path}: this file exists; choose another name, or pass --overwrite")
    except OSError as error:
        raise _unwritable(path, error) from None


def write_whole(writers: Mapping[Path, Callable[[BinaryIO], object]]) -> None:
    """Have each writer fill a temporary file, and rename the files once all are complete."""
    with ExitStack() as cleanup:
        files = {path: _open_temporary(path, cleanup) for path in writers}
        try:
            for path, file in files.items():
                # It is not an error if the reader closes the pipe early, as `head` does.
                with suppress(BrokenPipeError), file:
                    writers[path](file)
            for path, file in files.items():
                if file.name != str(path):
                    Path(file.name).replace(os.path.realpath(path))
        except OSError as error:
            raise RunError(f"{path}: could not be written ({error.strerror or error})") from None


def replace_file(path: Path, content: bytes) -> None:
    """Replace a file atomically.

    The caller handles an OSError, which leaves the old file intact.
    """
    temporary = _temporary_beside(path)
    try:
        temporary.write_bytes(content)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _temporary_beside(path: Path) -> Path:
    return path.with_name(f".wncs-{secrets.token_hex(6)}.partial")


def _open_temporary(path: Path, cleanup: ExitStack) -> BinaryIO:
    try:
        if path.exists() and not path.is_file():
            # A pipe or a device is written in place: renaming onto it would remove it.
            return cleanup.enter_context(path.open("wb"))
        temporary = _temporary_beside(Path(os.path.realpath(path)))
        temporary.parent.mkdir(parents=True, exist_ok=True)
        file = temporary.open("xb")
    except OSError as error:
        raise _unwritable(path, error) from None
    cleanup.callback(temporary.unlink, missing_ok=True)
    return cleanup.enter_context(file)


def _unwritable(path: Path, error: OSError) -> InputError:
    reason = "part of its path is a file" if isinstance(error, FileExistsError) else error.strerror
    return InputError(f"{path}: cannot be written ({reason}); choose another place")
