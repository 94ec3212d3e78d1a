"""Rows as a CSV file."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from wncs.emulator.exports.spreadsheet import escape_formulas
from wncs.emulator.support.files import write_whole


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
