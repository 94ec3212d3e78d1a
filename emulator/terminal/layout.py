"""Columns of text."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from rich.cells import cell_len, set_cell_size

from wncs.emulator.terminal.console import plain

GAP = "  "

_NARROWEST_NAME = 8


def columns(rows: Sequence[Sequence[str]], left: Collection[int], width: int | None) -> list[str]:
    """Aligned lines. To fit `width`, the names in the first column are shortened.

    A rich table takes seconds for thousands of plants, and cuts numbers to fit.
    """
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    if width is not None:
        room = width - sum(other + len(GAP) for other in widths[1:])
        widths[0] = min(widths[0], max(room, _NARROWEST_NAME))
    return [
        GAP.join(_fitted(cell, widths[i], i in left) for i, cell in enumerate(row)).rstrip()
        for row in cells
    ]


def _fitted(text: str, width: int, left: bool) -> str:
    if cell_len(text) > width:
        # Keep the end, which distinguishes names such as arm-11 and arm-12.
        ending = plain("…") + text[-4:]
        text = set_cell_size(text, width - cell_len(ending)) + ending
    padding = " " * (width - cell_len(text))
    return text + padding if left else padding + text
