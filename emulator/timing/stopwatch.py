"""What a node measures of its rounds, on its own clock alone.

The controller holds the schedule and times every slot. The other nodes time only a few. A node
sends its readings as they are, since working on them would take time from the next round.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from msgspec import Struct, field

from wncs.controller.kernel import ControllerBlock
from wncs.emulator.timing.schedule import SAMPLED_SLOTS, Schedule, SlotClock
from wncs.protocol.frames import Sent
from wncs.protocol.hops import HOPS
from wncs.protocol.kernels.buffers import Buffers
from wncs.protocol.kernels.records import Records

_WARM_UP_SLOTS = 8 * SAMPLED_SLOTS
_NO_FLAGS = np.zeros(1, bool)


class SlotTimes(Struct):
    """The controller's readings for one block of a payload."""

    first_tick: int
    period_ns: float  # 0 if the run is not paced
    start_ns: int  # of the schedule
    began_and_ended_ns: bytes  # int64, [2, slot]


class RoundTimes(Struct):
    """One node's readings for a round."""

    handshake_ns: tuple[int, int]
    payload_ns: tuple[int, int]
    first_sampled: int = field(name="sampled_from")
    arrivals_ns: bytes = field(name="stamps_ns")  # int64, [hop and one spare row, sampled slot]


class Stopwatch:
    """Gives each block its `SlotClock`, and keeps the readings of the round under way."""

    def __init__(
        self, now_ns: Callable[[], int], loses_late_slots: bool, capacity: int = 1
    ) -> None:
        self._no_frame = Records(Sent, 1, capacity).for_block
        self._now_ns, self._buffers = now_ns, Buffers(np.int64)
        self._schedules = Records(Schedule, 1)
        self._schedule = self._schedules.records[0]
        self._schedule.loses_late_slots = loses_late_slots
        self._arrivals_ns = np.zeros((len(HOPS) + 1, SAMPLED_SLOTS), np.int64)

    def open_round(self, period_ns: float) -> None:
        self._opened_ns = self._now_ns()
        self._schedule.period_ns = period_ns
        if not self._schedule.has_started:
            self._schedule.start_ns = self._opened_ns

    def end_handshake(self) -> None:
        self._handshake_end_ns = self._now_ns()

    def prepare_block(
        self, first: int, slots: int, controller: ControllerBlock | None
    ) -> SlotClock:
        """`controller` is its block, or None in a node without the controller."""
        self._times_ns = self._buffers.get("times", 2, slots if controller else 1)
        first_sampled = -SAMPLED_SLOTS
        if first == 0:
            first_sampled = max(0, min(slots - SAMPLED_SLOTS, _WARM_UP_SLOTS))
            self._sampled = range(first_sampled, min(slots, first_sampled + SAMPLED_SLOTS))
            self._began_ns = self._now_ns()
        return SlotClock(
            schedules=self._schedules.for_block,
            first=first,
            lost=controller.lost if controller else _NO_FLAGS,
            sent=controller.sent if controller else self._no_frame,
            began_ns=self._times_ns[0],
            ended_ns=self._times_ns[1],
            first_sampled=first_sampled,
            arrivals_ns=self._arrivals_ns,
        )

    def slot_times(self, first_tick: int) -> SlotTimes:
        schedule = self._schedule
        return SlotTimes(
            first_tick, schedule.period_ns, schedule.start_ns, self._times_ns.tobytes()
        )

    def round_times(self) -> RoundTimes:
        return RoundTimes(
            handshake_ns=(self._opened_ns, self._handshake_end_ns),
            payload_ns=(self._began_ns, self._now_ns()),
            first_sampled=self._sampled.start,
            arrivals_ns=self._arrivals_ns[:, : len(self._sampled)].tobytes(),
        )
