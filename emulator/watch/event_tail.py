"""Read a run's events while they are being written."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from wncs.emulator.results.event_lines import events_in
from wncs.emulator.results.events import Event
from wncs.emulator.results.stores import EVENTS
from wncs.emulator.support.errors import InputError

_CHUNK_BYTES = 1 << 18  # little enough that requests are answered between two chunks


class EventTail:
    def __init__(self, folder: Path) -> None:
        self.path = folder / EVENTS
        try:
            self._file = self.path.open("rb", buffering=0)
        except (FileNotFoundError, NotADirectoryError):
            problem = "holds no run" if folder.is_dir() else "is not a folder"
            raise InputError(
                f"{folder} {problem}; give the folder that a `wncs run` is writing"
            ) from None
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}; check the path") from None
        self._part_of_a_line = b""
        self.is_behind = False

    def close(self) -> None:
        self._file.close()

    def is_being_written(self) -> bool:
        """A run holds a lock on its events for as long as it lives."""
        import fcntl

        try:
            fcntl.flock(self._file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError:  # also where there are no locks, and only the last event tells the end
            return True
        fcntl.flock(self._file, fcntl.LOCK_UN)
        return False

    def read(self) -> Iterator[Event]:
        """The next events, if there are any."""
        chunk = self._file.read(_CHUNK_BYTES)
        self.is_behind = len(chunk) == _CHUNK_BYTES
        lines, newline, self._part_of_a_line = (self._part_of_a_line + chunk).rpartition(b"\n")
        return events_in(lines + newline)
