"""Read logs whose lines label their values, as `Node A: -43` and `seq=7 rssi=-43 snr=9` do."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from wncs.emulator.channel_logs import cells
from wncs.emulator.channel_logs.columns import Column, doubtful
from wncs.emulator.channel_logs.headings import Meaning, meaning_of
from wncs.emulator.channel_logs.records import ROWS_TO_LOOK_AT, TextRow, TextTable, TraceRequest
from wncs.emulator.channel_logs.separators import lines_of
from wncs.emulator.support.text import fold, in_ascii

_LONGEST_LINE = 2000
_LABEL, _TIME = "label", "time"
_STAMP_END = re.compile(r"\]|:?\s|[,;|]")
# A colon amid hexadecimal digits belongs to a time or an address.
_SIGN = re.compile(
    r"""["']?\s*(?:=|(?<!\b[\da-f]{2})(?<!\b\d):|:(?![\da-f]{2}\b))\s*"""
    r"""|(?:(?<=\brssi)|(?<=\bsnr)) +(?=[-+]?\d+(?![\d.]* *[:=]))""",
    re.IGNORECASE,
)
_VALUE = re.compile(
    r"""(?P<quote>["'])(?P<quoted>.*?)(?P=quote)"""
    r"""|[-+]?\d+,\d+(?: ?dBm?)?(?=$|[\s;|])|[^\s,;|}]*(?: dBm?\b)?""",
    re.IGNORECASE,
)
_NUMBERED = re.compile(r"(.*\S)\s+#?(\d+)\s+(\D.*)")
_PUNCTUATION = " \t,;|{}\"'->:"


class _Line(NamedTuple):
    number: int
    time: str
    pairs: list[tuple[str, str]]


def labelled_table(text: str, request: TraceRequest) -> tuple[TextTable, TraceRequest] | None:
    """None if the text is no such log. Where the labels are links, the request now says so."""
    top = list(itertools.islice(_filled(text), ROWS_TO_LOOK_AT))
    lines = [_parse(number, line) for number, line in top]
    labels = _labels(lines)
    plain = [raw for (_, raw), line in zip(top, lines, strict=True) if not _numbers(line, labels)]
    if not labels or 2 * sum(map(_is_table_row, plain)) > len(top) - len(plain):
        return None
    has_gain = any(meaning_of(label) is Meaning.GAIN for label in labels)
    if not has_gain and any(_is_table_row(raw) for _, raw in top):
        return None  # a table whose remarks hold colons
    every = itertools.starmap(_parse, _filled(text))
    times = [_TIME] if any(line.time for line in lines) else []
    if not _are_links(labels, lines, request):
        return TextTable([*times, *labels], _records(every, labels, bool(times))), request
    headings = [*times, _LABEL, "value"]
    keys = request.columns or ()
    if not request.links and any(isinstance(key, str) and key != "value" for key in keys):
        request = request._replace(links=tuple(map(str, keys)), columns=None)
    request = request._replace(
        link_columns=request.link_columns or (_LABEL,),
        columns=request.columns or ("value",),
    )
    return TextTable(headings, _packets(every, labels, bool(times))), request


def _are_links(labels: list[str], lines: list[_Line], request: TraceRequest) -> bool:
    """Whether the labels name links: each is alone on its lines, and none names a quantity."""
    if any(len(line.pairs) > 1 and _numbers(line, labels) for line in lines):
        return False
    plants = set(map(fold, request.plants))
    pairs = [pair for line in lines for pair in line.pairs]
    columns = [
        Column(index, label, [value for name, value in pairs if name == label])
        for index, label in enumerate(labels)
        if fold(label) not in plants
    ]
    is_chosen = request.links or request.link_columns
    return all(meaning_of(column.heading) is Meaning.UNKNOWN for column in columns) and bool(
        is_chosen or not doubtful(columns, request.unit)
    )


def _filled(text: str) -> Iterator[tuple[int, str]]:
    for number, raw in enumerate(lines_of(text), 1):
        if (line := in_ascii(raw[:_LONGEST_LINE])) and not line.startswith(("#", "%")):
            yield number, line


def _is_table_row(line: str) -> bool:
    """It holds a number with neither a label nor any other word beside it."""
    by_signs = (cell.strip(' "') for cell in re.split(r"[;|\t]|,(?!\d+$)", line))
    if any(cells.number(cell) is not None for cell in by_signs):
        return True
    return not _SIGN.search(line) and (
        all(map(cells.is_value, line.split())) or bool(re.search(r",\d+$", line))
    )


