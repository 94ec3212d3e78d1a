"""Read a table as spreadsheets, instruments and scripts write it."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator

from wncs.emulator.scenario.traces import cells
from wncs.emulator.scenario.traces.columns import columns_of
from wncs.emulator.scenario.traces.header import find_header
from wncs.emulator.scenario.traces.records import ROWS_TO_LOOK_AT, Row, Table, TraceRequest
from wncs.emulator.scenario.traces.separators import (
    Line,
    pieces_of_time,
    separator_of,
    split_lines,
    with_time_joined,
)
from wncs.emulator.support.errors import InputError


def delimited_table(text: str, request: TraceRequest) -> Table:
    separator = separator_of(text, len(request.plants))
    filled = (line for line in split_lines(text, separator) if line.cells)
    top = list(itertools.islice(filled, ROWS_TO_LOOK_AT))
    headings, start = find_header(top, request.plants)
    body = [line for line in top[start:] if not line.is_comment and line.cells != headings]
    if not any(map(_holds_anything, body)):
        raise InputError("it has no rows of numbers; give a row a round and a column a plant")

    pieces = _pieces_to_join(body, len(headings)) if separator in ", " else 1
    body = [with_time_joined(line, pieces, separator) for line in body]
    first = body[0]
    width = len(headings) or max(len(r.cells) for r in body if len(r.cells) <= _room(first, body))
    begin = top[start - 1].number if start else 0
    lines: Iterable[Line] = (
        with_time_joined(line, pieces, separator)
        for line in split_lines(text, separator)
        if line.number > begin and not line.is_comment and not (headings and line.cells == headings)
    )
    is_stamped = width > len(request.plants) and _has_stamps(body, headings or [""] * width)
    is_double_spaced = len(body) > 2 and all(
        later.number - earlier.number > 1 for earlier, later in itertools.pairwise(body)
    )
    if is_stamped or request.link_columns:
        lines = (line for line in lines if _holds_anything(line))
    elif is_double_spaced:
        lines = (line for line in lines if line.cells or (line.written == 1 and width == 1))
    rows = _rows(lines, width, bool(headings) and request.gaps != "refuse")
    return Table(headings or [""] * width, rows, shows_gaps=separator != " ")


def _holds_anything(line: Line) -> bool:
    """False for a row of dashes, which is a ruler or a row of empty units."""
    return any(cell.strip("-") for cell in line.cells)


def _room(first: Line, body: list[Line]) -> int:
    """How many columns the first row has, including any missing values at its end."""
    is_lone_stamp = len(first.cells) == 1 and cells.is_time(first.cells[0])
    return max(len(line.cells) for line in body[:4]) if is_lone_stamp else first.written


def _pieces_to_join(body: list[Line], headings: int) -> int:
    """Into how many cells the separator has cut a leading date, judged by the header."""
    widest = max(body, key=lambda line: len(line.cells))
    pieces = pieces_of_time(widest)
    if headings:
        return min(pieces, len(widest.cells) - headings + 1)
    is_whole = all(map(cells.is_time, widest.cells[:pieces]))
    return 1 if is_whole else pieces


def _has_stamps(body: list[Line], headings: list[str]) -> bool:
    """Where a time or a counter marks each row, a row without one is no measurement."""
    rows = [Row(line.number, line.cells) for line in body]
    return any(column.is_stamp for column in columns_of(headings, rows))


def _rows(lines: Iterable[Line], width: int, may_open_with_gap: bool) -> Iterator[Row]:
    """An empty row amid the data is a gap if it is written as wide as the table."""
    waiting: list[Row] = []
    has_begun = may_open_with_gap
    for line in lines:
        if line.cells or (line.written == width == 1):  # a data frame writes its gap as ""
            yield from waiting
            yield Row(line.number, line.cells)
            waiting, has_begun = [], True
        elif has_begun and max(line.written, 1) >= width:
            waiting.append(Row(line.number, []))
