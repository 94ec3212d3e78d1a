"""What each column holds, and whose it is. Where that is not certain, the user decides."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from wncs.emulator.channel_logs import cells
from wncs.emulator.channel_logs.headings import (
    Meaning,
    may_name_one_link,
    meaning_of,
    names_a_counter,
    names_a_gain,
    names_a_link,
    names_a_time,
    plant_of,
    split_heading,
    unit_of,
)
from wncs.emulator.channel_logs.records import TextRow, TraceRequest
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.suggestions import nearest
from wncs.emulator.support.text import NOT_UTF8, fold, is_undecoded
from wncs.emulator.support.wording import shown

_LEAST_PATH_LOSS_DB = 10
_MOST_PATH_LOSS_DB = 300
_MOST_LISTED = 30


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


def columns_of(headings: Sequence[str], top: Sequence[TextRow]) -> list[Column]:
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


def choose_columns(
    columns: Sequence[Column], request: TraceRequest, left_out: Sequence[Column] = ()
) -> list[Column]:
    """A column for each plant. In a log whose links are `left_out`, one may serve them all."""
    plants = request.plants
    wanted = 1 if left_out else len(plants)
    if request.columns:
        chosen = [find_column(columns, key, "trace_columns") for key in request.columns]
        if len(chosen) not in (wanted, len(plants)):
            raise InputError(
                f"columns in channel.trace_columns: {len(chosen)}, plants: {len(plants)}; "
                f"give one for each plant{_link_hint(columns)}"
            )
    elif left_out or not (chosen := _by_name(columns, plants)):
        others = [column for column in columns if column not in left_out]
        chosen = _by_position(others, columns, wanted, request)
    return chosen * (len(plants) // len(chosen))


def find_column(columns: Sequence[Column], key: str | int, setting: str) -> Column:
    found: list[Column] = []
    if isinstance(key, str):
        found = (
            [column for column in columns if column.heading == key]
            or [column for column in columns if fold(column.heading) == fold(key)]
            or [column for column in columns if split_heading(column.heading)[0] == fold(key)]
        )
    if len(found) > 1:
        cause = f"several columns are headed {shown(key)}; give channel.{setting} a number"
        raise InputError(f"{cause}. {_listing(columns)}")
    found = found or [column for column in columns if str(column.index + 1) == str(key)]
    if found:
        return found[0]
    if not str(key).isascii() and any(is_undecoded(column.heading) for column in columns):
        raise InputError(NOT_UTF8)
    near = isinstance(key, str) and nearest(key, (c.heading for c in columns if c.heading))
    fix = f"did you mean {shown(near)}?" if near else "correct it."
    raise InputError(
        f"it has no column {shown(key)} for channel.{setting}; {fix} {_listing(columns)}"
    )


def _listing(columns: Sequence[Column]) -> str:
    def entry(column: Column) -> str:
        first = next((cell for cell in column.top if cell), "")
        heading = f" {shown(column.heading)}" if column.heading else ""
        return f"{column.index + 1}{heading} ({shown(first)[1:-1] or 'empty'})"

    more = f", and {len(columns) - _MOST_LISTED} more" if len(columns) > _MOST_LISTED else ""
    return f"Its columns are {', '.join(map(entry, columns[:_MOST_LISTED]))}{more}"


def _by_name(columns: Sequence[Column], plants: Sequence[str]) -> list[Column]:
    folded = {fold(plant) for plant in plants}
    named: dict[str, Column] = {}
    for column in columns:
        if (plant := plant_of(column.heading, folded)) is not None:
            if plant in named:
                fix = "keep one, or choose by number with channel.trace_columns"
                raise InputError(f"two columns are named {shown(plant)}; {fix}")
            named[plant] = column
    missing = [plant for plant in plants if fold(plant) not in named]
    if any(is_undecoded(c.heading) for c in columns) and not all(map(str.isascii, missing)):
        raise InputError(NOT_UTF8)
    if named and missing:
        raise InputError(
            f"its header names some plants but not {shown(missing[0])}; "
            f"add it, or set channel.trace_columns. {_listing(columns)}"
        )
    return [named[fold(plant)] for plant in plants] if named else []


def _by_position(
    free: Sequence[Column], columns: Sequence[Column], wanted: int, request: TraceRequest
) -> list[Column]:
    gains = [column for column in free if column.meaning is not Meaning.OTHER]
    doubts = {column.index for column in doubtful(gains, request.unit)}
    if len(gains) > wanted:
        is_headed = any(column.meaning is Meaning.GAIN for column in gains)
        leading = itertools.takewhile(lambda c: c.index in doubts and c.rises, gains)
        dropped = doubts if is_headed else {column.index for column in leading}
        first = gains[0]
        if first.index == 0 and first.meaning is Meaning.UNKNOWN and first.rises_evenly:
            dropped = dropped | {0}
        gains = [column for column in gains if column.index not in dropped]
    fix = "choose each plant's column with channel.trace_columns"
    if len(gains) != wanted:
        cause = f"columns of gains: {len(gains)}, plants: {len(request.plants)}"
        if len(free) < len(columns):
            cause = f"columns of gains: {len(gains)}, where a log of links needs one"
    elif doubt := next((column for column in gains if column.index in doubts), None):
        cause = f"{doubt.label} looks like a counter, a time or a position, not like gains"
    elif any(names_a_gain(column.heading) for column in gains) and (
        other := next((column for column in gains if column.meaning is Meaning.UNKNOWN), None)
    ):
        cause = f"{other.label} is not headed as a gain, though another is"
    elif len(free) == len(columns) and (link := link_column_among(columns)):
        raise InputError(
            f"{link.label} seems to name several links, whose rows would be played as one; set "
            f"channel.trace_link_column = {_key(link)}, or channel.trace_columns to play every "
            f"row. {_listing(columns)}"
        )
    else:
        return gains
    hint = _link_hint(columns) if len(free) == len(columns) else ""
    raise InputError(f"{cause}; {fix}{hint}. {_listing(columns)}")


def _link_hint(columns: Sequence[Column]) -> str:
    link = link_column_among(columns)
    if link is None and all(
        column.heading and not names_a_link(column.heading) for column in columns
    ):
        return ""
    setting = f" = {_key(link)}" if link else ""
    return f", or, if each row is a packet of one link, set channel.trace_link_column{setting}"


def _key(column: Column) -> str:
    return shown(column.heading or column.index + 1)
