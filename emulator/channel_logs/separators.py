"""Split text into rows of cells, whatever separates them."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from wncs.emulator.channel_logs import cells
from wncs.emulator.channel_logs.records import ROWS_TO_LOOK_AT
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.text import in_ascii
from wncs.emulator.support.wording import shown

_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)
_STARTS_WITH_NUMBER = re.compile(r"""[\s"',;|(\[]*[-+]?[.,]?\d""")
_ENDS_WITH_NUMBER = re.compile(r"""\d[\s"',;|]*$""")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?")
_HALVES_OF_ONE_NUMBER = re.compile(r"(-\d+|0),\d+")
_UNIT_WORD = re.compile(r"dbm?|[(\[]\w+[)\]]", re.IGNORECASE)


class Line(NamedTuple):
    number: int
    cells: list[str]  # without the empty ones at the end
    written: int  # how many there were with those
    is_comment: bool


def lines_of(text: str) -> Iterator[str]:
    return (match[0] for match in _LINE.finditer(text))


def separator_of(text: str, plants: int) -> str:
    """Judged by the rows of numbers, since a title may hold any punctuation."""
    if declared := _SEPARATOR_LINE.match(text):
        return declared[1]
    filled = (line for raw in lines_of(text) if (line := _plain(raw[:10_000])).strip(",;|"))
    lines = list(itertools.islice(filled, ROWS_TO_LOOK_AT))
    numeric = [line for line in lines if _STARTS_WITH_NUMBER.match(line)]
    if len(numeric) < 2 and numeric != lines[-1:]:  # the rows may start with a name or a month
        numeric = [line for line in lines if _ENDS_WITH_NUMBER.search(line)] or numeric or lines
    with_values = [line for line in numeric if not cells.is_time(line)] or numeric
    sample = with_values[len(with_values) // 2 :]
    for separator in ";|\t":
        if sum(separator in line for line in sample) > len(sample) / 2:
            return separator
    if sample and all(map(_is_split_by_spaces, sample)):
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


def _plain(line: str) -> str:
    """Stripped, but for the tab before a missing value."""
    plain = in_ascii(line)
    return f"{plain}\t" if line.endswith("\t\n") and re.fullmatch(r"[\d.]+", plain) else plain


def _is_split_by_spaces(line: str) -> bool:
    words = _with_units_joined(line.split()[:20])
    if len(words) < 2 or cells.number(line) is not None:
        return False
    end = max(n for n in range(len(words)) if n == 0 or cells.is_time(" ".join(words[:n])))
    if end and words[end - 1].endswith(","):
        return False
    values = words[end:]  # a date before them may hold commas
    has_commas = any(
        "," in word and (not _DECIMAL_COMMA.fullmatch(word) or re.match(r"(19|20)\d\d,", word))
        for word in values
    )
    return not has_commas and any(map(cells.is_value, values))


def _with_units_joined(words: list[str]) -> list[str]:
    joined: list[str] = []
    for word in words:
        if joined and _UNIT_WORD.fullmatch(word) and not _UNIT_WORD.fullmatch(words[0]):
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    return joined


def split_lines(text: str, separator: str) -> Iterator[Line]:
    filled = (line if line.strip(" \n") else "\n" for line in lines_of(text))
    reader = csv.reader(filled, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            found = [cell.strip() for cell in row]
            while found and not found[-1]:
                found.pop()
            written = len(row)
            if separator == " ":
                found = _with_units_joined(found)
                written = len(found)
            is_comment = bool(found) and found[0].startswith(("#", "%"))
            yield Line(reader.line_num, found, written, is_comment and not cells.is_gap(found[0]))
    except (csv.Error, ValueError) as error:
        raise InputError(f"line {reader.line_num}: {error}; check its quotes") from None


def with_time_joined(line: Line, pieces: int, separator: str) -> Line:
    """Undo the splitting of such as `Nov 26, 2022` or `2022-11-26 18:40:04`."""
    time = separator.join(line.cells[:pieces])
    if pieces < 2 or len(line.cells) < pieces or not cells.is_time(time):
        return line
    return line._replace(cells=[time, *line.cells[pieces:]], written=line.written - pieces + 1)


def pieces_of_time(line: Line) -> int:
    """How many of the first cells are one date and time."""
    count = 1
    for end in range(2, min(len(line.cells), 8) + 1):
        last = line.cells[end - 1]
        is_year = re.fullmatch(r"(19|20)\d\d", last) is not None
        # Milliseconds after a comma look like a path loss, but not beside a negative gain.
        is_fraction = re.search(r":\d\d:\d\d,\d{3},-", ",".join(line.cells[end - 2 : end + 1]))
        if last.startswith("-"):
            break
        is_piece = is_year or is_fraction or cells.number(last) is None
        if is_piece and last and cells.is_time(" ".join(line.cells[:end])):
            count = end
    return count
