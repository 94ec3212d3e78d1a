"""Lines, labelled items and tables, as the commands print their outcomes."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence

from rich.console import Console
from rich.text import Text

from wncs.emulator.terminal.console import plain
from wncs.emulator.terminal.layout import columns

Item = str | tuple[str, str]  # a text, perhaps with its style

LABEL_WIDTH = 10
_MOST_ITEMS = 10


class Page:
    """Wraps prose for a terminal. In a file or pipe, each fact stays on one line."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._width = console.width if console.is_terminal else None

    def line(self, text: str = "", style: str = "") -> None:
        self._wrapped("", text, style, 0)

    def items(self, label: str, entries: Iterable[Item], most: int = _MOST_ITEMS) -> None:
        items = [(entry, "") if isinstance(entry, str) else entry for entry in entries]
        if len(items) > most + 1:
            items[most:] = [(f"and {len(items) - most:,} more in summary.json", "dim")]
        for index, (text, style) in enumerate(items):
            self._wrapped("" if index else label, text, style, LABEL_WIDTH)

    def table(self, rows: Sequence[Sequence[str]], left: Collection[int]) -> None:
        for index, line in enumerate(columns(rows, left, self._width)):
            self._console.print(Text(line, "" if index else "bold"))

    def _wrapped(self, label: str, text: str, style: str, indent: int) -> None:
        lines = [Text(plain(text))]
        if self._width is not None:
            lines = list(lines[0].wrap(self._console, max(self._width - indent, 20)))
        for index, line in enumerate(lines):
            margin = f"{'' if index else label:{indent}}"
            self._console.print(Text.assemble((margin, "bold"), (line.plain.rstrip(), style)))
