"""Messages too large for the wire, such as a big scenario's settings, travel in parts."""

from __future__ import annotations

from wncs.protocol.wire import (
    MAX_MESSAGE_BYTES,
    BadMessageError,
    Message,
    decode,
    pack,
    pack_any_text,
    read_body,
)

_PART_BYTES = MAX_MESSAGE_BYTES // 2
_MOST_PARTS = 64


def pack_in_parts(message: Message) -> list[bytes]:
    data = pack_any_text(message)
    if len(data) <= MAX_MESSAGE_BYTES:
        return [data]
    starts = range(0, len(data), _PART_BYTES)
    return [
        pack(message._replace(kind="part", body=(index, len(starts), data[at : at + _PART_BYTES])))
        for index, at in enumerate(starts)
    ]


class Parts:
    """Reassembles the parts of one sender's messages."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []

    def add(self, message: Message) -> Message | None:
        """The whole message, once there is one."""
        if message.kind != "part":
            return message
        index, count, data = read_body(message, tuple[int, int, bytes])
        if index == 0:
            self._parts = []
        if not len(self._parts) == index < count <= _MOST_PARTS:
            raise BadMessageError("a part out of place")
        self._parts.append(data)
        if len(self._parts) < count:
            return None
        whole, self._parts = b"".join(self._parts), []
        return decode(whole)
