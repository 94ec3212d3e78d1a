"""What a column holds, judged by its heading and its first cells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from wncs.emulator.scenario.problems import shown
from wncs.emulator.scenario.traces import cells
from wncs.emulator.scenario.traces.headings import (
    Meaning,
    may_name_one_link,
    meaning_of,
    names_a_counter,
    names_a_link,
    names_a_time,
    unit_of,
)
from wncs.emulator.scenario.traces.records import Row

_LEAST_PATH_LOSS_DB = 10
_MOST_PATH_LOSS_DB = 300


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    top: Sequence[str]  # its first cells

    @property
    def name(self) -> str:
        return self.heading or f"column {self.index + 1}"

    @property
    def label(self) -> str:
        return f"column {shown(self.heading) if self.heading else self.index + 1}"

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.top if not cells.is_gap(cell)]

    @cached_property
    def numbers(self) -> NDArray[np.float64]:
        read = (value for value in map(cells.number, self.filled) if value is not None)
        values = np.array([abs(v) if isinstance(v, complex) else v for v in read], float)
        return np.asarray(values[np.abs(values) < 1e300])

    @cached_property
    def meaning(self) -> Meaning:
        meaning = meaning_of(self.heading)
        if may_name_one_link(self.heading) and any(v < 1 and v != 0 for v in self.numbers):
            meaning = Meaning.UNKNOWN
        if meaning is not Meaning.UNKNOWN:
            return meaning
        is_text = 2 * len(self.numbers) < len(self.filled)
        if is_text or not (self.heading or any(self.top) or self.index):
            return Meaning.OTHER
        return Meaning.GAIN if self.unit else meaning

    @cached_property
    def unit(self) -> str | None:
        in_cells = (cells.unit_after_number(cell) for cell in self.filled[:3])
        return next(filter(None, in_cells), unit_of(self.heading))

    @property
    def rises(self) -> bool:
        """Whether the values never fall, like those of a clock or a counter."""
        steps = np.diff(self.numbers)
        return bool(len(steps) and self.numbers[0] >= 0 and steps.min() >= 0 and steps.max() > 0)

    @property
    def rises_evenly(self) -> bool:
        steps = np.diff(self.numbers)
        return len(steps) > 1 and self.rises and np.allclose(steps, steps[0], rtol=0.06, atol=0)

    @property
    def counts_rows(self) -> bool:
        return self.rises and self.numbers[0] in (0, 1) and set(np.diff(self.numbers)) == {1}

    @property
    def is_stamp(self) -> bool:
        """A time or a sequence number."""
        is_named = names_a_time(self.heading) or names_a_counter(self.heading)
        is_found = is_named or self.rises or any(map(cells.is_time, self.top[:1]))
        return is_found and self.meaning is not Meaning.GAIN

    @property
    def takes_turns(self) -> bool:
        """Whether a few values recur, like the names of links in a log."""
        return 1 < len(set(self.filled)) <= 0.75 * len(self.filled)


def columns_of(headings: Sequence[str], top: Sequence[Row]) -> list[Column]:
    return [Column(i, heading, [row.cell(i) for row in top]) for i, heading in enumerate(headings)]


def link_column_among(columns: Sequence[Column]) -> Column | None:
    """A column which suggests that the rows belong to several links."""
    for column in columns:
        is_unnamed_text = meaning_of(column.heading) is Meaning.UNKNOWN and not any(
            map(cells.is_value, column.filled[:3])
        )
        is_named = names_a_link(column.heading) and column.meaning is Meaning.OTHER
        if (is_named or is_unnamed_text) and column.takes_turns:
            return column
    return None


def doubtful(columns: Sequence[Column], unit: str | None) -> list[Column]:
    """Those that no heading calls a gain, and whose numbers are unlike the gains beside them."""
    if len(columns) < 2:
        return []
    unit = unit or next((column.unit for column in columns if column.unit), None)
    has_gains = any(c.meaning is Meaning.GAIN or _is_like_gains(c, unit) for c in columns)
    return [
        column
        for column in columns
        if column.meaning is Meaning.UNKNOWN
        and (column.counts_rows or (has_gains and _is_unlike_gains(column, unit)))
    ]


def _is_like_gains(column: Column, unit: str | None) -> bool:
    if not len(column.numbers):
        return False
    middle = float(np.median(column.numbers))
    if unit in ("dB", "dBm"):
        return middle < -_LEAST_PATH_LOSS_DB
    if unit == "loss":
        return _LEAST_PATH_LOSS_DB < middle < _MOST_PATH_LOSS_DB
    return 0 < abs(middle) < 1


def _is_unlike_gains(column: Column, unit: str | None) -> bool:
    values = column.numbers
    if not len(values):
        return False
    if unit in ("dB", "dBm"):
        return bool(values.min() >= 0)
    if unit == "loss":
        return not _is_like_gains(column, unit)
    is_whole = values.max() > 1 and (values == values.round()).all()
    is_clock = len(values) > 2 and (np.diff(values) > 0).all() and values[0] >= 0
    return bool(is_whole or (is_clock and (values[0] == 0 or values[-1] > 1)))
