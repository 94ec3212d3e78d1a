"""When each slot is due, and the clock that holds the controller to it.

A paced run has one schedule: tick n is due at start + n·period, from the first round to the last.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from wncs.protocol.frames import Sent, send_nothing
from wncs.protocol.kernels.records import Flags, Floats, kernel

Nanoseconds = NDArray[np.int64]
Ticks = TypeVar("Ticks", float, Floats)

SAMPLED_SLOTS = 32
"""In so many slots of each round, every role notes when its input arrives."""


class Schedule:
    """The record that holds a run's schedule, in nanoseconds of the controller's clock."""

    period_ns: float  # the wall time of a tick, or 0 if the run is not paced
    has_started: bool
    start_ns: int  # when tick 0 is due. Until `has_started`, the earliest that it may be
    loses_late_slots: bool


class Clock(Protocol):
    """A monotonic clock in nanoseconds. Each link is one, since each waits in its own way."""

    def now_ns(self) -> int: ...

    def wait_until(self, deadline_ns: int, tick: int) -> int:
        """Return the time, which is no earlier than the deadline."""


@kernel
def due_after_start_ns(period_ns: float, tick: Ticks) -> Ticks:
    """When a tick's slot begins. The slot is on time if its loop is over by the next tick."""
    return tick * period_ns


class SlotClock(NamedTuple):
    """Paces the slots of one block, and notes when they happen."""

    schedules: Sequence[Schedule]  # just one
    first: int  # the block's first slot, which is negative for idle slots
    lost: Annotated[Flags, 1]  # the controller's flags
    sent: Sequence[Sent]  # and its frame
    began_ns: Annotated[Nanoseconds, 1]
    ended_ns: Annotated[Nanoseconds, 1]
    first_sampled: int  # counted within the block
    arrivals_ns: Annotated[Nanoseconds, 2]  # [hop, sampled slot]

    @kernel
    def begin_slot(self, clock: Clock, t: int, tick: int) -> None:
        schedule = self.schedules[0]
        if not (schedule.period_ns and (schedule.has_started or self.first >= 0)):
            self.began_ns[t] = self.ended_ns[t - 1] if t else clock.now_ns()
            return
        after_start_ns = int(due_after_start_ns(schedule.period_ns, float(tick)))
        if not schedule.has_started:  # so the first handshake, which is cold, makes no slot late
            schedule.start_ns = max(schedule.start_ns, clock.now_ns() - after_start_ns)
            schedule.has_started = True
        self.began_ns[t] = clock.wait_until(schedule.start_ns + after_start_ns, tick)

    @kernel
    def lose_if_late(self, clock: Clock, t: int, tick: int) -> None:
        """Empty the controller's frame if its slot is over before it can be sent."""
        schedule = self.schedules[0]
        if schedule.loses_late_slots and schedule.period_ns and self.first >= 0:
            over_ns = due_after_start_ns(schedule.period_ns, float(tick + 1))
            if clock.now_ns() - schedule.start_ns > over_ns:
                self.lost[t] = True
                for row in range(len(self.sent)):
                    send_nothing(self.sent[row])

    @kernel
    def note_arrival(self, clock: Clock, hop: int, t: int) -> None:
        if 0 <= t - self.first_sampled < SAMPLED_SLOTS:
            self.arrivals_ns[hop, t - self.first_sampled] = clock.now_ns()

    @kernel
    def end_slot(self, clock: Clock, t: int) -> None:
        self.ended_ns[t] = clock.now_ns()
