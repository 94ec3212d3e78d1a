"""The raw results of a paced `shm` run, which wait in files until there is time to record them.

Each node appends its `Results` to a file of its own. An index says which rounds of which turn
count, and how far each file has been recorded. So a run that is killed leaves all that is needed.
"""

from __future__ import annotations

import contextlib
import ctypes
import os
import shutil
import struct
import tempfile
import time
from pathlib import Path
from typing import BinaryIO

import msgspec
from msgspec import Struct

from wncs.emulator.results.collector import Collector, Results, Source
from wncs.emulator.results.recorder import RoundRecorder
from wncs.emulator.results.stores import RAW
from wncs.emulator.support.files import replace_file
from wncs.protocol.groups import Groups

INDEX = "index.json"

_WANTED = "wanted"  # its time of change is when a live page last asked for the records
_WANTED_FOR_S = 2.0
_MOST_RECORDS_AT_A_LOOK = 20_000
# A record has its turn, its round and the lengths of its two parts. The first is the results, with
# their signals' lengths. The second is the signals, which so are never copied.
_HEADER = struct.Struct("<qqqq")
_RELEASE_BYTES = 1 << 24
_RESERVE_BYTES = 1 << 24
_KEEP_SIZE, _PUNCH_HOLE = 1, 2
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(tuple[Results, dict[str, int]]).decode


class JournalWriter:
    """A node's end. It holds nothing back, so what it has appended survives any kill."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._size, self._reserved = descriptor, 0, 0

    def append(self, turn: int, results: Results) -> None:
        """This takes the signals out of `results`."""
        signals, results.signals = results.signals, {}
        lengths = {name: data.nbytes for name, data in signals.items()}
        head, signal_bytes = _encode((results, lengths)), sum(lengths.values())
        header = _HEADER.pack(turn, results.round, len(head), signal_bytes)
        parts: list[bytes | memoryview] = [header, head, *signals.values()]
        length = len(header) + len(head) + signal_bytes
        self._size += length
        if self._size > self._reserved:  # a write into reserved blocks takes a third less time
            start, self._reserved = self._reserved, self._size + _RESERVE_BYTES
            _fallocate(self._descriptor, _KEEP_SIZE, start, self._reserved)
        written = os.writev(self._descriptor, parts)
        while written < length:  # the next write says what is wrong
            written += os.write(self._descriptor, b"".join(parts)[written:])

    def close(self) -> None:
        os.close(self._descriptor)


class JournalTurn(Struct):
    """One command of the coordinator. Its rounds from `end_round` on do not count."""

    number: int
    end_round: int
    online: tuple[int, ...]
    sources: dict[int, Source]  # by the number of the node's file


class Index(Struct):
    """What is needed to read the nodes' files."""

    groups: Groups
    turns: list[JournalTurn] = []
    offsets: list[int] = []  # in each file, of the first record that may not be recorded yet


