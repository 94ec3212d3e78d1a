"""The digital header: its fields, its authentication tag and its CRC."""

from __future__ import annotations

import functools
import hmac
import math
import struct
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

_FIXED = ">BBHII"  # version and mode, controller, endpoint, round, symbols
_TURN = "HHH"
_FLOAT, _CRC = struct.Struct(">f"), struct.Struct("<H")
_CRC_RESIDUE = 0x0F47  # the CRC of any data that is followed by its own CRC
_MODES = tuple(Mode)
_LARGEST_FLOAT32 = 3.4028234663852886e38


class Rejection(StrEnum):
    """Why an actuator refuses a header."""

    CRC = "crc"
    TAG = "tag"
    MALFORMED = "malformed"
    ADDRESS = "address"
    STALE = "stale"


class Header(Struct, gc=False):
    """What the controller tells one endpoint, such as an actuator, for one round."""

    endpoint: int
    round: int
    mode: Mode
    symbols: int
    g: float | Row = 0.0
    closed_loop: float = 0.0
    turn: Turn = Turn()


class HeaderFormat:
    """The key and the optional fields, on which both ends agree beforehand."""

    def __init__(
        self,
        key: bytes,
        carries_gain: bool = True,
        carries_closed_loop: bool = False,
        inputs: int = 1,
        carries_turn: bool = False,
    ) -> None:
        self.options = (carries_gain, carries_closed_loop, inputs, carries_turn)
        self.carries_gain, self.carries_closed_loop, self._inputs, self._carries_turn = self.options
        self._keyed = hmac.new(key, digestmod="sha256")  # a copy takes half the time of a new one
        self._n_floats = carries_gain * inputs**2 + carries_closed_loop
        self._body = struct.Struct(f"{_FIXED}{self._n_floats}f{_TURN * carries_turn}")
        self.bits = 8 * (self._body.size + TAG_BYTES + 2)
        self.version = VERSION if inputs == 1 else VERSION_WITH_MATRIX
        if carries_turn:
            self.version = VERSION_WITH_TABLE

    @classmethod
    def of(cls, settings: Settings, plant: PlantSettings) -> HeaderFormat:
        carries_gain = settings.controller.design not in (Design.FIXED_G, Design.FIXED_K)
        predicts = plant.self_control == SelfControl.PREDICT
        has_table = settings.controller.has_table
        return shared_format(settings.header.key, carries_gain, predicts, plant.inputs, has_table)

    def encode(self, header: Header) -> bytes:
        optional = gain_entries(header.g, self._inputs) if self.carries_gain else ()
        if self.carries_closed_loop:
            optional += (header.closed_loop,)
        body = self._body.pack(
            self.version << 4 | header.mode,
            CONTROLLER_ID,
            header.endpoint,
            header.round,
            header.symbols,
            *map(_within_float32, optional),
            *header.turn * self._carries_turn,
        )
        return self.seal(body)

    def seal(self, body: bytes) -> bytes:
        """A header's fields, followed by their tag and the CRC."""
        return with_crc(body + self._tag(body))

    def decode(self, data: bytes) -> Header | Rejection:
        if 8 * len(data) != self.bits:
            return Rejection.MALFORMED
        if crc16(data) != _CRC_RESIDUE:
            return Rejection.CRC
        body = data[: -2 - TAG_BYTES]
        if not hmac.compare_digest(data[-2 - TAG_BYTES : -2], self._tag(body)):
            return Rejection.TAG
        fields = self._body.unpack(body)
        first, controller, endpoint, round_index, symbols = fields[:5]
        floats = fields[5 : 5 + self._n_floats]
        is_known = first >> 4 == self.version and first & 15 < len(_MODES)
        if not (is_known and all(map(math.isfinite, floats))):
            return Rejection.MALFORMED
        if controller != CONTROLLER_ID:
            return Rejection.ADDRESS
        header = Header(endpoint, round_index, _MODES[first & 15], symbols)
        if self.carries_gain:
            header.g = floats[0] if self._inputs == 1 else floats[: self._inputs**2]
        if self.carries_closed_loop:
            header.closed_loop = floats[-1]
        if self._carries_turn:
            header.turn = Turn(*fields[-3:])
        return header

    def _tag(self, body: bytes) -> bytes:
        keyed = self._keyed.copy()
        keyed.update(body)
        return keyed.digest()[:TAG_BYTES]


shared_format = functools.lru_cache(maxsize=64)(HeaderFormat)


def with_crc(data: bytes) -> bytes:
    return data + _CRC.pack(crc16(data))


def gain_entries(g: float | Row, inputs: int) -> Row:
    """G, row by row. A number stands for that multiple of the identity."""
    if isinstance(g, tuple):
        return g
    return (g,) if inputs == 1 else (g, *(0.0,) * inputs) * (inputs - 1) + (g,)


def as_sent(g: float | Row) -> float | Row:
    """A gain as the actuator reads it from a header."""
    return tuple(map(_rounded, g)) if isinstance(g, tuple) else _rounded(g)


def _rounded(value: float) -> float:
    return float(_FLOAT.unpack(_FLOAT.pack(_within_float32(value)))[0])


def _within_float32(value: float) -> float:
    return value if abs(value) <= _LARGEST_FLOAT32 else math.copysign(_LARGEST_FLOAT32, value)
