"""Numbers with their units, and columns of text."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from rich.cells import cell_len, set_cell_size

from wncs.emulator.terminal.console import plain

ABSENT = "-"
GAP = "  "

_PREFIXES = ((1.0, ""), (1e-3, "m"), (1e-6, "µ"), (1e-9, "n"), (1e-12, "p"))
_NARROWEST_NAME = 8


def number(value: float | None, digits: int = 4) -> str:
    if value is None:
        return ABSENT
    text = f"{value:#.{digits}g}" if value else "0"
    return f"{float(text):,.0f}" if "e+" in text and abs(value) < 1e6 else text.rstrip(".")


def quantity(value: float | None, unit: str) -> str:
    """Three digits with an SI prefix: 66.7 mW."""
    if value is None:
        return ABSENT
    rounded = abs(float(f"{value:.3g}"))
    scale, prefix = next((pair for pair in _PREFIXES if rounded >= pair[0]), _PREFIXES[0])
    return f"{number(value / scale, 3)} {prefix}{unit}"


def microseconds(value_us: float | None) -> str:
    return ABSENT if value_us is None else quantity(value_us * 1e-6, "s")


def percent(share: float) -> str:
    """Never rounded to all or nothing."""
    if share in (0.0, 1.0):
        return f"{share:.0%}"
    return ">99.99%" if share > 0.9999 else "<0.01%" if share < 0.0001 else f"{share:.2%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some_of(names: Sequence[str], most: int = 3) -> str:
    if len(names) <= most + 1:
        return ", ".join(names)
    return f"{', '.join(names[:most])} and {len(names) - most:,} more"


def columns(rows: Sequence[Sequence[str]], left: Collection[int], width: int | None) -> list[str]:
    """Aligned lines. To fit `width`, the names in the first column give way."""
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
        # The end stays, as it tells the members of a count apart.
        ending = plain("…") + text[-4:]
        text = set_cell_size(text, width - cell_len(ending)) + ending
    padding = " " * (width - cell_len(text))
    return text + padding if left else padding + text
