"""Claim a folder for a new run, without harming anything that is already in it."""

from __future__ import annotations

import contextlib
import shutil
import sys
from pathlib import Path
from typing import BinaryIO

from wncs.emulator.results.stores import (
    EVENTS,
    RAW,
    SCENARIO,
    SETTINGS,
    SUMMARY,
    TIMELINE,
    TRACE,
    FolderStore,
)
from wncs.emulator.support.errors import InputError
from wncs.emulator.transport.sockets import ADDRESS_FILE

_RESULTS = (SUMMARY, SCENARIO, SETTINGS, TIMELINE, TRACE, RAW, ADDRESS_FILE, "report.html")


def claim_folder(folder: Path, overwrite: bool) -> FolderStore:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / EVENTS).exists():
            for name in _RESULTS:
                if (folder / name).exists():
                    raise InputError(
                        f"{folder} holds a {name} that the run would replace, and is not the "
                        "folder of a run; choose another with --out"
                    )
        elif not overwrite:
            raise _already_used_error(folder)
        return FolderStore(folder, _open_events(folder, overwrite))
    except FileExistsError:
        if folder.is_dir():
            raise _already_used_error(folder) from None
        raise InputError(f"{folder} is a file; give --out a folder") from None
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written ({error.strerror}); choose another with --out"
        ) from None


def _already_used_error(folder: Path) -> InputError:
    return InputError(
        f"{folder} already holds a run; choose another folder, or replace it with --overwrite"
    )


def _open_events(folder: Path, overwrite: bool) -> BinaryIO:
    path = folder / EVENTS
    events = path.open("r+b" if overwrite and path.exists() else "xb", buffering=0)
    if not lock(events):
        events.close()
        raise InputError(
            f"a run is still writing to {folder}; let it end, or choose another folder"
        )
    # Unlinked and not emptied, since somebody may have the old trace mapped.
    for name in (TRACE, RAW):
        shutil.rmtree(folder / name, ignore_errors=True)
    for name in _RESULTS:
        (folder / name).unlink(missing_ok=True)
    events.truncate()
    return events


def lock(file: BinaryIO) -> bool:
    """A run holds this lock on its events for as long as it lives."""
    if sys.platform != "win32":
        import fcntl

        with contextlib.suppress(OSError):  # some file systems have no locks
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return False
    return True
