"""Where a run is kept while it is written and when it is read: a folder, or memory.

Everything is appended. A round counts once its `round` event is stored, after its trace.
"""

from __future__ import annotations

import functools
import json
from array import array
from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, BinaryIO, Protocol

import msgspec
import numpy as np
from numpy.typing import NDArray

from wncs.emulator.support.errors import InputError
from wncs.emulator.support.files import replace_file
from wncs.protocol.slot_codes import OFFLINE

Event = dict[str, Any]

EVENTS = "events.jsonl"
SUMMARY = "summary.json"
SCENARIO = "scenario.toml"
TIMELINE = "timeline.json"
TRACE = "trace"

_ENCODER = msgspec.json.Encoder(enc_hook=lambda scalar: scalar.item())  # NumPy's
_decode = msgspec.json.Decoder().decode


def _lines(events: list[Event]) -> bytes:
    try:
        return _ENCODER.encode_lines(events)
    except UnicodeEncodeError:  # a file's name need not be Unicode, and only `json` escapes that
        return "".join(json.dumps(each, separators=(",", ":")) + "\n" for each in events).encode()


def _event(line: bytes) -> Event:
    try:
        event: Event = _decode(line)
    except msgspec.DecodeError:
        event = json.loads(line)
    return event


@functools.cache
def offline_signal(name: str, slots: int, columns: int) -> NDArray[Any]:
    """What the trace holds for plants that are offline."""
    return np.full((slots, columns), OFFLINE if name == "status" else 0, signal_dtype(name))


def signal_dtype(name: str) -> np.dtype[Any]:
    return np.dtype("u1" if name in ("status", "arrival") else "<f8")


class Store(Protocol):
    def append_signal(self, name: str, values: NDArray[Any]) -> None: ...

    def append_events(self, events: list[Event]) -> None: ...

    def append_firings(self, event: Event, symbols: list[int]) -> None:
        """Append a copy of the fault event for each of the symbols."""

    def commit(self) -> None: ...

    def roll_back(self) -> None:
        """Drop all that was appended since the last commit."""

    def write_json(self, name: str, content: dict[str, Any]) -> None: ...

    def close(self) -> None: ...

    def read_events(self, kinds: Collection[str]) -> Iterator[Event]:
        """Yield the events of these kinds, or all events if `kinds` is empty."""

    def read_signal(self, name: str, values: int) -> NDArray[Any]: ...


class MemoryStore:
    def __init__(self) -> None:
        self._signals: dict[str, bytearray] = defaultdict(bytearray)
        # Lines of JSON take a third of the room of dictionaries. Firings have their symbols apart.
        self._batches: list[tuple[bytes, array[int] | None]] = []
        self._committed: dict[str, int] = {}

    def append_signal(self, name: str, values: NDArray[Any]) -> None:
        self._signals[name] += values.data

    def append_events(self, events: list[Event]) -> None:
        self._batches.append((_lines(events), None))

    def append_firings(self, event: Event, symbols: list[int]) -> None:
        self._batches.append((_lines([event]), array("i", symbols)))

    def commit(self) -> None:
        self._committed = {name: len(data) for name, data in self._signals.items()}
        self._committed[EVENTS] = len(self._batches)

    def roll_back(self) -> None:
        del self._batches[self._committed.get(EVENTS, 0) :]
        for name, data in self._signals.items():
            del data[self._committed.get(name, 0) :]

    def write_json(self, name: str, content: dict[str, Any]) -> None:
        pass

    def close(self) -> None:
        pass

    def read_events(self, kinds: Collection[str]) -> Iterator[Event]:
        for lines, symbols in self._batches:
            for event in map(_event, lines.splitlines()):
                if kinds and event["event"] not in kinds:
                    continue
                yield from [event] if symbols is None else (event | {"symbol": s} for s in symbols)

    def read_signal(self, name: str, values: int) -> NDArray[Any]:
        return np.frombuffer(
            memoryview(self._signals[name]).toreadonly(), signal_dtype(name), values
        )


class FolderStore:
    def __init__(self, folder: Path, events: BinaryIO | None = None) -> None:
        """`events` is the events file of a new run, open and unbuffered."""
        self._folder = folder
        self._files: dict[str, BinaryIO] = {EVENTS: events} if events else {}
        self._written: dict[str, int] = defaultdict(int)
        self._committed: dict[str, int] = {}

    def append_signal(self, name: str, values: NDArray[Any]) -> None:
        if name not in self._files:
            (self._folder / TRACE).mkdir(exist_ok=True)
            self._files[name] = self._signal_path(name).open("wb", buffering=0)
        self._append(name, values.data.cast("B"))

    def append_events(self, events: list[Event]) -> None:
        self._append(EVENTS, memoryview(_lines(events)))

    def append_firings(self, event: Event, symbols: list[int]) -> None:
        head = _lines([event]).decode()[:-2] + ',"symbol":'
        text = head + f"}}\n{head}".join(map(str, symbols)) + "}\n"
        self._append(EVENTS, memoryview(text.encode()))

    def commit(self) -> None:
        self._committed = dict(self._written)

    def roll_back(self) -> None:
        for name, file in self._files.items():
            self._written[name] = file.seek(self._committed.get(name, 0))
            file.truncate()

    def write_json(self, name: str, content: dict[str, Any]) -> None:
        indent = 2 if name == SUMMARY else None
        text = json.dumps(content, indent=indent, ensure_ascii=False, allow_nan=False)
        replace_file(self._folder / name, text.encode(errors="replace") + b"\n")

    def close(self) -> None:
        while self._files:
            self._files.popitem()[1].close()

    def read_events(self, kinds: Collection[str]) -> Iterator[Event]:
        path = self._folder / EVENTS
        quoted = [f'"{kind}"'.encode() for kind in kinds]
        try:
            with path.open("rb") as file:
                for number, line in enumerate(file, 1):
                    if line.isspace() or (quoted and not any(kind in line for kind in quoted)):
                        continue
                    try:
                        event = _event(line)
                        kind = event["event"]
                    except (ValueError, TypeError, KeyError, RecursionError):
                        if not line.endswith(b"\n"):  # the run was killed as it wrote this
                            return
                        raise InputError(
                            f"{path}, line {number}: this is not an event; restore the file, "
                            f"or run {self._folder / SCENARIO} again"
                        ) from None
                    if not kinds or kind in kinds:
                        yield event
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}; copy the run's whole folder") from None

    def read_signal(self, name: str, values: int) -> NDArray[Any]:
        if not values:
            return np.empty(0, signal_dtype(name))
        path = self._signal_path(name)
        try:
            return np.asarray(np.memmap(path, signal_dtype(name), "r", shape=(values,)))
        except (OSError, ValueError):
            raise InputError(f"{path}: missing or cut short; copy the run's whole folder") from None

    def _signal_path(self, name: str) -> Path:
        return self._folder / TRACE / f"{name}.{'u8' if signal_dtype(name) == 'u1' else 'f64'}"

    def _append(self, name: str, data: memoryview) -> None:
        while data:
            written = self._files[name].write(data)
            self._written[name] += written
            data = data[written:]
