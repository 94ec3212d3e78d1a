"""The messages of a round's handshake. docs/wire.md gives their order and their encoding."""

from __future__ import annotations

from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from msgspec import Meta, Struct, field

from wncs.protocol.bpsk import Packet
from wncs.protocol.wire import BadMessageError, Message, read_body

Count = Annotated[int, Meta(ge=0, lt=1 << 48)]

_LARGEST_SAMPLE = 1e100  # so that its square is finite


class Pilots(Struct):
    """Known symbols from the actuators, from which the controller estimates each channel."""

    kind: ClassVar[str] = "pilot"
    packets: list[Packet] = field(name="bursts")


class Headers(Struct):
    """One attempt's headers. In the fixed-k design the channel adds pilots for the actuators."""

    kind: ClassVar[str] = "header"
    attempt: Count
    packets: list[Packet] = field(name="bursts")
    pilots: list[Packet] = field(default_factory=list)


class Acks(Struct):
    """An ACK or a NACK from each actuator that received something."""

    kind: ClassVar[str] = "ack"
    packets: list[Packet] = field(name="bursts")


class Start(Struct):
    """The handshake is over. The message's tick is that of the payload's first slot."""

    kind: ClassVar[str] = "start"
    idle: Count  # the slots before that tick, in which plants evolve through the handshake


Body = Pilots | Headers | Acks | Start
_BODIES: dict[str, type[Body]] = {body.kind: body for body in (Pilots, Headers, Acks, Start)}


class HandshakeMessage(NamedTuple):
    to: str
    group: int  # of the actuator or plant node that sends or receives it
    tick: int
    body: Body

    def on_wire(self, turn: int) -> Message:
        return Message(self.body.kind, self.to, self.group, turn, self.tick, self.body)


def read_handshake(message: Message) -> HandshakeMessage:
    if message.kind not in _BODIES:
        raise BadMessageError(f"a {message.kind} is no part of a handshake")
    body = read_body(message, _BODIES[message.kind])
    return HandshakeMessage(message.to, message.group, message.tick, body)


def check_packets(body: Body, n_plants: int) -> None:
    """Refuse packets that no radio could have sent. A node of another author may send them."""
    packets = [] if isinstance(body, Start) else body.packets
    for plant, samples in packets + body.pilots if isinstance(body, Headers) else packets:
        if not (0 <= plant < n_plants and len(samples) and np.abs(samples).max() < _LARGEST_SAMPLE):
            raise BadMessageError("a packet for no plant, or with impossible samples")
