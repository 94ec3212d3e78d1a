"""Events as lines of JSON, both ways."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import cast

import msgspec
import numpy as np
from numpy.typing import NDArray

from wncs.emulator.results.events import (
    KINDS,
    Event,
    FaultFired,
    Firings,
    PlainEvent,
    Recorded,
    from_numpy,
    plain,
)

DAMAGE = (ValueError, TypeError, KeyError, RecursionError)
"""What a line raises that is not an event."""

# Lines in a row that differ only in their symbol. Any other spelling is read line by line.
_FIRINGS = re.compile(rb'(\{"event":"fault",[^\n]*,"symbol":)\d+\}\n(?:\1\d+\}\n)++')

_encode_lines = msgspec.json.Encoder(enc_hook=from_numpy).encode_lines
_decode_plain = msgspec.json.Decoder().decode
_decode_typed = msgspec.json.Decoder(Recorded).decode


def lines_of(events: Sequence[Event]) -> bytes:
    try:
        return _encode_lines(events)
    except UnicodeEncodeError:  # a file's name need not be Unicode, and only `json` escapes that
        lines = (json.dumps(plain(each), separators=(",", ":")) + "\n" for each in events)
        return "".join(lines).encode()


def with_symbols(line: bytes, symbols: Iterable[int]) -> bytes:
    """A copy of a fault's line for each of the symbols."""
    head = line.decode()[:-2] + ',"symbol":'
    return (head + f"}}\n{head}".join(map(str, symbols)) + "}\n").encode()


def plain_event(line: bytes, kinds: Collection[str] = ()) -> PlainEvent | None:
    """None if it is not of these kinds."""
    try:
        event: PlainEvent = _decode_plain(line)
    except msgspec.DecodeError:
        event = json.loads(line)
    return event if event["event"] in kinds or not kinds else None


def typed_event(line: bytes, kinds: Collection[str] = KINDS) -> Event | None:
    """Likewise. A later release's kinds and keys are passed over."""
    try:
        event: Event = _decode_typed(line)
    except msgspec.DecodeError:
        if (as_dict := plain_event(line, kinds)) is None:
            return None
        try:
            return msgspec.convert(as_dict, KINDS[as_dict["event"]])
        except msgspec.ValidationError as error:
            raise ValueError(error) from None
    return event if event.__struct_config__.tag in kinds else None


def firings_of(line: bytes, symbols: NDArray[np.int64]) -> Firings:
    fired = cast("FaultFired", typed_event(line))
    return Firings(fired.round, fired.plant, fired.fault, fired.kind, fired.target, symbols)


def events_in(lines: bytes) -> Iterator[Event]:
    """The events of whole lines, with a fault's firings in a row as one."""
    done = 0
    for match in _FIRINGS.finditer(lines):
        yield from _line_by_line(lines[done : match.start()])
        head, done = match[1], match.end()
        symbols = match[0][len(head) : -2].replace(b"}\n" + head, b" ")
        yield firings_of(head + b"0}", np.fromstring(symbols, np.int64, sep=" "))
    yield from _line_by_line(lines[done:])


def _line_by_line(lines: bytes) -> list[Event]:
    return [each for line in lines.split(b"\n") if line.strip() and (each := typed_event(line))]
