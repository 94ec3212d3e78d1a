"""Read a table of gains as spreadsheets, instruments and scripts write it."""

from __future__ import annotations

import csv
import itertools
import re
from array import array
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wncs.emulator.scenario.problems import shown
from wncs.emulator.scenario.text import fold, in_ascii
from wncs.emulator.scenario.trace_columns import Columns, Samples, choose_columns, plant_of
from wncs.emulator.support.errors import InputError

_ROWS_TO_LOOK_AT = 200
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)
_STARTS_WITH_NUMBER = re.compile(r"""[\s"',;|(]*[-+]?[.,]?\d""")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?")
_HALVES_OF_ONE_NUMBER = re.compile(r"(-\d+|0),\d+")
_TIME_OR_GAP = re.compile(r"\d+[-/.:]\d+[-/.:\dTZ +]*( ?[AP]M)?|#?N/?A|#[A-Z/0]+[!?]|NULL|-+", re.I)
_UNIT_CELL = re.compile(r"[(\[]?(|-|[mun]?s|dbm?|power|amplitude)[)\]]?", re.IGNORECASE)


class _Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool


def read_csv(text: str, plants: Sequence[str], rounds: int) -> Samples:
    """The first `rounds` rows of gains; the rest of the file is not looked at."""
    rows = _rows(text, _separator(text, len(plants)))
    top = list(itertools.islice(rows, _ROWS_TO_LOOK_AT))
    header, start = _find_header(top, plants)
    body = [row for row in top[start:] if not row.is_comment]
    if not body:
        raise InputError("it has no rows of numbers; give a row a round and a column a plant")
    if header:
        columns, width = choose_columns(header, plants), len(header)
    else:
        width = len(body[0].cells)
        first = [(_number(row.cells[0]) or 0.0).real for row in body[:100]]
        if _TIME_OR_GAP.fullmatch(body[0].cells[0]) and _number(body[0].cells[0]) is None:
            first = [0.0, 1.0, 2.0]  # dates or times of day are a clock too
        columns = Columns.without_header(width, first, plants)
    data = itertools.chain(body, (row for row in rows if not row.is_comment))
    has_clock = 0 not in columns.indices and all(_is_data(row.cells[:1]) for row in body[:2])
    return _read_rows(itertools.islice(data, rounds), columns, width, has_clock, plants)


def _read_rows(
    rows: Iterator[_Row], columns: Columns, width: int, has_clock: bool, plants: Sequence[str]
) -> Samples:
    real, imaginary, lines = array("d"), array("d"), array("q")
    marks: set[str] = set()
    is_complex = False
    for line, cells, _ in rows:
        if len(cells) > width:
            raise InputError(
                f"line {line} has {len(cells)} columns where {width} are expected; "
                "with decimal commas, separate the columns with semicolons"
            )
        if has_clock and cells[0] and not _is_data(cells[:1]):
            raise InputError(f"line {line}: {shown(cells[0])} is no time or index; remove the row")
        for plant, index in zip(plants, columns.indices, strict=True):
            cell = cells[index] if index < len(cells) else ""
            value = _number(cell)
            if value is None:
                cause = f"{shown(cell)} is not a number" if cell else "the gain is missing"
                raise InputError(f"line {line}, plant {shown(plant)}: {cause}; fill it in")
            marks.add("," if "," in cell else "." if "." in cell else "")
            is_complex = is_complex or isinstance(value, complex)
            real.append(value.real)
            imaginary.append(value.imag)
        if marks >= {",", "."}:
            raise InputError(f"line {line}: decimal commas and points are mixed; use one kind")
        lines.append(line)
    values = np.column_stack([real, imaginary]).view(complex) if is_complex else np.array(real)
    return Samples(values.reshape(-1, len(plants)), columns.unit, lines)


def _number(cell: str) -> float | complex | None:
    if "_" in cell:  # Python would read 1_2 as 12
        return None
    try:
        return float(cell)
    except ValueError:
        text = in_ascii(cell).removeprefix("'").replace(",", ".")
    try:
        return float(text)
    except ValueError:
        text = re.sub(r"(?<=\d)i", "j", re.sub(r" *([-+]) *", r"\1", text[:100]))
    try:
        return complex(text) if re.search(r"\dj", text) else None
    except ValueError:
        return None


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in _LINE.finditer(text))


