"""Messages between processes, as docs/wire.md specifies them."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Annotated, NamedTuple, TypeVar

import msgspec
import numpy as np

VERSION = 1
TURN_BITS = 32
MAX_MESSAGE_BYTES = 16 << 20

COORDINATOR = "coordinator"
CONTROLLER = "controller"
CHANNEL = "channel"
ACTUATOR = "actuator"
PLANT = "plant"
ROLES = (CONTROLLER, CHANNEL, ACTUATOR, PLANT)
HUB_ROLES = (CONTROLLER, CHANNEL)  # a run has one of each, which serves every group

Finite = Annotated[float, msgspec.Meta(ge=-sys.float_info.max, le=sys.float_info.max)]

Address = tuple[str, int]
"""A role and its group. There is one controller and one channel, in group 0."""


class BadMessageError(Exception):
    """A peer sent something that the specification does not allow.

    Only this error makes a node drop a message. Any other is our own bug, and fails the run.
    """


class Message(NamedTuple):
    """The envelope of every message on a socket."""

    kind: str
    to: str
    group: int = 0  # of the actuator or plant node that sends or receives it
    turn: int = 0  # counts the round commands, so that a message of an abandoned round is known
    tick: int = 0  # emulated time, in samples
    body: object = None  # as it was decoded; `read_body` checks it and gives it its class

    @property
    def destination(self) -> Address:
        return destination(self.to, self.group)


def destination(to: str, group: int) -> Address:
    """The address of the node that a message with this `to` and `group` is for."""
    return (to, 0 if to in HUB_ROLES else group)


Body = TypeVar("Body")


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray):
        return np.ascontiguousarray(value).data
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(f"{type(value).__name__} cannot go on the wire")


pack: Callable[[object], bytes] = msgspec.msgpack.Encoder(enc_hook=_plain).encode
# With the body left raw, its lengths are known to be true before memory is taken for it.
_read_envelope = msgspec.msgpack.Decoder(tuple[str, str, int, int, int, msgspec.Raw]).decode

_RAW_TEXT = 1  # the MessagePack extension for text that is not Unicode, such as some file names


def _raw_text(code: int, data: memoryview) -> str:
    if code != _RAW_TEXT:
        raise ValueError(f"the extension type {code} is unknown")
    return str(data, "utf-8", "surrogatepass")


_read_body = msgspec.msgpack.Decoder(ext_hook=_raw_text).decode


def pack_any_text(message: Message) -> bytes:
    """`pack` for a message that may hold a file's name, or a text that quotes one."""
    try:
        return pack(message)
    except UnicodeEncodeError:
        plain = msgspec.to_builtins(message, builtin_types=(bytes, memoryview), enc_hook=_plain)
        return pack(_with_raw_text(plain))


def _with_raw_text(value: object) -> object:
    if isinstance(value, dict):
        return {key: _with_raw_text(member) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [_with_raw_text(member) for member in value]
    if isinstance(value, str) and any("\ud800" <= letter <= "\udfff" for letter in value):
        return msgspec.msgpack.Ext(_RAW_TEXT, value.encode("utf-8", "surrogatepass"))
    return value


def unpack(data: bytes) -> Message:
    """Read a message's envelope. Raises BadMessageError for anything that is not one."""
    if len(data) > MAX_MESSAGE_BYTES:
        raise BadMessageError("oversized")
    return decode(data)


def decode(data: bytes) -> Message:
    """`unpack` with no limit on the size, for a message that came in parts."""
    try:
        kind, to, group, turn, tick, body = _read_envelope(data)
        return Message(kind, to, group, turn, tick, _read_body(body))
    except (msgspec.DecodeError, ValueError, TypeError, RecursionError) as error:
        raise BadMessageError(f"not a message: {error}") from error


def read_body(message: Message, layout: type[Body]) -> Body:
    """The body as its class. Keys that the class does not have are ignored."""
    try:
        return msgspec.convert(message.body, layout, strict=False)
    except msgspec.ValidationError as error:
        raise BadMessageError(f"a malformed {message.kind}: {error}") from error


def same_run(turn: int, other: int) -> bool:
    """A run's turns count up from a random multiple of 2³²."""
    return turn >> TURN_BITS == other >> TURN_BITS
