"""Slots in which the controller sends nothing, because a host played them late.

A paced run marks them as it goes. A replay is given them in its settings.
"""

from __future__ import annotations

import bisect

import numpy as np

from wncs.protocol.kernels.buffers import Buffers
from wncs.protocol.kernels.records import Flags
from wncs.protocol.role import Round
from wncs.protocol.settings import RunSettings, Spans


class LostSlots:
    """Slots are counted from 0 through the payloads of all rounds."""

    def __init__(self, run: RunSettings) -> None:
        self._run, self._buffers = run, Buffers(np.bool_)
        self._given_ends = [last for _, last in run.lost_slots]

    def open_round(self, round: Round) -> None:
        self._round = round
        self._marked: list[tuple[int, int]] = []

    def prepare_block(self, first: int, slots: int) -> Flags:
        """A flag for each slot, which the slot clock may set before the slot is played."""
        lost: Flags = self._buffers.get("lost", 1, slots)[0]
        self._lost, self._first = lost, self._round.number * self._run.symbols + first
        if self._run.loses_late_slots or self._given_ends:
            lost[:] = False
        at = bisect.bisect_left(self._given_ends, self._first)
        while first >= 0 and at < len(self._given_ends):
            low, high = self._run.lost_slots[at]
            if low >= self._first + slots:
                break
            lost[max(0, low - self._first) : high + 1 - self._first] = True
            at += 1
        return lost

    def finish_block(self) -> None:
        if self._run.loses_late_slots and self._lost.any():
            edges = self._first + np.flatnonzero(np.diff(self._lost, prepend=False, append=False))
            self._marked += zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True)

    def newly_lost(self) -> Spans:
        return tuple(self._marked)