class Journal:
    """The reading end. Without a folder, its files have no names and go with the run."""

    def __init__(self, folder: Path | None, index: Index) -> None:
        self._folder, self._index = folder and folder / RAW, index
        self._files: list[BinaryIO] = []
        self._offsets = list(index.offsets)  # of the next record to read
        self._collector: Collector | None = None
        self._reading = (0, 0)  # the collector's turn and round

    @classmethod
    def create(cls, folder: Path | None, groups: Groups) -> Journal:
        """Raises OSError if there is no place for it."""
        if folder:
            (folder / RAW).mkdir()
            (folder / RAW / _WANTED).touch()
            os.utime(folder / RAW / _WANTED, (0, 0))
        else:
            tempfile.gettempdir()
        return cls(folder, Index(groups))

    @classmethod
    def left_in(cls, folder: Path) -> Journal:
        index = msgspec.json.decode((folder / RAW / INDEX).read_bytes(), type=Index)
        journal = cls(folder, index)
        with contextlib.ExitStack() as undo:
            undo.callback(journal.close)
            for _ in index.offsets:
                journal._open("r+b")
            undo.pop_all()
        return journal

    def new_file(self) -> tuple[int, int]:
        """Its number and descriptor. A lost node's file may end in half a record, so it is left."""
        file = self._open("a+b")
        self._offsets.append(0)
        self._index.offsets.append(0)
        return len(self._files) - 1, file.fileno()

    def open_turn(self, turn: JournalTurn) -> None:
        self._index.turns.append(turn)
        self._write_index()

    def end_turn(self, end_round: int) -> None:
        """The index learns of it with the next turn. Until then, any whole round is sound."""
        for turn in self._index.turns[-1:]:
            turn.end_round = min(turn.end_round, end_round)

    def read_on(self, recorder: RoundRecorder) -> Collector | None:
        """The collector of the next round to record, if the nodes have written more of it."""
        number, turns = recorder.rounds, self._index.turns
        while len(turns) > 1 and turns[0].end_round <= number:
            del turns[0]
        if not turns or turns[0].end_round <= number:
            return None
        turn = turns[0]
        if not self._collector or self._reading != (turn.number, number):
            self._release(recorder)
            self._collector = Collector(recorder.settings, self._index.groups, turn.online)
            self._reading = (turn.number, number)
        collector, has_more = self._collector, False
        for file, source in turn.sources.items():
            if not collector.has_all_of(source) and (results := self._read(file)):
                collector.take(source, results)
                has_more = True
        return collector if has_more else None

    def is_wanted(self) -> bool:
        """Whether a live page waits for the records, or the disk would soon lack room for them."""
        wanted = self._folder and self._folder / _WANTED
        if wanted and time.time() < wanted.stat().st_mtime + _WANTED_FOR_S:
            return True
        sizes = [os.fstat(file.fileno()).st_size for file in self._files]
        free = shutil.disk_usage(self._folder or tempfile.gettempdir()).free
        return sum(sizes) - sum(self._offsets) + _RELEASE_BYTES > free

    def close(self) -> None:
        while self._files:
            self._files.pop().close()

    def remove(self) -> None:
        """Call this once all whole rounds are recorded, and flushed."""
        self.close()
        if self._folder:
            (self._folder / INDEX).unlink(missing_ok=True)  # first, since a kill may come between
            shutil.rmtree(self._folder, ignore_errors=True)

    def _open(self, mode: str) -> BinaryIO:
        path = self._folder and self._folder / f"{len(self._files)}.bin"
        file: BinaryIO = path.open(mode, 0) if path else tempfile.TemporaryFile(mode, 0)  # type: ignore[assignment]  # noqa: SIM115
        self._files.append(file)
        return file

    def _read(self, file: int) -> Results | None:
        """Its next record of the round being read, if that is whole. Earlier ones are skipped."""
        descriptor, offsets = self._files[file].fileno(), self._offsets
        while len(header := os.pread(descriptor, _HEADER.size, offsets[file])) == _HEADER.size:
            turn, number, head_bytes, signal_bytes = _HEADER.unpack(header)
            start, length = offsets[file] + _HEADER.size, head_bytes + signal_bytes
            if (turn, number) > self._reading or length <= 0:  # zeros are left by a power cut
                break
            if start + length > os.fstat(descriptor).st_size:
                break
            offsets[file] = start + length
            if (turn, number) == self._reading:
                record, at = memoryview(os.pread(descriptor, length, start)), head_bytes
                results, lengths = _decode(record[:at])
                for name, size in lengths.items():
                    results.signals[name], at = record[at : at + size], at + size
                return results
        return None

    def _release(self, recorder: RoundRecorder) -> None:
        """Give back the room of the recorded rounds, so that a run does not need it twice."""
        if sum(self._offsets) - sum(self._index.offsets) < _RELEASE_BYTES:
            return
        recorder.store.flush()
        self._index.offsets = list(self._offsets)
        self._write_index()
        for file, offset in zip(self._files, self._offsets, strict=True):
            _fallocate(file.fileno(), _PUNCH_HOLE | _KEEP_SIZE, 0, offset)

    def _write_index(self) -> None:
        if self._folder:
            replace_file(self._folder / INDEX, msgspec.json.encode(self._index))


class PlayedRounds:
    """How far the nodes have come, as a process beside the run can see it."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._played = folder / RAW, 0
        self._offsets: dict[int, int] = {}  # by file, of the first record that was not looked at

    def count(self) -> int:
        """The rounds before the one that a node wrote last. 0 if the run keeps no journal."""
        try:
            index = msgspec.json.decode((self._folder / INDEX).read_bytes(), type=Index)
            file = min(index.turns[-1].sources)
            offset = max(self._offsets.get(file, 0), index.offsets[file])
            with (self._folder / f"{file}.bin").open("rb", 0) as records:
                for _ in range(_MOST_RECORDS_AT_A_LOOK):
                    header = os.pread(records.fileno(), _HEADER.size, offset)
                    if len(header) < _HEADER.size or not any(header):  # released room has zeros
                        break
                    _, number, head_bytes, signal_bytes = _HEADER.unpack(header)
                    self._played, offset = number, offset + _HEADER.size + head_bytes + signal_bytes
        except (OSError, ValueError, LookupError):
            return 0
        self._offsets[file] = offset
        return self._played


def _fallocate(descriptor: int, mode: int, start: int, end: int) -> None:
    """Where the file system cannot do it, only time or room is lost."""
    ctypes.CDLL(None).fallocate(
        descriptor, mode, ctypes.c_int64(start), ctypes.c_int64(end - start)
    )


def ask_for_records(folder: Path) -> None:
    """Have the run in this folder record its rounds as they come, for the next two seconds."""
    with contextlib.suppress(OSError):
        os.utime(folder / RAW / _WANTED)
