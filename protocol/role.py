"""The interface of the four roles: controller, channel, actuator and plant.

A role holds no socket and reads no clock. The round driver calls it in this order, each round:
`open_round`, `handle` until `payload` is set, `prepare_block` and `finish_block` around each block
of slots, and `close_round`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Protocol, assert_never

from msgspec import Struct
from numpy.typing import NDArray

from wncs.protocol.choices import BetweenRounds
from wncs.protocol.kernels.delays import DelayLine
from wncs.protocol.kernels.records import Flags, Floats
from wncs.protocol.radio.messages import HandshakeMessage, Start
from wncs.protocol.wire import BadMessageError

Signals = dict[str, NDArray[Any]]
"""A block's part of the trace, by the signal's name. Each array is [slot, column]."""

ALL_SLOTS = 1 << 62


class Round(Struct, frozen=True):
    """One handshake and the payload that follows it."""

    number: int
    tick: int  # at which its handshake begins
    symbols: int  # slots in its payload
    online: tuple[int, ...]  # the groups that play; actuators and plants are not told
    is_calibration: bool = False  # empty slots with no header, played to time the loop
    lost_plants: tuple[int, ...] = ()  # offline ones that will start afresh; only hubs are told


class Payload(Struct, frozen=True):
    """When a round's payload begins, as its handshake has settled it."""

    first_tick: int
    idle_slots: int  # played before `first_tick`, as slots −idle_slots to −1


def plant_time(between: BetweenRounds, round: Round, payload: Payload | None, slot: int) -> int:
    """The plants' time in a slot of a round."""
    match between:
        case BetweenRounds.RESET:
            return slot
        case BetweenRounds.HOLD:
            return round.number * round.symbols + slot
        case BetweenRounds.EVOLVE:
            return (payload.first_tick if payload else round.tick) + slot
        case _:
            assert_never(between)


class PackedFirings(Struct):
    """The slots of one block in which one fault fired."""

    fault: str
    kind: str
    target: str
    first: int  # the block's first slot
    plants: tuple[int, ...]
    bits: bytes  # a row of whole bytes for each plant


class Block(Protocol):
    """All that a role's kernel reads and writes in some consecutive slots of a round.

    Most blocks need none of a step's rarer stages, and say so by `is_plain`. `step` then passes
    that on as a constant, so that the compiler makes a copy of the step without them.
    """

    def step(self, t: int, tick: int) -> None:
        """Play the block's slot t for every plant, from the frame that came in to the next."""


class SlotEffects(Protocol):
    """What faults do to one link in a block. Each array is [plant, slot]."""

    on_time: Flags
    added: Floats
    forced: Floats


class LinkFaults(Protocol):
    """The faults on the link into a role, for a role that may not import the channel."""

    first_tick: int  # of the round's payload, which the role sets when it knows it

    def open_round(self, round: Round) -> list[int]:
        """The plants that a fault may hit in this round."""

    def effects(self, first: int, slots: int, exposed: Flags | None = None) -> SlotEffects | None:
        """None if no fault acts in this round. Only `exposed` slots use up a fault's count."""

    def delay_line(self) -> DelayLine:
        """That of the latest block."""

    def firings(self, exposed: Flags | None = None) -> list[PackedFirings]:
        """Those of the latest block, for the plants that are `exposed`: by default, all."""


class Role(ABC):
    """One role's state and behaviour, for all the plants that its process serves."""

    round: Round
    payload: Payload | None = None  # None until the round's handshake is over

    def open_round(self, round: Round) -> list[HandshakeMessage]:
        """Begin a round, and return the messages to send first."""
        self.round, self.payload = round, None
        return []

    @abstractmethod
    def handle(self, message: HandshakeMessage) -> list[HandshakeMessage]:
        """Return the messages to send in answer. Raises BadMessageError for one out of place."""

    @abstractmethod
    def prepare_block(self, first: int, slots: int) -> Block:
        """Draw the noise and the faults of these slots. Idle slots have negative numbers."""

    def revise_block(self, played: int) -> tuple[Block | None, int]:
        """Called at the start of a block, and again when it has been played as far as was allowed.

        It returns a block to go on with, if that has changed, and how far it may be played.
        """
        return None, ALL_SLOTS

    def finish_block(self) -> tuple[Signals, list[PackedFirings]]:
        """What the block recorded. The arrays are overwritten by the next block."""
        return {}, []

    @abstractmethod
    def close_round(self) -> Struct:
        """Keep what the next round starts from, and return the role's report."""

    def keep_rounds(self, first: int, last: int) -> None:  # noqa: B027
        """Only the rounds from `first` to `last` may still be opened with what is known now."""

    def _start_payload(self, message: HandshakeMessage) -> Start:
        if not isinstance(message.body, Start) or self.payload:
            raise BadMessageError(f"an unexpected {message.body.kind}")
        self.payload = Payload(message.tick, message.body.idle)
        return message.body
