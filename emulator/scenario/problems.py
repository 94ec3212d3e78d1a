"""Collect the problems of a scenario, so that one error reports them all."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from wncs.emulator.support.errors import InputError
from wncs.emulator.support.text import printable

_MOST_SHOWN = 40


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

    @contextlib.contextmanager
    def noting(self, key: str, *relies_on: str) -> Iterator[None]:
        """Note an InputError as a problem of `key`, and go on."""
        try:
            yield
        except InputError as error:
            self.add(key, str(error), *relies_on)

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
