"""What one cell of a table holds: a number, a time, or the mark of a gap."""

from __future__ import annotations

import re

from wncs.emulator.support.text import in_ascii

_LONGEST = 100
_WITH_UNIT = re.compile(r"(.*\d) ?(dBm?)", re.IGNORECASE)
_GAP = re.compile(
    r"|[-?*.]+|[-+]?nan|#?n[/.]?a\.?|<na>|#[a-z/0]+[!?]|null|none|nil|x|missing|invalid|err(or)?"
    r"|(packet )?(lost|missed|dropped)|(rx )?time ?out|timed out|fail(ed)?|no (data|signal|packet)",
    re.IGNORECASE,
)
_MONTH = (
    r"(?:jan|feb|mar|mär|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])"
    r"(?:uary?|ruary?|ch|z|il|e|y|i|ust|t|tember|ober|ember)?"
)
_WEEKDAY = r"(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?"
_TIME_WORD = re.compile(
    rf"(?<![a-z])(?:{_MONTH}|{_WEEKDAY}|[ap]\.?m|utc|gmt|[a-z]{{1,2}}[sd]t|cet|days?|at|uhr)(?![a-z])"
    r"|(?<=\d)(?:st|nd|rd|th|[tzhms])(?![a-z])|[年月日时時分秒]",
    re.IGNORECASE,
)
_TIME_SIGNS = re.compile(r"[-+/.,:_ \d()\[\]]+")
_NEGATIVE_NUMBER = re.compile(r"[ ,]-\d{1,3}(?![\d:])")  # and not a time zone
_TIME_CORE = re.compile(
    rf"\d:\d\d|\d[-/._]\d+[-/._]\d|^\d+[-/]\d+$|\d{{8}}[T_ -]\d{{4}}|\d[年月]|\dh ?\d"
    rf"|{_MONTH}\W*\d|\d\W*{_MONTH}",
    re.IGNORECASE,
)


def number(cell: str) -> float | complex | None:
    """With a decimal point or comma, and perhaps dB or dBm after it."""
    if "_" in cell:  # Python would read 1_2 as 12
        return None
    try:
        return float(cell)
    except ValueError:
        text = in_ascii(cell).removeprefix("'").replace(",", ".")
    if len(text) < _LONGEST and (match := _WITH_UNIT.fullmatch(text)):
        text = match[1]
    try:
        return float(text)
    except ValueError:
        text = re.sub(r"(?<=\d)i", "j", re.sub(r" *([-+]) *", r"\1", text[:_LONGEST]))
    try:
        return complex(text) if re.search(r"\dj", text) else None
    except ValueError:
        return None


def unit_after_number(cell: str) -> str | None:
    match = _WITH_UNIT.fullmatch(in_ascii(cell[:_LONGEST]))
    return None if not match else "dBm" if len(match[2]) == 3 else "dB"


def is_gap(cell: str) -> bool:
    return _GAP.fullmatch(in_ascii(cell[:_LONGEST])) is not None


def is_time(cell: str) -> bool:
    """A date or a time of day. Its value is never needed, so 01/02/2024 is not ambiguous."""
    text = in_ascii(cell[:_LONGEST]).removeprefix("'")
    if _NEGATIVE_NUMBER.search(text):
        return False
    return bool(_TIME_CORE.search(text) and _TIME_SIGNS.fullmatch(_TIME_WORD.sub(" ", text)))


def is_value(cell: str) -> bool:
    """What rows of data hold, and titles and headings do not."""
    if number(cell) is not None or is_time(cell):
        return True
    return cell.lower() not in ("", "x") and is_gap(cell)
