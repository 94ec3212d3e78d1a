"""Choices of rounds, attempts or symbols: 3, [2, 3], "2-5", "5-" or "1,3-4"."""

from __future__ import annotations

import numbers
import re

import numpy as np

from wncs.emulator.scenario.limits import MAX_ROUNDS
from wncs.emulator.scenario.problems import shown
from wncs.emulator.scenario.text import in_ascii
from wncs.emulator.support.errors import InputError
from wncs.protocol.settings import Spans

OPEN_END = MAX_ROUNDS - 1
"""The end of a range such as "5-": no round, attempt or symbol has a higher index."""

_RANGE = re.compile(r"(\d{1,18})(?:\s*(-|\.\.)\s*(\d{1,18})?)?", re.ASCII)
_LISTS = (list, tuple, set, frozenset, np.ndarray)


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
