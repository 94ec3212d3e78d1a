"""Read a run's events and signals while they are being written."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from wncs.emulator.results.event_lines import events_in
from wncs.emulator.results.events import Event
from wncs.emulator.results.stores import EVENTS, TRACE
from wncs.emulator.support.errors import InputError
from wncs.protocol.streams import Floats

_CHUNK_BYTES = 1 << 18  # little enough that requests are answered between two chunks
_VALUES_IN_A_BLOCK = 1 << 17
_MOST_VALUES, _FEWEST_SLOTS = 1 << 21, 200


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


class SignalTail:
    """A signal as [slot, column]. It is not mapped, since a round that is given up is cut off."""

    def __init__(self, folder: Path, name: str, width: int) -> None:
        self._path, self._width = folder / TRACE / f"{name}.f64", width

    @property
    def most_slots(self) -> int:
        """How many slots are quick to read. A slot holds the values of all plants."""
        return max(_FEWEST_SLOTS, _MOST_VALUES // self._width)

    def slots(self) -> int:
        try:
            return self._path.stat().st_size // (8 * self._width)
        except OSError:
            return 0

    def envelope(self, columns: Sequence[int], slots: range) -> tuple[Floats, Floats]:
        """The least and the greatest value from each of `slots` to the next, as [column, bin]."""
        nothing = np.empty((0, len(columns)))
        lows, highs = [nothing], [nothing]
        length = slots.step * max(1, _VALUES_IN_A_BLOCK // (self._width * slots.step))
        for first in range(slots.start, slots.stop, length):
            block = self._read(first, min(length, slots.stop - first))[:, columns]
            if not len(block):
                break
            starts = np.arange(0, len(block), slots.step)
            lows.append(np.minimum.reduceat(block, starts))
            highs.append(np.maximum.reduceat(block, starts))
        return np.concatenate(lows).T, np.concatenate(highs).T

    def _read(self, first: int, count: int) -> Floats:
        try:
            with self._path.open("rb") as file:
                file.seek(8 * self._width * first)
                data = file.read(8 * self._width * count)
        except OSError:
            data = b""
        slots = len(data) // (8 * self._width)
        return np.frombuffer(data, "<f8", slots * self._width).reshape(slots, self._width)
