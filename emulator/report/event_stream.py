"""A run's events, read in bulk: a fault can fire on each of ten million symbols."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from wncs.emulator.results.result import RunResult
from wncs.emulator.results.stores import EVENTS, Event

_CHUNK_BYTES = 1 << 20

# Lines in a row that differ only in their symbol. Any other spelling is read line by line.
_FIRINGS = re.compile(rb'(\{"event":"fault",[^\n]*,"symbol":)\d+\}\n(?:\1\d+\}\n)++')


def bulk_events(result: RunResult) -> Iterator[Event]:
    """Like `result.iter_events()`, but a fault event's `symbol` may be an array of them."""
    if result.folder is None:
        yield from result.iter_events()
        return
    try:
        yield from _read(result.folder / EVENTS)
    except (OSError, ValueError, RecursionError):
        for _ in result.iter_events():  # which names the damaged line
            pass
        raise


def _read(path: Path) -> Iterator[Event]:
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK_BYTES) + file.readline():
            end = chunk.rfind(b"\n") + 1
            yield from events_in(chunk[:end])
            with contextlib.suppress(ValueError):  # the run was killed as it wrote this
                yield from _parse(chunk[end:])


def events_in(lines: bytes) -> Iterator[Event]:
    """The events of whole lines, in the form of `bulk_events`."""
    done = 0
    for match in _FIRINGS.finditer(lines):
        yield from _parse(lines[done : match.start()])
        head, done = match[1], match.end()
        symbols = match[0][len(head) : -2].replace(b"}\n" + head, b" ")
        event = json.loads(head + b"0}")
        yield event | {"symbol": np.fromstring(symbols, np.int64, sep=" ")}
    yield from _parse(lines[done:])


def _parse(lines: bytes) -> list[Event]:
    filled = [line for line in lines.split(b"\n") if line.strip()]
    return list(json.loads(b"[" + b",".join(filled) + b"]"))
