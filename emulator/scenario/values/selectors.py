"""Choices of rounds, attempts, symbols or lost slots: 3, [2, 3], "2-5", "5-" or "1,3-4"."""

from __future__ import annotations

import numbers
import re
from pathlib import Path

import numpy as np

from wncs.emulator.scenario.values.kinds import INDEX_SCHEMA, Kind
from wncs.emulator.support import limits
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.limits import MAX_ROUNDS
from wncs.emulator.support.text import decode, in_ascii, read_bytes
from wncs.emulator.support.wording import shown
from wncs.protocol.settings import Spans

OPEN_END = MAX_ROUNDS - 1
"""The end of a range such as "5-": no round, attempt or symbol has a higher index."""

_RANGE = re.compile(r"(\d{1,18})(?:\s*(-|\.\.)\s*(\d{1,18})?)?", re.ASCII)
_LISTS = (list, tuple, set, frozenset, np.ndarray)
LOST_SLOTS_SUFFIX = ".txt"
LONGEST_IN_LINE = 2000  # characters; a longer selection is saved in a file of its own

_NONE = "none"
_HIGHEST = limits.MAX_ROUNDS * limits.MAX_SYMBOLS
_THOUSANDS = re.compile(r"\d,0\d\d(?!\d)")
_ZERO_FRACTION = re.compile(r"(?<=\d)\.0+(?![\d.])")


def spans(value: object, highest: int = OPEN_END) -> Spans | None:
    """Sorted, disjoint, inclusive ranges; None stands for all."""
    if value is None or (isinstance(value, str) and value.strip().lower() in ("all", "*")):
        return None
    if isinstance(value, np.ndarray):
        value = value.tolist()
    items = value if isinstance(value, _LISTS) else [value]
    merged: list[tuple[int, int]] = []
    for first, last in sorted(span for item in items for span in _ranges(item, highest)):
        if first < 0:
            raise InputError(f"{first} is negative; counting starts at 0")
        if first > highest:
            raise InputError(f"{shown(first)} is beyond any run; the highest index is {highest}")
        if merged and first <= merged[-1][1] + 1:
            earlier = merged.pop()
            first, last = earlier[0], max(earlier[1], last)
        merged.append((first, min(last, highest)))
    if not merged:
        raise InputError("this selects nothing; leave the key out to select all")
    return tuple(merged)


def clip(selected: Spans | None, first: int, last: int) -> Spans:
    """The part of a selection that lies within first…last."""
    whole = ((0, OPEN_END),) if selected is None else selected
    parts = ((max(start, first), min(end, last)) for start, end in whole)
    return tuple((start, end) for start, end in parts if start <= end)


def spans_text(selected: Spans, highest: int = OPEN_END) -> str:
    """The text that `spans` reads back."""
    return ",".join(
        str(first) if first == last else f"{first}-{'' if last == highest else last}"
        for first, last in selected
    )


def _ranges(item: object, highest: int) -> list[tuple[int, int]]:
    if isinstance(item, float) and item.is_integer():
        item = int(item)
    if isinstance(item, numbers.Integral) and not isinstance(item, bool):
        return [(int(item), int(item))]
    if isinstance(item, range):
        if item.step == 1:
            return [(item.start, item.stop - 1)] if item else []
        if item[1_000_000:]:
            raise InputError("a range with a step may hold a million values; use a probability")
        return [(index, index) for index in item]
    parts = in_ascii(item).split(",") if isinstance(item, str) else [""]
    return [_range_in_text(part.strip(), item, highest) for part in parts]


def _range_in_text(part: str, item: object, highest: int) -> tuple[int, int]:
    match = _RANGE.fullmatch(part)
    if not match:
        raise InputError(
            f'{shown(item)} is not a selection; count from 0 and write 3, [2, 3], "2-5" or "5-"'
        )
    first = int(match[1])
    last = int(match[3]) if match[3] else max(first, highest) if match[2] else first
    if last < first:
        raise InputError(f'{shown(part)} runs backwards; write "{last}-{first}"')
    return first, last


def _read_selector(value: object) -> str | None:
    selected = spans(value)
    return None if selected is None else spans_text(selected)


def is_file_name(value: object) -> bool:
    return isinstance(value, str) and value.strip().lower().endswith(LOST_SLOTS_SUFFIX)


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


def _read_lost_slots(value: object) -> str:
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


SELECTOR = Kind(_read_selector, {"anyOf": [INDEX_SCHEMA, {"type": "array", "items": INDEX_SCHEMA}]})
LOST_SLOTS = Kind(_read_lost_slots, SELECTOR.schema)
