"""Read measured delays: a list with one on each line, or the output of `ping`."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from wncs.emulator.support.errors import InputError
from wncs.emulator.support.limits import MAX_TRACE_DELAYS
from wncs.emulator.support.text import in_ascii, printable
from wncs.emulator.support.wording import either

UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
LOST = math.inf

_UNIT = "|".join(UNITS_S)
_DELAY = re.compile(rf"\+?((?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?) *({_UNIT})?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
_HEADING_UNIT = re.compile(rf"[ _(\[/]({_UNIT})[)\]]?$")
_NO_VALUE = re.compile(r"lost|loss|nan|n/?a|null|none|inf|time.?out|drop(ped)?|[-#].*")
_PADDING = " \t,;\"'"
_MOST_TITLES = 3

_PING_HEADING = re.compile(r"ping.*(bytes of data|data bytes)|ping6\(")
_SEQUENCE = re.compile(r"\b(?:icmp_[sr]eq[= ]|seq=)(\d+)")
_ROUND_TRIP = re.compile(r"(?<!\w)(?!ttl)[^\W\d]+ ?([=<]) ?(\d+(?:[.,]\d+)?) ?ms\b")
_SENT = re.compile(r"(\d+) packets transmitted|packets: sent = (\d+)")
_WINDOWS_FAILURE = re.compile("timed out|unreachable|general failure|transmit failed|ttl expired")
_SEQUENCES = 1 << 16


class Delays(NamedTuple):
    seconds: tuple[float, ...]  # one way, or LOST
    bounded: int = 0  # how many were "time<1ms", which counts as no delay


def read_delays(text: str, unit: str | None) -> Delays:
    """`unit` is that of numbers for which the text gives none."""
    lines = [in_ascii(line[:400]).lower() for line in text.split("\n")]
    is_ping = any(_SEQUENCE.search(line) or _is_reply(line) for line in lines[:1000])
    if is_ping and unit not in (None, "ms"):
        raise InputError(f'ping gives its times in ms, but trace_unit is "{unit}"; remove that key')
    delays = _of_ping(lines) if is_ping else Delays(tuple(_of_list(lines, unit)))
    if not delays.seconds:
        raise InputError("it has no delays; give one on each line, or the output of ping")
    if len(delays.seconds) > MAX_TRACE_DELAYS:
        raise _too_long()
    return delays


def _of_list(lines: list[str], unit: str | None) -> Iterator[float]:
    cells = [(at, line.partition("#")[0].strip(_PADDING)) for at, line in enumerate(lines, 1)]
    rows = [(at, cell) for at, cell in cells if cell or lines[at - 1].startswith(("#n/a", "#v"))]
    has_decimal_comma = any(
        "," in cell and not _THOUSANDS.match(cell) and _DELAY.fullmatch(cell) for _, cell in rows
    )
    has_point = any("." in cell and _DELAY.fullmatch(cell) for _, cell in rows)
    titles = 0
    for place, (at, cell) in enumerate(rows):
        where, delay = f"line {at}: `{printable(lines[at - 1][:60])}`", _DELAY.fullmatch(cell)
        if cell == "lost":
            yield LOST
        elif delay:
            if "," in cell and (has_point or not has_decimal_comma):
                raise InputError(f"{where} is ambiguous; write one number, with a decimal point")
            if not (own := delay[2] or unit):
                raise InputError(f"{where} has no unit; set trace_unit to {either(UNITS_S)}")
            yield float(delay[1].replace(",", ".")) * UNITS_S[own]
        elif place == titles < _MOST_TITLES and cell[:1].isalpha() and not _NO_VALUE.match(cell):
            titles, unit = titles + 1, _unit_after(cell, unit, where)
        else:
            raise InputError(f'{where} is no delay; write one number from 0 up, or "lost"')


def _unit_after(heading: str, unit: str | None, where: str) -> str | None:
    if re.search(r"rtt|round.?trip", heading):
        raise InputError(f"{where} speaks of round trips; give one-way delays, or ping's output")
    if re.search(r"\S[,;\t] *\S", heading) and not re.search(", ", heading):
        raise InputError(f"{where} heads several columns; keep only that of the delays")
    named = _HEADING_UNIT.search(heading)
    if named and unit and named[1] != unit:
        raise InputError(f'{where} says {named[1]}, but trace_unit is "{unit}"; make them agree')
    return named[1] if named else unit


def _is_reply(line: str) -> bool:
    """Windows ends with a line of three times, which has commas between them."""
    return ":" in line and len(_ROUND_TRIP.findall(line)) == 1


def _of_ping(lines: list[str]) -> Delays:
    ends = [at for at, line in enumerate(lines) if _SENT.search(line)]
    if ends[1:] or [line for line in lines if _PING_HEADING.match(line)][1:]:
        raise InputError("it holds several runs of ping; keep one")
    totals = _SENT.search(lines[ends[0]]) if ends else None
    sent = int(totals[1] or totals[2]) if totals else None
    replies = [line for line in lines if _is_reply(line)]
    if any(_SEQUENCE.search(line) for line in lines):
        seconds = _by_sequence(lines, sent)
    else:
        seconds = list(_in_order(lines))
    if sent is not None and len(seconds) != sent:
        raise InputError(f"ping sent {sent} packets, but {len(seconds)} are listed; give all lines")
    return Delays(tuple(seconds), sum("<" in line for line in replies))


def _one_way_s(line: str) -> float:
    if not (time := _ROUND_TRIP.search(line)):
        return LOST
    return 0.0 if time[1] == "<" else float(time[2].replace(",", ".")) * UNITS_S["ms"] / 2


def _by_sequence(lines: list[str], sent: int | None) -> list[float]:
    """A reply may come late, twice or after its time-out, and the numbers have 16 bits."""
    delays: dict[int, float] = {}
    latest = None
    for line in lines:
        if found := _SEQUENCE.search(line):
            number, half = int(found[1][:9]), _SEQUENCES // 2
            latest = (
                number if latest is None else latest + (number - latest + half) % _SEQUENCES - half
            )
            delays[latest] = min(delays.get(latest, LOST), _one_way_s(line))
    first = min(delays)
    # Only Linux's heading has "bytes of data", and only its ping counts from 1.
    if headings := [line for line in lines[:10] if _PING_HEADING.match(line)]:
        from_one = re.search(r"bytes of data|\) \d+ data bytes", headings[0])
        first = min(first, int(bool(from_one)))
    end = max(max(delays) + 1, first + (sent or 0) * bool(headings))
    if end - first > MAX_TRACE_DELAYS:
        raise _too_long()
    return [delays.get(number, LOST) for number in range(first, end)]


def _in_order(lines: list[str]) -> Iterator[float]:
    """Windows has a line for each packet, and no numbers. An empty line precedes its totals."""
    has_begun = False
    for at, line in enumerate(lines, 1):
        if _is_reply(line) or _WINDOWS_FAILURE.search(line):
            has_begun = True
            yield _one_way_s(line)
        elif line.startswith("ping statistics") or (has_begun and line.endswith(":")):
            return
        elif line and (has_begun or line.endswith(".")) and line not in ("^c", "control-c"):
            cause = f"line {at}: `{printable(line[:60])}` is neither a reply nor a time-out"
            raise InputError(f'{cause}; write "Request timed out." for a loss, or remove it')


def _too_long() -> InputError:
    return InputError(f"it has over {MAX_TRACE_DELAYS:,} delays; shorten it")
