"""CSV files, with text escaped so that a spreadsheet never runs it as a formula."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from wncs.emulator.support.files import write_whole

# Where the list separator is a semicolon, a cell also starts after one, whatever the quotes.
_FORMULA_START = re.compile(r"(?:^|(?<=[;\t]))(?=[\s\"]*[=+\-@＝＋－＠])")


def escape_formulas(text: str) -> str:
    """The text, with an apostrophe before whatever would start a formula."""
    return _FORMULA_START.sub("'", text)


def encoding_for(texts: Iterable[str]) -> str:
    """UTF-8. Excel needs a byte-order mark to see that, but it trips some other readers."""
    return "utf-8" if all(text.isascii() for text in texts) else "utf-8-sig"


def write_table(
    path: Path, rows: Iterable[Mapping[str, Any]], header: Sequence[str], encoding: str = "utf-8"
) -> None:
    """Numbers keep every digit, text stays text in a spreadsheet, and None is an empty cell."""

    def write(file: BinaryIO) -> None:
        with io.TextIOWrapper(file, encoding, "backslashreplace", newline="") as text:
            writer = csv.writer(text, lineterminator="\n")
            writer.writerow(map(_cell, header))
            writer.writerows([_cell(row.get(name)) for name in header] for row in rows)

    write_whole({path: write})


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    return escape_formulas(value) if isinstance(value, str) else value