def _separator(text: str, plants: int) -> str:
    """Judged by the rows of numbers, since a title may hold any punctuation."""
    if declared := _SEPARATOR_LINE.match(text):
        return declared[1]
    filled = (line for raw in _lines(text) if (line := in_ascii(raw[:10_000])).strip(",;|"))
    lines = list(itertools.islice(filled, _ROWS_TO_LOOK_AT))
    numeric = [line for line in lines if _STARTS_WITH_NUMBER.match(line)] or lines
    sample = numeric[len(numeric) // 2 :]
    for separator in ";|\t":
        if sum(separator in line for line in sample) > len(sample) / 2:
            return separator
    words = [line.split()[:20] for line in sample]
    if all(len(row) > 1 and all(_is_bare_number(word) for word in row) for row in words):
        return " "
    if sample and all(_DECIMAL_COMMA.fullmatch(line) for line in sample):
        above = lines[: lines.index(numeric[0])]
        if not above or above[-1].count(",") != 1:
            if plants == 1:
                return ";"
            if all(_HALVES_OF_ONE_NUMBER.fullmatch(line) for line in sample):
                raise InputError(
                    f"{shown(sample[0])} may be one number or two; "
                    "give each plant a column, separated by semicolons"
                )
    return ","


def _is_bare_number(word: str) -> bool:
    return _number(word) is not None and not word.startswith(",") and not word.endswith(",")


def _rows(text: str, separator: str) -> Iterator[_Row]:
    """The rows that hold anything, without their trailing empty cells."""
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                is_comment = cells[0].startswith(("#", "%")) and not _is_data(cells[:1])
                yield _Row(reader.line_num, cells, is_comment)
    except (csv.Error, ValueError) as error:
        raise InputError(f"line {reader.line_num}: {error}; check its quotes") from None


def _is_data(cells: list[str]) -> bool:
    first = next((cell for cell in cells if cell), "")
    return _number(first) is not None or _TIME_OR_GAP.fullmatch(first[:100]) is not None


def _headings(row: _Row) -> list[str]:
    """numpy.savetxt writes its header as a comment."""
    if not row.is_comment:
        return row.cells
    first = row.cells[0].lstrip("#% ")
    return [first, *row.cells[1:]] if first else row.cells[1:]


def _find_header(top: list[_Row], plants: Sequence[str]) -> tuple[list[str], int]:
    """The headings, if there are any, and the row where the numbers start."""
    folded = {fold(plant) for plant in plants}
    for index, row in enumerate(top):
        for headings in (row.cells, _headings(row)):
            if {plant_of(heading, folded) for heading in headings} >= folded:
                is_title = len(headings) == 1 and not _starts_data(top[index + 1 : index + 3], 1)
                if not is_title and not (_is_data(headings) and _starts_data(top[:index], None)):
                    return _with_units(_aligned(row, headings, top[index + 1 :]), top, index + 1)
        if len(row.cells) >= len(plants) > 1 and _is_data(row.cells) and index > 50:
            break
    start = _first_data_row(top)
    if start == len(top):
        return [], start
    width = len(top[start].cells)
    if _numbers_the_columns(top[start:]):
        return ["" if not cell else "gain" for cell in top[start].cells], start + 1
    above = start - 1
    if above > 0 and _is_unit_row(top[above]) and len(top[above - 1].cells) >= width:
        above -= 1
    if above < 0:
        return [], start
    headings = _aligned(top[above], _headings(top[above]), top[start:])
    names_a_plant = any(plant_of(heading, folded) for heading in headings)
    if len(headings) < width and not names_a_plant:
        return [], start  # a title
    if not top[above].is_comment and any(_number(cell) is not None for cell in headings):
        raise InputError(
            f"line {top[above].line} mixes text and numbers, so it is neither a header nor "
            "gains; correct it, or put a header row above the gains"
        )
    if len(headings) > width and top[above].is_comment and not names_a_plant:
        return [], start
    return _with_units(headings, top, above + 1)


def _aligned(row: _Row, headings: list[str], below: list[_Row]) -> list[str]:
    """Keep a first heading of "#", which stands over the row numbers."""
    is_numbered = row.cells[0] == "#" and bool(below) and len(below[0].cells) == len(row.cells)
    return row.cells if is_numbered else headings


def _starts_data(rows: list[_Row], width: int | None) -> bool:
    return any(_is_data(row.cells) and width in (None, len(row.cells)) for row in rows)


def _first_data_row(top: list[_Row]) -> int:
    """A date or number on a line of its own, above a wider table's header, is only a title."""
    for index, row in enumerate(top):
        if not row.is_comment and _is_data(row.cells) and not _is_unit_row(row):
            below = top[index + 1 : index + 4]
            is_lone = len(row.cells) == 1 and (
                _number(row.cells[0]) is None or any(not _is_data(r.cells) for r in below)
            )
            if not (is_lone and any(len(other.cells) > 1 for other in below)):
                return index
    return len(top)


def _numbers_the_columns(rows: list[_Row]) -> bool:
    """A data frame without names writes 0, 1, 2, ... as its header."""
    cells = rows[0].cells[1:] if rows[0].cells[0] == "" else rows[0].cells
    if len(rows) < 2 or cells != [str(number) for number in range(len(cells))]:
        return False
    return rows[0].cells[0] == "" or (len(cells) > 1 and not rows[1].cells[0].isdigit())


def _is_unit_row(row: _Row) -> bool:
    cells = [in_ascii(cell) for cell in row.cells]
    return all(map(_UNIT_CELL.fullmatch, cells)) and any(cell.strip("-") for cell in cells)


def _with_units(headings: list[str], top: list[_Row], start: int) -> tuple[list[str], int]:
    """Fold a row of units under the header into it."""
    if start == len(top) or not _is_unit_row(top[start]):
        return headings, start
    units = itertools.chain((cell.strip("()[]") for cell in top[start].cells), itertools.repeat(""))
    return [f"{h} ({u})" if u else h for h, u in zip(headings, units, strict=False)], start + 1
