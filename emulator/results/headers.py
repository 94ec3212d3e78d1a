"""The headers of a run as they were received: a line of JSON for each round that was played."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path

import msgspec

from wncs.channel.handshake import Arrived
from wncs.emulator.support.errors import InputError

_encode_lines = msgspec.json.Encoder().encode_lines
_decode = msgspec.json.Decoder(tuple[int, list[Arrived]]).decode


def line_of_round(round_index: int, arrived: list[Arrived]) -> memoryview:
    return memoryview(_encode_lines([(round_index, arrived)]))


def size_of_rounds(path: Path, rounds: int) -> int:
    """The bytes that the first rounds take. A killed run may have written more."""
    size = 0
    with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
        for line in file:
            if not line.endswith(b"\n") or _decode(line)[0] >= rounds:
                break
            size += len(line)
    return size


def read_lines(path: Path) -> Iterator[list[Arrived]]:
    """It is an error to ask for more rounds than there are."""
    try:
        with path.open("rb") as file:
            yield from (arrived for _, arrived in map(_decode, file))
    except (OSError, ValueError):
        pass
    raise InputError(f"{path}: damaged or cut short; copy the run's whole folder")