def _parse(number: int, line: str) -> _Line:
    time, rest = _split_time(line)
    signs = list(_SIGN.finditer(rest))
    if not signs:
        return _Line(number, time, [("", "")] if cells.is_gap(rest.strip("!. ")) else [])
    pairs: list[tuple[str, str]] = []
    position = 0
    for sign, following in itertools.zip_longest(signs, signs[1:]):
        if sign.start() < position:
            continue  # within quotes
        *before, label = re.split(r"[,;|\t]|\s+with\s+", rest[position : sign.start()])
        label = label.strip(_PUNCTUATION)
        if not pairs and (prefix := " ".join(before).strip(_PUNCTUATION)):
            pairs.append((_LABEL, prefix))
        if numbered := _NUMBERED.fullmatch(label):  # "Packet 12 RSSI"
            pairs.append((numbered[1], numbered[2]))
            label = numbered[3]
        value = _VALUE.match(rest, sign.end())
        assert value is not None
        is_next_label = following and not value["quote"] and following.start() <= value.end()
        if is_next_label or (following and not pairs and _is_prose(label, value[0])):
            is_prefix = not pairs and meaning_of(label) is Meaning.UNKNOWN
            pairs.append((_LABEL, label) if is_prefix else (label, ""))
            position = sign.end()
        else:
            pairs.append((label, value["quoted"] if value["quote"] else value[0]))
            position = value.end()
    return _Line(number, time, [(label, value) for label, value in pairs if label])


def _is_prose(label: str, value: str) -> bool:
    """As in `Node A: packet RSSI: -43`, where the first label has no value."""
    return meaning_of(label) is Meaning.UNKNOWN and value.isalpha() and not cells.is_gap(value)


def _split_time(line: str) -> tuple[str, str]:
    """The time stamp that a logger puts before each line, and the rest."""
    time, rest = "", line
    for end in _STAMP_END.finditer(line + " ", 0, 60):
        stamp = line[: end.start()].strip("[] ,")
        if (cells.number(stamp) is not None and not time and line[end.start() :][:1] != ":") or (
            cells.is_time(stamp) and not re.search(r"[ ,]\d{1,2}$", stamp)
        ):
            time, rest = stamp, line[end.end() :]
    return time, rest.lstrip(_PUNCTUATION.replace("-", "")).removeprefix("->").removeprefix("- ")


def _numbers(line: _Line, labels: Iterable[str]) -> bool:
    return any(name in labels and cells.number(value) is not None for name, value in line.pairs)


def _labels(lines: list[_Line]) -> list[str]:
    """In order of first appearance, without those of a banner such as `Frequency: 868`."""
    counts = Counter(label for line in lines for label, _ in line.pairs if label)
    numeric = {
        label for line in lines for label, value in line.pairs if cells.number(value) is not None
    }
    repeats = max(counts.values(), default=0) > 1
    labels = [
        label
        for label, count in counts.items()
        if count > 1 or not repeats or (label in numeric and meaning_of(label) is not Meaning.OTHER)
    ]
    return labels if numeric.intersection(labels) else []


def _packets(lines: Iterable[_Line], labels: list[str], has_times: bool) -> Iterator[TextRow]:
    links = set(labels)
    for line in lines:
        for label, value in line.pairs[:1]:
            if label not in links and meaning_of(label) is Meaning.UNKNOWN:
                links |= {label} if label and cells.number(value) is not None else set()
            if label in links:
                yield TextRow(line.number, [line.time] * has_times + [label, value])


def _records(lines: Iterable[_Line], labels: list[str], has_times: bool) -> Iterator[TextRow]:
    """A record may take several lines. It ends where the labels start over."""
    places = {label: place for place, label in enumerate(labels, has_times)}
    record: TextRow | None = None
    last = 0
    for line in lines:
        known = [(places[label], value) for label, value in line.pairs if label in places]
        is_lost = line.pairs == [("", "")]
        if not known and not is_lost:
            continue
        if record is None or is_lost or min(known)[0] <= last:
            if record is not None:
                yield record
            record = TextRow(line.number, [line.time] * has_times + [""] * len(labels))
        for place, value in known:
            record.cells[place] = value
        last = len(record.cells) if is_lost else max(known)[0]
    if record is not None:
        yield record
