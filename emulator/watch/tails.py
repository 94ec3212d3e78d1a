"""Read a run's events and signals while they are being written."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wncs.emulator.results.event_lines import events_in
from wncs.emulator.results.events import Event
from wncs.emulator.results.stores import EVENTS, signal_dtype, signal_path
from wncs.emulator.support.errors import InputError
from wncs.protocol.slot_codes import OFFLINE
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
        self._grew_s = time.monotonic()
        self.is_behind = False
        self.silent_s = 0.0  # for how long reading has found nothing new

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
        self.is_behind, now_s = len(chunk) == _CHUNK_BYTES, time.monotonic()
        self._grew_s = now_s if chunk else self._grew_s
        self.silent_s = now_s - self._grew_s
        lines, newline, self._part_of_a_line = (self._part_of_a_line + chunk).rpartition(b"\n")
        return events_in(lines + newline)


class SignalTail:
    """A signal as [slot, column]. It is not mapped, since a round that is given up is cut off."""

    def __init__(self, folder: Path, name: str, width: int) -> None:
        self._path, self._width, self._type = signal_path(folder, name), width, signal_dtype(name)
        self._slot_bytes = width * self._type.itemsize

    @property
    def most_slots(self) -> int:
        """How many slots are quick to read. A slot holds the values of all plants."""
        return max(_FEWEST_SLOTS, _MOST_VALUES // self._width)

    def slots(self) -> int:
        try:
            return self._path.stat().st_size // self._slot_bytes
        except OSError:
            return 0

    def envelope(
        self, columns: Mapping[int, int], slots: range, status: SignalTail
    ) -> tuple[Floats, Floats]:
        """The least and the greatest value from each of `slots` to the next, as [column, bin].

        `columns` has the plant of each. An offline plant has no values, though the trace holds 0.
        """
        nothing = np.empty((0, len(columns)))
        lows, highs = [nothing], [nothing]
        length = slots.step * max(1, _VALUES_IN_A_BLOCK // (self._width * slots.step))
        for first in range(slots.start, slots.stop, length):
            codes = status.read(first, min(length, slots.stop - first))[:, list(columns.values())]
            block = self.read(first, len(codes))[:, list(columns)]
            if not len(block):
                break
            block[codes[: len(block)] == OFFLINE] = np.nan
            starts = np.arange(0, len(block), slots.step)
            lows.append(np.fmin.reduceat(block, starts))
            highs.append(np.fmax.reduceat(block, starts))
        return np.concatenate(lows).T, np.concatenate(highs).T

    def read(self, first: int, count: int) -> NDArray[Any]:
        try:
            with self._path.open("rb") as file:
                file.seek(self._slot_bytes * first)
                data = file.read(self._slot_bytes * count)
        except OSError:
            data = b""
        slots = len(data) // self._slot_bytes
        return np.frombuffer(data, self._type, slots * self._width).reshape(slots, self._width)
