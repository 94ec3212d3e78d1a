"""What a fault carries from round to round: where its window lies, and the firings it has left."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from wncs.protocol.settings import FaultSettings

ENDLESS = 1 << 62


class Progress:
    """One fault's, in one round. Arrays have a place for each plant that the fault selects.

    A round changes only its own copy, so it can be played again from that of the round before.
    """

    def __init__(self, fault: FaultSettings, plants: int, tick: int, before: Progress | None):
        """`tick` is where the round begins, and with it a window that has only a duration."""
        first = tick if fault.at_tick is None else fault.at_tick
        end = ENDLESS if fault.duration_ticks is None else first + fault.duration_ticks
        self.window: range = before.window if before else range(first, end)
        self.left: NDArray[np.int64] = (
            before.left.copy() if before else np.full(plants, fault.count or ENDLESS)
        )
        self._end_symbols = np.full(plants, ENDLESS)

    def is_over(self, tick: int) -> bool:
        return tick >= self.window.stop or not self.left.any()

    def allows(self, symbols: NDArray[np.int64], first_tick: int) -> NDArray[np.bool_]:
        """Where it may fire, [plant, slot]. `first_tick` is that of symbol 0."""
        ticks = first_tick + symbols
        in_window = (ticks >= self.window.start) & (ticks < self.window.stop)
        is_spent = (self.left == 0) & (self._end_symbols == ENDLESS)  # before this payload
        return np.asarray(in_window & (symbols < self._end_symbols[:, None]) & ~is_spent[:, None])

    def spend_on_packet(self, position: int, tick: int) -> bool:
        """Count a firing in the handshake, if it is allowed."""
        is_allowed = tick in self.window and bool(self.left[position])
        self.left[position] -= is_allowed
        return is_allowed

    def spend(self, fired: NDArray[np.bool_], first: int) -> bool:
        """Count the firings [plant, slot] from symbol `first`, and say if any was a last one."""
        so_far = fired.cumsum(axis=1)
        ran_out = (self.left > 0) & (so_far[:, -1] >= self.left)
        last = (so_far >= self.left[:, None]).argmax(axis=1)
        self._end_symbols[ran_out] = first + last[ran_out] + 1
        self.left -= np.minimum(self.left, so_far[:, -1])
        return bool(ran_out.any())

    def slots_within_count(self, mask: NDArray[np.bool_]) -> int:
        """How many of these slots can pass before a last firing, and with it."""
        left = self.left[:, None]
        may_end = ((mask.cumsum(axis=1) >= left) & (left > 0)).any(axis=0)
        return int(may_end.argmax()) + 1 if may_end.any() else mask.shape[1]
