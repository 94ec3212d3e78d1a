"""The messages of a round's handshake. docs/wire.md gives their order and their encoding."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Annotated, Any, ClassVar

import msgspec
import numpy as np
from msgspec import Meta, Struct

from wncs.protocol.kernels.records import Floats
from wncs.protocol.radio.bpsk import Packets
from wncs.protocol.wire import BadMessageError, Finite, Message, read_body

Count = Annotated[int, Meta(ge=0, lt=1 << 48)]

_LARGEST_SAMPLE = 1e100  # so that its square is finite


class Pilots(Struct, tag=True, array_like=True):
    """Known symbols from the actuators, from which the controller estimates each channel."""

    kind: ClassVar[str] = "pilot"
    packets: list[Packets]


class Headers(Struct, tag=True, array_like=True):
    """One attempt's headers. In the fixed-k design the channel adds pilots for the actuators."""

    kind: ClassVar[str] = "header"
    attempt: int
    packets: list[Packets]
    pilots: list[Packets] = []
    # The bytes of each batch, which the channel works out for the trace. They save the receiver
    # from doing so again, but do not go on the wire.
    decisions: list[list[bytes]] = []


class Acks(Struct, tag=True, array_like=True):
    """An ACK or a NACK from each actuator that received something."""

    kind: ClassVar[str] = "ack"
    packets: list[Packets]


class Start(Struct, tag=True, array_like=True):
    """The handshake is over. The message's tick is that of the payload's first slot."""

    kind: ClassVar[str] = "start"
    idle: int  # the slots before that tick, in which plants evolve through the handshake
    # To the channel only: each served plant, and the weights with which the antennas send to it.
    precoders: list[tuple[int, tuple[Finite, ...]]] = []


Body = Pilots | Headers | Acks | Start


class HandshakeMessage(Struct, array_like=True):
    """A message to the role `to`, in the form that roles use whatever the transport."""

    to: str
    group: int  # of the actuator or plant node that sends or receives it
    tick: int
    body: Body

    def on_wire(self, turn: int) -> Message:
        fields: object
        match self.body:
            case Start(idle, precoders):
                fields = _StartOnWire(idle, precoders)
            case Headers(attempt, packets, pilots):
                fields = _HeadersOnWire(_bursts(packets), attempt, _bursts(pilots))
            case Pilots(packets) | Acks(packets):
                fields = _PacketsOnWire(_bursts(packets))
        return Message(self.body.kind, self.to, self.group, turn, self.tick, fields)


_Bursts = list[tuple[int, bytes]]  # on the wire each packet stands alone


class _PacketsOnWire(Struct):
    bursts: _Bursts


class _HeadersOnWire(_PacketsOnWire):
    attempt: Count
    pilots: _Bursts = []


class _StartOnWire(Struct, omit_defaults=True):
    idle: Count
    precoders: list[tuple[int, tuple[Finite, ...]]] = []


def read_handshake(message: Message, n_plants: int) -> HandshakeMessage:
    """Check a message from the wire, which a node of another author may have sent."""
    body: Body
    match message.kind:
        case Pilots.kind:
            body = Pilots(_packets(read_body(message, _PacketsOnWire).bursts, n_plants))
        case Headers.kind:
            read = read_body(message, _HeadersOnWire)
            packets, pilots = _packets(read.bursts, n_plants), _packets(read.pilots, n_plants)
            body = Headers(read.attempt, packets, pilots)
        case Acks.kind:
            body = Acks(_packets(read_body(message, _PacketsOnWire).bursts, n_plants))
        case Start.kind:
            start = read_body(message, _StartOnWire)
            body = Start(start.idle, start.precoders)
        case _:
            raise BadMessageError(f"a {message.kind} is no part of a handshake")
    return HandshakeMessage(message.to, message.group, message.tick, body)


def _bursts(batches: list[Packets]) -> _Bursts:
    return [
        (plant, samples.tobytes())
        for packets in batches
        for plant, samples in zip(packets.endpoints, packets.samples, strict=True)
    ]


def _packets(bursts: _Bursts, n_plants: int) -> list[Packets]:
    batches = []
    for size_bytes, run in itertools.groupby(bursts, lambda burst: len(burst[1])):
        plants, data = zip(*run, strict=True)
        if min(plants) < 0 or max(plants) >= n_plants or not size_bytes or size_bytes % 8:
            raise BadMessageError("a packet for no plant, or with no whole samples")
        samples = np.frombuffer(b"".join(data), "<f8").reshape(len(plants), -1)
        if not np.abs(samples).max() < _LARGEST_SAMPLE:
            raise BadMessageError("a packet with impossible samples")
        batches.append(Packets(list(plants), samples))
    return batches


def _rows_and_data(samples: Floats) -> tuple[int, memoryview]:
    return len(samples), samples.data


def _samples(wanted: type, rows_and_data: Any) -> Floats:
    return np.frombuffer(rows_and_data[1]).reshape(rows_and_data[0], -1)


# Within one host's memory a message needs no envelope, and its packets stay together.
pack_in_memory = msgspec.msgpack.Encoder(enc_hook=_rows_and_data).encode
unpack_from_memory: Callable[[bytes], HandshakeMessage]
unpack_from_memory = msgspec.msgpack.Decoder(HandshakeMessage, dec_hook=_samples).decode
