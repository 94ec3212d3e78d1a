"""Numbers, units, counts and lists, as people read them."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Sequence

from wncs.emulator.support.text import printable

ABSENT = "-"

_PREFIXES = ((1.0, ""), (1e-3, "m"), (1e-6, "µ"), (1e-9, "n"), (1e-12, "p"))

COMPILING = "compiling the symbol loop, which takes some seconds; later runs reuse it"


def number(value: float | None, digits: int = 4) -> str:
    if value is None:
        return ABSENT
    text = f"{value:#.{digits}g}" if value else "0"
    return f"{float(text):,.0f}" if "e+" in text and abs(value) < 1e6 else text.rstrip(".")


def quantity(value: float | None, unit: str, digits: int = 3) -> str:
    """With an SI prefix: 66.7 mW."""
    if value is None:
        return ABSENT
    rounded = abs(float(f"{value:.{digits}g}"))
    scale, prefix = next((pair for pair in _PREFIXES if rounded >= pair[0]), _PREFIXES[0])
    return f"{number(value / scale, digits)} {prefix}{unit}"


def microseconds(value_us: float | None) -> str:
    return ABSENT if value_us is None else quantity(value_us * 1e-6, "s")


def percent(share: float | None) -> str:
    """A share between 0 and 1 is never rounded to 0% or 100%."""
    if share is None:
        return ABSENT
    if share in (0.0, 1.0):
        return f"{share:.0%}"
    return ">99.99%" if share > 0.9999 else "<0.01%" if share < 0.0001 else f"{share:.2%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[str], most: int = 3) -> str:
    if len(items) > most + 1:
        return f"{', '.join(items[:most])} and {len(items) - most:,} more"
    return " and ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))


def shown(value: object) -> str:
    """A value for a message: short, and spelt as in a scenario."""
    if isinstance(value, str):
        return '"' + printable(value if len(value) <= 60 else value[:57] + "...") + '"'
    if isinstance(value, bool):
        return str(value).lower()
    try:
        return reprlib.repr(value)
    except ValueError:  # Python prints no integer of over 4,300 digits
        return "a number of that size"


def either(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} or {last}" if others else last
