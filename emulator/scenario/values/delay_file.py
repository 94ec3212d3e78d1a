"""The value of a delay fault's `trace`."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path

from wncs.emulator.scenario.values.kinds import Kind
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.limits import MAX_DELAY_FILE_BYTES
from wncs.emulator.support.text import locate, read_bytes
from wncs.emulator.support.wording import shown


@dataclass(frozen=True)
class DelayFile:
    """A file as it was when the scenario was read, since ping may still be writing to it."""

    path: str = field(compare=False)
    content: bytes = field(repr=False)

    def __str__(self) -> str:
        return self.path


def read_delay_file(value: object) -> DelayFile:
    if isinstance(value, DelayFile):
        return value
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise InputError(f'{shown(value)} does not name a file; write "delays.txt"')
    path = locate(os.fsdecode(value), Path())
    return DelayFile(str(path), read_bytes(path, MAX_DELAY_FILE_BYTES))


DELAY_FILE = Kind(read_delay_file, {"type": "string"})
