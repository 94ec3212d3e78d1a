"""Messages between processes, as docs/wire.md specifies them."""

from __future__ import annotations

from typing import Any, NamedTuple

import msgpack
import numpy as np

from wncs.protocol.bpsk import Packet

VERSION = 1
TURN_BITS = 32
MAX_MESSAGE_BYTES = 16 << 20

COORDINATOR = "coordinator"
CONTROLLER = "controller"
CHANNEL = "channel"
ACTUATOR = "actuator"
PLANT = "plant"
ROLES = (CONTROLLER, CHANNEL, ACTUATOR, PLANT)
HUB_ROLES = (CONTROLLER, CHANNEL)

Address = tuple[str, int]
"""A role and its group. There is one controller and one channel, in group 0."""


class BadMessageError(ValueError):
    """A peer sent something that the specification does not allow."""


class Message(NamedTuple):
    kind: str
    to: str
    group: int = 0  # of the actuator or plant node that sends or receives it
    turn: int = 0
    tick: int = 0  # emulated time, in symbols
    body: Any = None

    @property
    def destination(self) -> Address:
        return (self.to, self.group if self.to in (ACTUATOR, PLANT) else 0)


_FIELD_TYPES = (str, str, int, int, int)
_TOO_SHORT_TO_HARM = 512

MALFORMED_BODY = (KeyError, TypeError, ValueError, IndexError, AttributeError, OverflowError)
"""What reading a well-framed message with the wrong body can raise."""


def pack(message: Message) -> bytes:
    return bytes(msgpack.packb(message, default=_bytes_of))


def _bytes_of(array: np.ndarray) -> memoryview:
    return np.ascontiguousarray(array).data


def unpack(data: bytes) -> Message:
    if len(data) > MAX_MESSAGE_BYTES:
        raise BadMessageError("oversized")
    return decode(data)


def decode(data: bytes) -> Message:
    """`unpack` with no limit on the size, for a message that came in parts."""
    try:
        if len(data) > _TOO_SHORT_TO_HARM:
            # msgpack allocates each array at its claimed length, so see first that all are whole.
            walker = msgpack.Unpacker(max_buffer_size=len(data))
            walker.feed(data)
            walker.skip()
        fields = msgpack.unpackb(data, use_list=False)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise BadMessageError("not msgpack") from error
    if type(fields) is not tuple or len(fields) != 6:
        raise BadMessageError("not an envelope")
    if tuple(map(type, fields[:5])) != _FIELD_TYPES:
        raise BadMessageError("not an envelope")
    return Message(*fields)


def unpack_bursts(packed: Any, plants: range) -> list[Packet]:
    bursts = [Packet(plant, np.frombuffer(data, "<f8")) for plant, data in packed]
    for plant, samples in bursts:
        if type(plant) is not int or plant not in plants or not np.abs(samples).max() < 1e100:
            raise BadMessageError("bad burst")
    return bursts


def with_bursts(message: Message, plants: range) -> Message:
    """A handshake message with its samples as arrays."""
    lists = {
        key: unpack_bursts(message.body[key], plants)
        for key in ("bursts", "pilots")
        if key in message.body
    }
    return message._replace(body=message.body | lists)


def same_run(turn: int, other: int) -> bool:
    """A run's turns count up from a random multiple of 2³²."""
    return turn >> TURN_BITS == other >> TURN_BITS
