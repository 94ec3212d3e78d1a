"""Where a run is kept while it is written and when it is read: a folder, or memory.

Everything is appended. A round counts once its `round` event is stored, after its trace.
"""

from __future__ import annotations

import contextlib
import functools
import json
import operator
import re
from abc import ABC, abstractmethod
from array import array
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import numpy as np
from numpy.typing import NDArray

from wncs.emulator.results.event_lines import (
    DAMAGE,
    events_in,
    firings_of,
    lines_of,
    typed_event,
    with_symbols,
)
from wncs.emulator.results.events import KINDS, Event, FaultFired, Firings, kind_of
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.files import replace_file
from wncs.protocol.slot_codes import OFFLINE

EVENTS = "events.jsonl"
SUMMARY = "summary.json"
SCENARIO = "scenario.toml"
SETTINGS = "resolved-settings.json"
TIMELINE = "timeline.json"
TRACE = "trace"
RAW = "raw"  # the journal
HEADERS = "headers.jsonl"  # in the trace

_WRITE_BYTES = 1 << 17
_CHUNK_BYTES = 1 << 20

Decoded = TypeVar("Decoded")


@functools.cache
def offline_signal(name: str, slots: int, columns: int) -> NDArray[Any]:
    """What the trace holds for plants that are offline."""
    return np.full((slots, columns), OFFLINE if name == "status" else 0, signal_dtype(name))


def signal_dtype(name: str) -> np.dtype[Any]:
    return np.dtype("u1" if name in ("status", "arrival", HEADERS) else "<f8")


def signal_path(folder: Path, name: str) -> Path:
    suffix = "" if name == HEADERS else ".u8" if signal_dtype(name) == "u1" else ".f64"
    return folder / TRACE / f"{name}{suffix}"


class Store(ABC):
    _folder = Path()

    @abstractmethod
    def append_signal(self, name: str, values: memoryview) -> None: ...

    @abstractmethod
    def append_events(self, events: Sequence[Event]) -> None: ...

    @abstractmethod
    def append_firings(self, firings: Firings) -> None: ...

    @abstractmethod
    def commit(self) -> None: ...

    @abstractmethod
    def roll_back(self) -> None:
        """Drop all that was appended since the last commit.

        If some commits cannot be written, it drops those too, and raises OSError.
        """

    def flush(self) -> None:  # noqa: B027
        """Let other processes see what was appended."""

    def write_json(self, name: str, content: dict[str, Any]) -> None:  # noqa: B027
        """Replace a file beside the events."""

    def close(self) -> None:  # noqa: B027
        """What was not flushed is lost."""

    @abstractmethod
    def read_signal(self, name: str, values: int) -> NDArray[Any]: ...

    @abstractmethod
    def read_in_bulk(self) -> Iterator[Event]:
        """All events, with a fault's firings in a row as one."""

    @abstractmethod
    def _read_lines(self, with_firings: bool) -> Iterator[bytes]: ...

    def read_events(
        self,
        decode: Callable[[bytes, Collection[str]], Decoded | None],
        kinds: Collection[str],
        checks_all: bool = False,
    ) -> Iterator[Decoded]:
        """Yield the events of these kinds. `checks_all` looks for damage in the others too."""
        quoted = "|".join(f'"{kind}"' for kind in kinds)
        may_match = re.compile(quoted.encode() if kinds and not checks_all else rb"\S").search
        with_firings = not kinds or kind_of(FaultFired) in kinds
        for number, line in enumerate(self._read_lines(with_firings), 1):
            try:
                event = decode(line, kinds) if may_match(line) else None
            except DAMAGE:
                if not line.endswith(b"\n"):  # the run was killed as it wrote this
                    return
                raise InputError(
                    f"{self._folder / EVENTS}, line {number}: this is not an event; restore the "
                    f"file, or run {self._folder / SCENARIO} again"
                ) from None
            if event is not None:
                yield event


class MemoryStore(Store):
    """Users pickle it with their results, so the attributes that hold a run stay as they are."""

    def __init__(self) -> None:
        self._signals: dict[str, bytearray] = defaultdict(bytearray)
        # Lines of JSON take a third of the room of dictionaries. Firings have their symbols apart.
        self._batches: list[tuple[bytes, array[int] | None]] = []
        self.commit()

    def append_signal(self, name: str, values: memoryview) -> None:
        self._signals[name] += values

    def append_events(self, events: Sequence[Event]) -> None:
        self._batches.append((lines_of(events), None))

    def append_firings(self, firings: Firings) -> None:
        self._batches.append((lines_of([firings.at()]), array("i", firings.symbols.tolist())))

    def commit(self) -> None:
        self._committed = [len(self._batches), *map(len, self._signals.values())]

    def roll_back(self) -> None:
        sizes = iter(self._committed)
        del self._batches[next(sizes) :]
        for data in self._signals.values():
            del data[next(sizes, 0) :]

    def read_signal(self, name: str, values: int) -> NDArray[Any]:
        data = memoryview(self._signals[name]).toreadonly()
        return np.frombuffer(data, signal_dtype(name), values)

    def read_in_bulk(self) -> Iterator[Event]:
        for lines, symbols in self._batches:
            if symbols is None:
                yield from events_in(lines)
            else:
                yield firings_of(lines, np.array(symbols, np.int64))

    def _read_lines(self, with_firings: bool) -> Iterator[bytes]:
        for lines, symbols in self._batches:
            if symbols is None:
                yield from lines.splitlines(keepends=True)
            elif with_firings:
                yield from with_symbols(lines, symbols).splitlines(keepends=True)


