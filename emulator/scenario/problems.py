"""Collect the problems of a scenario, so that one error reports them all."""

from __future__ import annotations

import difflib
import re
import reprlib
from collections.abc import Iterable

from wncs.emulator.scenario.synonyms import CONVERSIONS, SYNONYMS
from wncs.emulator.scenario.text import fold, printable
from wncs.emulator.support.errors import InputError

_MOST_SHOWN = 40
_MOST_LISTED = 20
_MOST_COMPARED = 500
_MARKS_OF_MEANING = tuple(map(re.compile, (r"[1-9]\d*", r"^db[a-z]?$", r"^(?:min|max)")))


class ModelError(Exception):
    """Its arguments are pairs of a plant's key and what is wrong with it."""


class Problems:
    def __init__(self, origin: str) -> None:
        self.origin = origin
        self.warnings: list[str] = []  # of what is allowed, but probably not meant
        self._lines: dict[str, None] = {}
        self._unreadable: set[str] = set()

    def __bool__(self) -> bool:
        return bool(self._lines)

    @property
    def is_full(self) -> bool:
        """True once further problems would not be shown, so that checking can stop."""
        return len(self._lines) > _MOST_SHOWN

    def add(self, key: str, text: str, *relies_on: str) -> None:
        """Note a problem, unless it may only follow from a value that could not be read."""
        if self.could_read(*relies_on):
            self._lines[printable(f"{self.origin}: {key}: {text}")] = None

    def mark_unreadable(self, table: str, key: str) -> None:
        self._unreadable |= {table, f"{table}.{key}"}

    def could_read(self, *keys_or_tables: str) -> bool:
        return self._unreadable.isdisjoint(keys_or_tables)

    def raise_any(self) -> None:
        lines = list(self._lines)[:_MOST_SHOWN]
        if len(lines) > 1:
            heading = f"The first {len(lines)}" if self.is_full else f"{len(lines)}"
            raise InputError("\n  ".join([f"{heading} problems:", *lines]))
        if lines:
            raise InputError(lines[0])


def shown(value: object) -> str:
    """A value for a message: short, and spelt as in a scenario."""
    if isinstance(value, str):
        return '"' + printable(value if len(value) <= 60 else value[:57] + "...") + '"'
    if isinstance(value, bool):
        return str(value).lower()
    try:
        return reprlib.repr(value)
    except ValueError:  # Python prints no integer of over 4,300 digits
        return "a number of that size"


def nearest(word: str, known: Iterable[str]) -> str | None:
    spellings = {fold(name): name for name, _ in zip(known, range(_MOST_COMPARED), strict=False)}
    word = fold(word[:200])
    snake = re.sub(r"[\s-]", "_", word)
    if synonyms := [name for name in spellings if snake in SYNONYMS.get(name, ())]:
        return spellings[synonyms[0]]
    alike = difflib.get_close_matches(word, spellings) or [
        name for name in spellings if _is_part_of(snake, name) or _is_part_of(name, snake)
    ]
    return next((spellings[name] for name in alike if not _means_otherwise(snake, name)), None)


def _means_otherwise(word: str, name: str) -> bool:
    """Whether a similar spelling means something else, as 64qam and 16qam, or dBW and dBm, do."""
    for mark in _MARKS_OF_MEANING:
        ours, theirs = mark.findall(word), mark.findall(name)
        if ours and theirs and ours != theirs:
            return True
    return bool(re.fullmatch(rf"(?:non?|not|un)_?{re.escape(name)}", word))


def _is_part_of(part: str, whole: str) -> bool:
    """Whether a word of `whole` starts with `part`, as "prob" does in "probability"."""
    return len(part) > 2 and f"_{part}" in f"_{whole}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """The fix for an unknown word: the nearest known word, or else a list of them all."""
    names = list(known)
    if match := nearest(word, names):
        pattern, conversion = CONVERSIONS.get(match, ("", ""))
        remark = f" {conversion}" if pattern and re.search(pattern, fold(word)) else ""
        return f'did you mean "{match}"?{remark}'
    if not names:
        return "the scenario has none"
    more = ", ..." if len(names) > _MOST_LISTED else ""
    return f"use one of {', '.join(names[:_MOST_LISTED])}{more}"


def either(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} or {last}" if others else last
