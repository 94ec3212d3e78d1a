"""The sequence of a slot, for every engine. A process plays the parts of the roles that it has."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from wncs.emulator.timing.schedule import Clock, SlotClock
from wncs.protocol.hops import ACT, RECEIVE, SEND, SENSE
from wncs.protocol.kernels.records import kernel
from wncs.protocol.role import Block


class RoundAbandonedError(Exception):
    """A peer has gone, or the coordinator has given the round up and will say what follows."""


class FrameLink(Clock, Protocol):
    """Moves a hop's frame between this process and others, if the hop leaves the process."""

    def send(self, hop: int, tick: int) -> None: ...

    def receive(self, hop: int, tick: int) -> None:
        """Wait until the frame is filled. Raises RoundAbandonedError."""


class Blocks(NamedTuple):
    """A block of slots, as the roles of one process have prepared it."""

    controller: Block | None
    channel: Block | None
    actuator: Block | None
    plant: Block | None
    clock: SlotClock | None  # None if the slots are neither paced nor timed
    first_tick: int


@kernel
def play_slots(
    link: FrameLink,
    controller: Block | None,
    channel: Block | None,
    actuator: Block | None,
    plant: Block | None,
    clock: SlotClock | None,
    first_tick: int,
    start: int,
    end: int,
    opens_round: bool,
) -> None:
    """Takes a link, the fields of `Blocks`, and which of their slots to play.

    The compiler drops the parts of absent roles.
    """
    if plant is not None and opens_round:
        link.send(SENSE, first_tick)
    if controller is not None and opens_round:
        link.receive(SENSE, first_tick)
    for t in range(max(0, start), end):  # which spares each index a test of its sign
        tick = first_tick + t
        if controller is not None:
            if clock is not None:
                clock.begin_slot(link, t, tick)
            controller.step(t, tick)
            if clock is not None:
                clock.lose_if_late(link, t, tick)
            link.send(SEND, tick)
        if channel is not None:
            _await_input(link, clock, SEND, t, tick)
            channel.step(t, tick)
            link.send(RECEIVE, tick)
        if actuator is not None:
            _await_input(link, clock, RECEIVE, t, tick)
            actuator.step(t, tick)
            link.send(ACT, tick)
        if plant is not None:
            _await_input(link, clock, ACT, t, tick)
            plant.step(t, tick)
            link.send(SENSE, tick + 1)
        if controller is not None:  # a slot ends for it when the next samples are in
            link.receive(SENSE, tick + 1)
            if clock is not None:
                clock.end_slot(link, t)


@kernel
def _await_input(link: FrameLink, clock: SlotClock | None, hop: int, t: int, tick: int) -> None:
    link.receive(hop, tick)
    if clock is not None:
        clock.note_arrival(link, hop, t)
