"""Read a table as spreadsheets, instruments and scripts write it: its titles, header and rows."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

from wncs.emulator.channel_logs import cells
from wncs.emulator.channel_logs.columns import columns_of
from wncs.emulator.channel_logs.headings import Meaning, meaning_of, plant_of
from wncs.emulator.channel_logs.records import ROWS_TO_LOOK_AT, TextRow, TextTable, TraceRequest
from wncs.emulator.channel_logs.separators import (
    Line,
    pieces_of_time,
    separator_of,
    split_lines,
    with_time_joined,
)
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.text import fold, in_ascii

_UNIT_CELL = re.compile(
    r"[(\[]?(|-|[mun]?s|k?m|[kmg]?hz|%|deg|dbm?|power|amplitude)[)\]]?", re.IGNORECASE
)
_SPOILT_GAIN = re.compile(r"^(\w+ )?-\d\S*$")


def delimited_table(text: str, request: TraceRequest) -> TextTable:
    separator = separator_of(text, len(request.plants))
    filled = (line for line in split_lines(text, separator) if line.cells)
    top = list(itertools.islice(filled, ROWS_TO_LOOK_AT))
    headings, start = _find_header(top, request.plants)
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
    return TextTable(headings or [""] * width, rows, shows_gaps=separator != " ")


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
    rows = [TextRow(line.number, line.cells) for line in body]
    return any(column.is_stamp for column in columns_of(headings, rows))


def _rows(lines: Iterable[Line], width: int, may_open_with_gap: bool) -> Iterator[TextRow]:
    """An empty row amid the data is a gap if it is written as wide as the table."""
    waiting: list[TextRow] = []
    has_begun = may_open_with_gap
    for line in lines:
        if line.cells or (line.written == width == 1):  # a data frame writes its gap as ""
            yield from waiting
            yield TextRow(line.number, line.cells)
            waiting, has_begun = [], True
        elif has_begun and max(line.written, 1) >= width:
            waiting.append(TextRow(line.number, []))


def _find_header(top: list[Line], plants: Sequence[str]) -> tuple[list[str], int]:
    """The headings, if there are any, and the index in `top` at which the data starts."""
    folded = {fold(plant) for plant in plants}
    for index, row in enumerate(top):
        for headings in (row.cells, _headings(row)):
            if {plant_of(heading, folded) for heading in headings} >= folded:
                is_title = len(headings) == 1 and not _starts_data(top[index + 1 : index + 3], 1)
                if not is_title and not _is_packet(headings, folded, top[:index]):
                    return _with_units(_aligned(row, headings, top[index + 1 :]), top, index + 1)
        if len(row.cells) >= len(plants) > 1 and _is_data(row.cells) and index > 50:
            break
    start = _first_data_row(top)
    if start == len(top):
        return [], start
    width = len(top[start].cells) - pieces_of_time(top[start]) + 1
    if _numbers_the_columns(top[start:]):
        return top[start].cells, start + 1
    above = start - 1
    if above > 0 and _is_unit_row(top[above]) and len(top[above - 1].cells) >= width:
        above -= 1
    above = _above_remarks(top, above)
    if above < 0:
        return [], start
    row = top[above]
    headings = _aligned(row, _headings(row), top[start:])
    names_a_plant = any(plant_of(heading, folded) for heading in headings)
    if (len(headings) < width or _is_sentence(headings)) and not names_a_plant:
        return [], start  # a title
    if not row.is_comment and (_has_number(headings) or _SPOILT_GAIN.search(headings[-1])):
        raise InputError(
            f"line {row.number} mixes text and numbers, so it is neither a header nor "
            "gains; correct it, or put a header row above the gains"
        )
    if len(headings) > max(width, top[start].written) and row.is_comment and not names_a_plant:
        return [], start
    return _with_units(headings, top, above + 1)


def _above_remarks(top: list[Line], index: int) -> int:
    """Comments may stand between a header and its data."""
    above = index
    while above >= 0 and top[above].is_comment:
        above -= 1
    is_header = 0 <= above < index and len(top[above].cells) == len(top[index + 1].cells)
    return above if is_header and Meaning.GAIN in map(meaning_of, top[above].cells) else index


def _is_sentence(headings: list[str]) -> bool:
    """Over a single column, "Frequency: 868" is a title and "frequency" a heading."""
    if len(headings) != 1 or meaning_of(headings[0]) is Meaning.GAIN:
        return False
    return ":" in headings[0] or len(headings[0].split()) > 2


def _is_data(row: Sequence[str]) -> bool:
    first = next((cell for cell in row if cell), "")
    return cells.is_value(first) or any(cells.is_time(" ".join(row[:n])) for n in (2, 3))


def _has_number(row: Sequence[str]) -> bool:
    return any(cells.number(cell) is not None for cell in row)


def _is_packet(row: list[str], folded_plants: set[str], above: list[Line]) -> bool:
    """A row of data may name a plant too, as its link."""
    others = [cell for cell in row if plant_of(cell, folded_plants) is None]
    values = list(filter(cells.is_value, others))
    if values and (above or len(values) > 1 or not values[0].isdigit()):
        return True
    has_header = any(Meaning.GAIN in map(meaning_of, line.cells) for line in above[-1:])
    is_gap = len(row) == 1 and has_header and len(above[-1].cells) > 1
    return is_gap or (_is_data(row) and _starts_data(above, None))


def _headings(row: Line) -> list[str]:
    """numpy.savetxt writes its header as a comment."""
    if not row.is_comment:
        return row.cells
    first = row.cells[0].lstrip("#% ")
    return [first, *row.cells[1:]] if first else row.cells[1:]


def _aligned(row: Line, headings: list[str], below: list[Line]) -> list[str]:
    """Keep a first heading of "#", which stands over the row numbers."""
    is_numbered = row.cells[0] == "#" and bool(below) and len(below[0].cells) == len(row.cells)
    return row.cells if is_numbered else headings


def _starts_data(rows: list[Line], width: int | None) -> bool:
    return any(_is_data(row.cells) and width in (None, len(row.cells)) for row in rows)


def _first_data_row(top: list[Line]) -> int:
    start = next((index for index in range(len(top)) if _opens_data(top, index)), len(top))
    numeric = [row for row in top[:start] if not row.is_comment and _has_number(row.cells)]
    if not numeric:
        return start
    # Rows that start with a word, such as a link's name, are data if a header stands over them.
    width = len(top[start].cells) if start < len(top) else max(len(r.cells) for r in numeric[-3:])
    headers = [
        index
        for index, row in enumerate(top[:start])
        if len(row.cells) >= width and not any(map(cells.is_value, row.cells))
    ]
    if start < len(top):
        is_directly_above = not headers or headers[-1] == start - 1
        below = [] if is_directly_above else top[headers[-1] + 1 : start]
        is_table = bool(below) and all(row.written == top[start].written > 1 for row in below)
        return headers[-1] + 1 if is_table else start
    with_gain = [i for i in headers if Meaning.GAIN in map(meaning_of, top[i].cells)]
    for header in with_gain or headers:
        if top[header].number < numeric[-1].number:
            below = top[header + 1 : header + 2]
            return header + 1 + any(map(_is_unit_row, below))
    return next(i for i, row in enumerate(top) if not row.is_comment and row.written >= width)


def _opens_data(top: list[Line], index: int) -> bool:
    row = top[index]
    if row.is_comment or not _is_data(row.cells) or _is_unit_row(row):
        return False
    if len(row.cells) > pieces_of_time(row):
        return True
    # A date or number on a line of its own is a title, or else a row whose values are missing.
    is_number = cells.number(row.cells[0]) is not None
    for other in top[index + 1 : index + 4]:
        if not _is_data(other.cells) and not other.is_comment:
            if is_number and _has_number(other.cells):
                return True  # a footer
            is_ruler = row.cells[0].startswith("--")
            return len(other.cells) == 1 and not is_ruler and not cells.is_time(row.cells[0])
        if len(other.cells) > pieces_of_time(other):
            is_alike = _shape(row.cells[0]) == _shape(other.cells[0])
            is_under_header = index > 0 and len(top[index - 1].cells) >= len(other.cells)
            return not other.is_comment and (is_number or is_alike or is_under_header)
    return True


def _shape(cell: str) -> str:
    return re.sub(r"\w+", "0", cell)


def _numbers_the_columns(rows: list[Line]) -> bool:
    """A data frame without names writes 0, 1, 2, ... as its header."""
    first = rows[0].cells[1:] if rows[0].cells[0] == "" else rows[0].cells
    if len(rows) < 2 or first != [str(number) for number in range(len(first))]:
        return False
    return rows[0].cells[0] == "" or (len(first) > 1 and not rows[1].cells[0].isdigit())


def _is_unit_row(row: Line) -> bool:
    plain = [in_ascii(cell) for cell in row.cells]
    return all(map(_UNIT_CELL.fullmatch, plain)) and any(cell.strip("-") for cell in plain)


def _with_units(headings: list[str], top: list[Line], start: int) -> tuple[list[str], int]:
    """Fold a row of units under the header into it."""
    if start == len(top) or not _is_unit_row(top[start]):
        return headings, start
    units = [cell.strip("()[]") for cell in top[start].cells] + [""] * len(headings)
    return [f"{h} ({u})" if u else h for h, u in zip(headings, units, strict=False)], start + 1
