"""The digital header: its fields, its authentication tag and its CRC."""

from __future__ import annotations

import functools
import hmac
import math
import struct
from dataclasses import dataclass
from enum import StrEnum

from crcmod.predefined import mkPredefinedCrcFun
from msgspec import Struct

from wncs.protocol.choices import Design, SelfControl
from wncs.protocol.radio.round_robin import Turn
from wncs.protocol.settings import Mode, PlantSettings, Row, Settings

VERSION = 1
VERSION_WITH_MATRIX = 2  # only for a plant with several inputs, whose G is a matrix
VERSION_WITH_TABLE = 3  # only under the round-robin scheduler
CONTROLLER_ID = 1
TAG_BYTES = 4

crc16 = mkPredefinedCrcFun("x-25")

_FIXED = struct.Struct(">BBHII")  # version and mode, controller, endpoint, round, symbols
_TURN = struct.Struct(">HHH")
_FLOAT = struct.Struct(">f")
_MODES = tuple(Mode)
_LARGEST_FLOAT32 = 3.4028234663852886e38


class Rejection(StrEnum):
    """Why an actuator refuses a header."""

    CRC = "crc"
    TAG = "tag"
    MALFORMED = "malformed"
    ADDRESS = "address"
    STALE = "stale"


class Header(Struct):
    """What the controller tells one endpoint, such as an actuator, for one round."""

    endpoint: int
    round: int
    mode: Mode
    symbols: int
    g: float | Row = 0.0
    closed_loop: float = 0.0
    turn: Turn = Turn()


@dataclass(frozen=True)
class HeaderFormat:
    """The key and the optional fields, on which both ends agree beforehand."""

    key: bytes
    carries_gain: bool = True
    carries_closed_loop: bool = False
    inputs: int = 1
    carries_turn: bool = False

    @classmethod
    def of(cls, settings: Settings, plant: PlantSettings) -> HeaderFormat:
        carries_gain = settings.controller.design not in (Design.FIXED_G, Design.FIXED_K)
        predicts = plant.self_control == SelfControl.PREDICT
        has_table = settings.controller.has_table
        return cls(settings.header.key, carries_gain, predicts, plant.inputs, has_table)

    @functools.cached_property
    def version(self) -> int:
        if self.carries_turn:
            return VERSION_WITH_TABLE
        return VERSION if self.inputs == 1 else VERSION_WITH_MATRIX

    @functools.cached_property
    def _floats(self) -> struct.Struct:
        return struct.Struct(f">{self.carries_gain * self.inputs**2 + self.carries_closed_loop}f")

    @functools.cached_property
    def bits(self) -> int:
        optional = self._floats.size + _TURN.size * self.carries_turn
        return 8 * (_FIXED.size + optional + TAG_BYTES + 2)

    def encode(self, header: Header) -> bytes:
        first = self.version << 4 | header.mode
        body = _FIXED.pack(first, CONTROLLER_ID, header.endpoint, header.round, header.symbols)
        if self.carries_gain:
            body += b"".join(map(_pack_float, gain_entries(header.g, self.inputs)))
        if self.carries_closed_loop:
            body += _pack_float(header.closed_loop)
        if self.carries_turn:
            body += _TURN.pack(*header.turn)
        tagged = body + self._tag(body)
        return tagged + int(crc16(tagged)).to_bytes(2, "little")

    def decode(self, data: bytes) -> Header | Rejection:
        if 8 * len(data) != self.bits:
            return Rejection.MALFORMED
        if crc16(data[:-2]) != int.from_bytes(data[-2:], "little"):
            return Rejection.CRC
        body, tag = data[: -2 - TAG_BYTES], data[-2 - TAG_BYTES : -2]
        if not hmac.compare_digest(tag, self._tag(body)):
            return Rejection.TAG
        first, controller, endpoint, round_index, symbols = _FIXED.unpack_from(body)
        floats = self._floats.unpack_from(body, _FIXED.size)
        is_known = first >> 4 == self.version and first & 15 < len(_MODES)
        if not (is_known and all(map(math.isfinite, floats))):
            return Rejection.MALFORMED
        g = floats[: self.inputs**2] if self.inputs > 1 else floats[0] if self.carries_gain else 0.0
        closed_loop = floats[-1] if self.carries_closed_loop else 0.0
        if controller != CONTROLLER_ID:
            return Rejection.ADDRESS
        header = Header(endpoint, round_index, _MODES[first & 15], symbols, g, closed_loop)
        if self.carries_turn:
            header.turn = Turn(*_TURN.unpack(body[-_TURN.size :]))
        return header

    def _tag(self, body: bytes) -> bytes:
        return hmac.digest(self.key, body, "sha256")[:TAG_BYTES]


def gain_entries(g: float | Row, inputs: int) -> Row:
    """G, row by row. A number stands for that multiple of the identity."""
    if isinstance(g, tuple):
        return g
    return (g,) if inputs == 1 else (g, *(0.0,) * inputs) * (inputs - 1) + (g,)


def as_sent(g: float | Row) -> float | Row:
    """A gain as the actuator reads it from a header."""
    return tuple(map(_rounded, g)) if isinstance(g, tuple) else _rounded(g)


def _rounded(value: float) -> float:
    return float(_FLOAT.unpack(_pack_float(value))[0])


def _pack_float(value: float) -> bytes:
    is_too_large = not -_LARGEST_FLOAT32 <= value <= _LARGEST_FLOAT32
    return _FLOAT.pack(math.copysign(_LARGEST_FLOAT32, value) if is_too_large else value)