class _GrowingFile:
    """It gathers small pieces, since a write to the system takes longer than a short round."""

    def __init__(self, file: BinaryIO, written: int = 0) -> None:
        self.file, self.written, self.unwritten = file, written, bytearray()

    def append(self, data: memoryview) -> None:
        self.unwritten += data
        if len(self.unwritten) >= _WRITE_BYTES:  # the system is quicker if a write ends evenly
            self.flush(keeping=(self.written + len(self.unwritten)) % _WRITE_BYTES)

    def flush(self, keeping: int = 0) -> None:
        while (size := len(self.unwritten) - keeping) > 0:
            with memoryview(self.unwritten)[:size] as data:
                count = self.file.write(data)
            self.written += count
            del self.unwritten[:count]

    def truncate(self, size: int) -> None:
        self.written, self.unwritten = self.file.seek(size), bytearray()
        self.file.truncate()


class FolderStore(Store):
    def __init__(self, folder: Path, events: BinaryIO | None = None) -> None:
        """`events` is the events file of a run that is to be written, unbuffered and at its end."""
        self._folder = folder
        self._files = {EVENTS: _GrowingFile(events, events.tell())} if events else {}
        self._commits: list[list[int]] = [[]]  # the files' sizes, from the last that was flushed

    def append_signal(self, name: str, values: memoryview) -> None:
        if name not in self._files:
            self.resume_signal(name, 0)
        self._files[name].append(values)

    def resume_signal(self, name: str, values: int) -> None:
        """Go on after so many values of the signal's file."""
        (self._folder / TRACE).mkdir(exist_ok=True)
        file = signal_path(self._folder, name).open("r+b" if values else "wb", buffering=0)
        self._files[name] = _GrowingFile(file)
        if values:
            self._files[name].truncate(values * signal_dtype(name).itemsize)

    def append_events(self, events: Sequence[Event]) -> None:
        self._append_lines(lines_of(events))

    def append_firings(self, firings: Firings) -> None:
        self._append_lines(with_symbols(lines_of([firings.at()]), firings.symbols.tolist()))

    def commit(self) -> None:
        self._commits.append([each.written + len(each.unwritten) for each in self._files.values()])

    def flush(self) -> None:
        for each in reversed(self._files.values()):  # the events go last
            each.flush()
        del self._commits[:-1]

    def roll_back(self) -> None:
        files, failure = self._files.values(), None
        for each in reversed(files):
            try:
                each.file.seek(each.written)  # Ctrl-C may have cut a flush short
                each.flush()
            except OSError as error:
                failure = error
        written = [each.written for each in files]
        whole = [sizes for sizes in self._commits if all(map(operator.le, sizes, written))]
        has_lost, self._commits = len(whole) < len(self._commits), whole[-1:]
        sizes = iter(whole[-1])  # which lack those of the files that are newer
        for each in files:
            each.truncate(next(sizes, 0))
        if has_lost and failure:
            raise failure

    def write_json(self, name: str, content: dict[str, Any]) -> None:
        indent = 2 if name == SUMMARY else None
        text = json.dumps(content, indent=indent, ensure_ascii=False, allow_nan=False)
        replace_file(self._folder / name, text.encode(errors="replace") + b"\n")

    def close(self) -> None:
        while self._files:
            self._files.popitem()[1].file.close()

    def read_signal(self, name: str, values: int) -> NDArray[Any]:
        if not values:
            return np.empty(0, signal_dtype(name))
        path = signal_path(self._folder, name)
        try:
            return np.asarray(np.memmap(path, signal_dtype(name), "r", shape=(values,)))
        except (OSError, ValueError):
            raise InputError(f"{path}: missing or cut short; copy the run's whole folder") from None

    def read_in_bulk(self) -> Iterator[Event]:
        try:
            with (self._folder / EVENTS).open("rb") as file:
                while chunk := file.read(_CHUNK_BYTES) + file.readline():
                    end = chunk.rfind(b"\n") + 1
                    yield from events_in(chunk[:end])
                    with contextlib.suppress(*DAMAGE):  # the run was killed as it wrote this
                        yield from events_in(chunk[end:])
        except (OSError, *DAMAGE):
            for _ in self.read_events(typed_event, KINDS, checks_all=True):  # it names the line
                pass
            raise

    def _read_lines(self, with_firings: bool) -> Iterator[bytes]:
        path = self._folder / EVENTS
        try:
            with path.open("rb") as file:
                yield from file
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}; copy the run's whole folder") from None

    def _append_lines(self, lines: bytes) -> None:
        unwritten = self._files[EVENTS].unwritten
        unwritten += lines
        if len(unwritten) > _CHUNK_BYTES:
            self.flush()
