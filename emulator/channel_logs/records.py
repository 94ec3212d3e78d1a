"""What the steps of reading a trace hand to each other."""

from __future__ import annotations

import hashlib
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

ColumnKeys = tuple[str | int, ...]
"""Headings, or numbers from 1."""
LinkKeys = tuple[str, ...] | tuple[tuple[str, str], ...]
"""A link for each plant, or pairs of a plant and its link."""
ROWS_TO_LOOK_AT = 200
"""The layout of a file is judged by its top, so that a long one is read only as far as needed."""


@dataclass(frozen=True)
class TraceArray:
    """A trace given from Python, held as the bytes of a .npy file so that it cannot change."""

    npy: bytes = field(repr=False)

    @classmethod
    def of(cls, values: NDArray[Any]) -> TraceArray:
        buffer = io.BytesIO()
        np.save(buffer, values, allow_pickle=False)
        return cls(buffer.getvalue())

    @property
    def file_name(self) -> str:
        """Under which it is stored beside a scenario."""
        return f"gains-{hashlib.sha256(self.npy).hexdigest()[:12]}.npy"


class TraceRequest(NamedTuple):
    plants: tuple[str, ...]
    rounds: int
    unit: str | None
    transmit_power_w: float | None
    repeat: bool
    variable: str | None
    columns: ColumnKeys | None
    link_columns: ColumnKeys | None
    links: LinkKeys | None
    gaps: str


class TextRow(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


class TextTable(NamedTuple):
    """Rows of text. A column without a heading has an empty one."""

    headings: list[str]
    rows: Iterable[TextRow]
    row_word: str = "line"
    shows_gaps: bool = True  # spaces as separators do not


@dataclass(frozen=True)
class Samples:
    """One plant's values as the file has them, one for each round. A gap is NaN."""

    values: NDArray[Any]
    lines: Sequence[int]
    column: str
    unit: str | None = None  # the one that the file states
    is_loss: bool = False
    link: str | None = None
    row_word: str = "line"

    def place(self, index: int) -> str:
        return f"{self.row_word} {self.lines[index]}"


@dataclass(frozen=True)
class PlantTrace:
    """What was read for one plant from a measured channel.

    Attributes:
        column: the heading of its column, or such as "column 2".
        link: its link, in a log with a row for each packet.
        unit: what the file's numbers were taken for, as `channel.trace_unit` names it.
        count: the rows that are played, with the gaps.
        gaps: how many of those rows have no value.
        min_gain_db: the lowest power gain, without the gaps; None if there are only gaps.
        max_gain_db: the highest.

    >>> from wncs.emulator import design
    >>> channel = {"fading": "trace", "trace": [50, 42], "trace_unit": "loss"}
    >>> read = design({"run": {"rounds": 2}, "channel": channel, "plants": [{}]}).plants[0].trace
    >>> read.count, read.min_gain_db, read.max_gain_db
    (2, -50.0, -42.0)
    """

    column: str
    link: str | None
    unit: str
    count: int
    gaps: int
    min_gain_db: float | None
    max_gain_db: float | None


@dataclass(frozen=True)
class TraceReading:
    gains: bytes = field(repr=False)  # little-endian float64, a row a round and a column a plant
    plants: tuple[PlantTrace, ...]
    warnings: tuple[str, ...]
