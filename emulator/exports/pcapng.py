"""The radio's packets as a pcapng file."""

from __future__ import annotations

import struct
from typing import BinaryIO

from wncs.emulator.exports.air import Air

_SECTION, _INTERFACE, _PACKET = 0x0A0D0D0A, 1, 6
_COMMENT, _INTERFACE_NAME, _APPLICATION, _RESOLUTION = 1, 2, 4, 9
_BYTE_ORDER, _NANOSECONDS, _END_OF_OPTIONS = 0x1A2B3C4D, b"\x09", bytes(4)
_LONGEST_OPTION = 0xFFFC
# With this link type each packet names its dissector, so none of the user's own types is taken.
_UPPER_PDU, _FOR_OUR_DISSECTOR = 252, struct.pack(">HH4sI", 12, 4, b"wncs", 0)

_pack_length, _pack_packet = struct.Struct("<I").pack, struct.Struct("<5I").pack


def write_pcapng(air: Air, file: BinaryIO) -> None:
    section = struct.pack("<IHHq", _BYTE_ORDER, 1, 0, -1) + _option(_APPLICATION, b"wncs-emulator")
    section += _option(_COMMENT, air.missing.encode()) if air.missing else b""
    file.write(_block(_SECTION, section + _END_OF_OPTIONS))
    options = _option(_INTERFACE_NAME, b"air") + _option(_RESOLUTION, _NANOSECONDS)
    file.write(
        _block(_INTERFACE, struct.pack("<HHI", _UPPER_PDU, 0, 0) + options + _END_OF_OPTIONS)
    )
    for time_ns, frame, comment in air.packets():
        data = _FOR_OUR_DISSECTOR + frame
        body = _pack_packet(0, *divmod(time_ns, 1 << 32), len(data), len(data)) + _padded(data)
        if comment:
            body += _option(_COMMENT, comment.encode(errors="replace")) + _END_OF_OPTIONS
        file.write(_block(_PACKET, body))


def _block(kind: int, body: bytes) -> bytes:
    length = _pack_length(len(body) + 12)
    return b"".join((_pack_length(kind), length, body, length))


def _option(code: int, value: bytes) -> bytes:
    value = value[:_LONGEST_OPTION]
    return struct.pack("<HH", code, len(value)) + _padded(value)


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)
