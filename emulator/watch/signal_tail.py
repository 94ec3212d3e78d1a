"""Read the end of a signal's file while it grows."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from wncs.emulator.results.stores import TRACE
from wncs.protocol.streams import Floats

_VALUES_IN_A_BLOCK = 1 << 17
_MOST_VALUES, _FEWEST_SLOTS = 1 << 21, 200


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
