"""Which column of a trace belongs to which plant. Where that is not certain, the user decides."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from wncs.emulator.scenario.problems import nearest, shown
from wncs.emulator.scenario.text import NOT_UTF8, fold, is_undecoded
from wncs.emulator.scenario.traces.columns import Column, doubtful, link_column_among
from wncs.emulator.scenario.traces.headings import (
    Meaning,
    names_a_gain,
    names_a_link,
    plant_of,
    split_heading,
)
from wncs.emulator.scenario.traces.records import TraceRequest
from wncs.emulator.support.errors import InputError

_MOST_LISTED = 30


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
