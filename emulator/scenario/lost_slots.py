"""`run.lost_slots`, by which a scenario replays the slots that a paced run lost."""

from __future__ import annotations

import re
from pathlib import Path

from wncs.emulator.scenario import limits
from wncs.emulator.scenario.problems import shown
from wncs.emulator.scenario.selectors import spans, spans_text
from wncs.emulator.scenario.text import decode, in_ascii, read_bytes
from wncs.emulator.scenario.values import SELECTOR, Kind
from wncs.emulator.support.errors import InputError
from wncs.protocol.settings import Spans

FILE_SUFFIX = ".txt"
LONGEST_IN_LINE = 2000  # characters; a longer selection is saved in a file of its own

_NONE = "none"
_HIGHEST = limits.MAX_ROUNDS * limits.MAX_SYMBOLS
_THOUSANDS = re.compile(r"\d,0\d\d(?!\d)")
_ZERO_FRACTION = re.compile(r"(?<=\d)\.0+(?![\d.])")


def is_file_name(value: object) -> bool:
    return isinstance(value, str) and value.strip().lower().endswith(FILE_SUFFIX)


def lost_spans(value: object) -> Spans:
    if value is None or (isinstance(value, str) and value.strip().lower() == _NONE):
        return ()
    if isinstance(value, list | tuple) and not value:
        return ()
    if isinstance(value, str) and _THOUSANDS.search(value):
        raise InputError(f"a comma separates slots, so write {shown(value)} without thousands")
    selected = spans(value, _HIGHEST)
    if selected is None:
        raise InputError('with every slot lost nothing is sent; give slots, such as "3,10-12"')
    return selected


def lost_slots_text(lost: Spans) -> str:
    return spans_text(lost, _HIGHEST) or _NONE


def _read(value: object) -> str:
    lost = _read_file(Path(str(value).strip())) if is_file_name(value) else lost_spans(value)
    return lost_slots_text(lost)


def _read_file(path: Path) -> Spans:
    """One list with commas, which may go on after a comma at a line's end, or an item a line."""
    text = decode(read_bytes(path, limits.MAX_TRACE_FILE_BYTES), path)
    stripped = (in_ascii(line.partition("#")[0]) for line in text.split("\n"))
    lines = [(number, line) for number, line in enumerate(stripped, 1) if line.strip(",")]
    if not lines:
        raise InputError(f'{path}: the file lists no slots; write "{_NONE}" if none was lost')
    is_one_list = all(line.endswith(",") for _, line in lines[:-1])
    lost: list[range] = []
    for number, line in lines:
        items = _ZERO_FRACTION.sub("", line.rstrip(",").strip('"'))
        try:
            if "," in items and not is_one_list:
                raise InputError(f"{shown(line)} looks like a table's row; give one slot a line")
            lost += (range(first, last + 1) for first, last in lost_spans(items))
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    return lost_spans(lost)


LOST_SLOTS = Kind(_read, SELECTOR.schema)
