"""Take each plant's samples from a table of text: from its column, or from its link's rows."""

from __future__ import annotations

import itertools
import math
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from wncs.emulator.channel_logs import cells
from wncs.emulator.channel_logs.columns import (
    Column,
    choose_columns,
    columns_of,
    find_column,
    link_column_among,
)
from wncs.emulator.channel_logs.contradictions import (
    clocks_among,
    order_warnings,
    shift_warnings,
    spelling_warnings,
)
from wncs.emulator.channel_logs.headings import (
    names_a_link,
    names_a_loss,
    names_a_time,
)
from wncs.emulator.channel_logs.records import (
    ROWS_TO_LOOK_AT,
    Samples,
    TextRow,
    TextTable,
    TraceRequest,
)
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.text import fold
from wncs.emulator.support.wording import shown

GAP_FIX = 'fill it in, or set channel.trace_gaps to "hold" or "outage"'
_MOST_LISTED = 20


def samples_of(table: TextTable, request: TraceRequest, warnings: list[str]) -> list[Samples]:
    rest = iter(table.rows)
    top = list(itertools.islice(rest, ROWS_TO_LOOK_AT))
    rows = itertools.chain(top, rest)
    columns = columns_of(table.headings, top)
    naming = [find_column(columns, key, "trace_link_column") for key in request.link_columns or ()]
    if request.links and not naming:
        raise InputError("channel.trace_links needs a channel.trace_link_column; add it")
    chosen = choose_columns(columns, request, naming)
    marks: set[str] = set()
    series = [
        _Series(plant, column, table.row_word, request, marks)
        for plant, column in zip(request.plants, chosen, strict=True)
    ]
    used = {column.index for column in (*chosen, *naming)}
    unused = [column for column in columns if column.index not in used]
    clocks = clocks_among(unused)
    if naming:
        packets = _rows_by_link(_checked(rows, table, False), naming, request)
        links = _choose_links(list(packets), request)
        if not request.links:
            warnings += order_warnings(links, request.plants, "trace_links")
            warnings += spelling_warnings({k: v[0].line for k, v in packets.items()}, set(links))
        played = _with_gaps({link: packets[link] for link in links}, unused)
        for one, link in zip(series, links, strict=True):
            one.link = link
            for row in played[link][: request.rounds]:
                one.add(row)
        warnings.extend(_mixed_links(unused, naming, played.values()))
        warnings += _shifted_links(clocks, packets, played, request, table.row_word)
    else:
        if not request.columns:
            headings = [column.heading for column in chosen]
            warnings += order_warnings(headings, request.plants, "trace_columns")
        has_clock = 0 not in used and _holds_times_or_counts(columns[0])
        stamps = [(clock, array("d")) for clock in clocks]
        for row in _checked(itertools.islice(rows, request.rounds), table, has_clock):
            for one in series:
                one.add(row)
            for clock, values in stamps:
                values.append(_stamp(row, clock))
        mixed = list(_mixed_links(unused, naming, [top])) if request.columns else []
        warnings += mixed or shift_warnings(stamps, series[0].lines, table.row_word)
    return [one.samples() for one in series]


def _stamp(row: TextRow, clock: Column) -> float:
    value = cells.number(row.cell(clock.index))
    return value if isinstance(value, float) else math.nan


def _shifted_links(
    clocks: Sequence[Column],
    packets: dict[str, list[TextRow]],
    played: dict[str, list[TextRow]],
    request: TraceRequest,
    row_word: str,
) -> list[str]:
    """Each link has counters of its own, but for one that counts the rows of the whole log."""

    def check(columns: Sequence[Column], rows: list[TextRow], link: str | None) -> list[str]:
        stamps = [(clock, [_stamp(row, clock) for row in rows]) for clock in columns]
        return shift_warnings(stamps, [row.line for row in rows], row_word, link)

    played = {link: rows[: request.rounds] for link, rows in played.items()}
    ends = [rows[-1].line for rows in packets.values() if len(rows) == _most_kept(request)]
    end = min([*ends, max(rows[-1].line for rows in played.values())])
    log = sorted((row, link) for link, rows in packets.items() for row in rows if row.line <= end)
    turns = len(list(itertools.groupby(link for _, link in log)))
    shared = [
        clock
        for clock in clocks
        if turns > len({link for _, link in log})
        and not names_a_time(clock.heading)
        and (np.diff([_stamp(row, clock) for row, _ in log]) > 0).mean() > 0.9
    ]
    found = check(shared, [row for row, _ in log], None)
    for link, rows in played.items():
        found = found or check([clock for clock in clocks if clock not in shared], rows, link)
    return found


def _holds_times_or_counts(column: Column) -> bool:
    is_value = [cells.is_value(cell) for cell in column.top]
    return (
        any(is_value[:1]) and 2 * sum(is_value) > len(is_value) and not names_a_link(column.heading)
    )


def _checked(rows: Iterable[TextRow], table: TextTable, has_clock: bool) -> Iterator[TextRow]:
    width = len(table.headings)
    for row in rows:
        if len(row.cells) > width:
            raise InputError(
                f"line {row.line} has {len(row.cells)} columns where {width} are expected; "
                "with decimal commas, separate the columns with semicolons"
            )
        is_short = not table.shows_gaps and len(row.cells) < width
        if is_short and not all(map(cells.is_time, row.cells)):
            raise InputError(
                f"line {row.line} has {len(row.cells)} columns where {width} are expected, and "
                "spaces do not show which is missing; write NaN in a gap, and quote a heading "
                "that has spaces"
            )
        if has_clock and row.cell(0) and not cells.is_value(row.cells[0]):
            cause = f"{shown(row.cells[0])} is no time or index"
            raise InputError(f"line {row.line}: {cause}; remove the row")
        yield row


class _Series:
    """One plant's numbers. `marks` gathers the decimal marks of all plants."""

    def __init__(
        self, plant: str, column: Column, row_word: str, request: TraceRequest, marks: set[str]
    ) -> None:
        self.link: str | None = None
        self._plant, self._column, self._row_word, self._marks = plant, column, row_word, marks
        self._refuses_gaps = request.gaps == "refuse"
        self._real, self._imaginary, self.lines = array("d"), array("d"), array("q")
        self._is_complex = False

    def add(self, row: TextRow) -> None:
        cell = row.cell(self._column.index)
        value = cells.number(cell)
        if value is None:
            is_gap = cells.is_gap(cell)
            if self._refuses_gaps or not is_gap:
                cause = f"{shown(cell)} is not a number" if cell else "the gain is missing"
                place = f"{self._row_word} {row.line}, plant {shown(self._plant)}"
                fix = GAP_FIX if is_gap else "correct it, or empty the cell to mark a gap"
                if not row.cells and self.link is None:
                    fix = f"remove the empty row if it is no measurement; else {fix}"
                raise InputError(f"{place}: {cause}; {fix}")
            value = math.nan
        elif mark := "," if "," in cell else "." if "." in cell else "":
            self._marks.add(mark)
            if len(self._marks) > 1:
                cause = "decimal commas and points are mixed"
                raise InputError(f"{self._row_word} {row.line}: {cause}; use one kind")
        self._is_complex = self._is_complex or isinstance(value, complex)
        self._real.append(value.real)
        self._imaginary.append(value.imag)
        self.lines.append(row.line)

    def samples(self) -> Samples:
        values = np.array(self._real)
        if self._is_complex:
            values = np.column_stack([values, self._imaginary]).view(complex).ravel()
        column = self._column
        is_a_name = fold(column.heading) == fold(self._plant)  # such as "arm_db", or "loss"
        return Samples(
            values,
            self.lines,
            column.name,
            unit=None if is_a_name else column.unit,
            is_loss=not is_a_name and names_a_loss(column.heading),
            link=self.link,
            row_word=self._row_word,
        )


def _mixed_links(
    unused: Sequence[Column], naming: Sequence[Column], played: Iterable[Sequence[TextRow]]
) -> Iterator[str]:
    named = [column for column in unused if names_a_link(column.heading)]
    for rows in played:
        top = [row for row in rows[:ROWS_TO_LOOK_AT] if row.cells]
        columns = [Column(c.index, c.heading, [row.cell(c.index) for row in top]) for c in named]
        if link := link_column_among(columns):
            keys = ", ".join(shown(c.heading or c.index + 1) for c in (*naming, link))
            yield (
                f"{link.label} of the trace seems to name several links, whose rows are played "
                f"as one; to keep them apart, set channel.trace_link_column = [{keys}]"
            )
            return


def _most_kept(request: TraceRequest) -> int:
    return max(request.rounds, ROWS_TO_LOOK_AT)


def _rows_by_link(
    rows: Iterable[TextRow], naming: Sequence[Column], request: TraceRequest
) -> dict[str, list[TextRow]]:
    packets: dict[str, list[TextRow]] = {}
    for row in rows:
        if not all(parts := [row.cell(column.index) for column in naming]):
            raise InputError(f"line {row.line} names no link; fill it in, or remove the row")
        kept = packets.setdefault("-".join(parts), [])
        if len(kept) < _most_kept(request):
            kept.append(row)
    return packets


def _with_gaps(
    played: dict[str, list[TextRow]], unused: Sequence[Column]
) -> dict[str, list[TextRow]]:
    """The links' rows, among them an empty one for a packet that only some have."""
    for column in unused:
        if len(played) > 1 and column.is_stamp and (aligned := _aligned(played, column)):
            return aligned
    return played


def _choose_links(links: Sequence[str], request: TraceRequest) -> list[str]:
    """As the user maps them, else by name, else in order of first appearance."""
    plants = request.plants
    spellings = {fold(link): link for link in links} | {link: link for link in links}
    more = f", and {len(links) - _MOST_LISTED} more" if len(links) > _MOST_LISTED else ""
    listing = f"Its links are {', '.join(map(shown, links[:_MOST_LISTED]))}{more}"
    wanted = _mapped(request) if request.links else plants
    found = [spellings.get(name) or spellings.get(fold(name)) for name in wanted]
    if all(found):
        return list(filter(None, found))
    missing = shown(wanted[found.index(None)])
    if request.links:
        raise InputError(f"it has no link {missing}; correct channel.trace_links. {listing}")
    if any(found):
        cause = f"its links name some plants but not {missing}"
    elif len(links) != len(plants):
        cause = f"links: {len(links)}, plants: {len(plants)}"
    else:
        return list(links)
    raise InputError(f"{cause}; give each plant its link with channel.trace_links. {listing}")


def _mapped(request: TraceRequest) -> list[str]:
    given, plants = request.links or (), request.plants
    pairs = [item for item in given if isinstance(item, tuple)]
    if len(given) != len(plants):
        cause = f"links in channel.trace_links: {len(given)}, plants: {len(plants)}"
        raise InputError(f"{cause}; give one for each plant")
    if not pairs:
        return [item for item in given if isinstance(item, str)]
    by_plant = {fold(plant): link for plant, link in pairs}
    for mapping in (by_plant, {fold(plant): link for link, plant in pairs}):
        if mapping.keys() == set(map(fold, plants)):
            return [mapping[fold(plant)] for plant in plants]
    missing = next(plant for plant in plants if fold(plant) not in by_plant)
    raise InputError(f"channel.trace_links has no link for the plant {shown(missing)}; add it")


def _aligned(packets: dict[str, list[TextRow]], stamp: Column) -> dict[str, list[TextRow]] | None:
    """Where the links share their times or sequence numbers, a missing row is a gap."""
    stamped = {link: {r.cell(stamp.index): r for r in rows} for link, rows in packets.items()}
    holders = Counter(itertools.chain.from_iterable(stamped.values()))
    is_unique = all(len(stamped[link]) == len(rows) for link, rows in packets.items())
    if not is_unique or 2 * sum(count > 1 for count in holders.values()) < len(holders):
        return None
    lines: dict[str, int] = {}
    for row in sorted(itertools.chain.from_iterable(packets.values())):
        lines.setdefault(row.cell(stamp.index), row.line)
    by_value = sorted(lines, key=lambda cell: ((cells.number(cell) or 0).real, cell))
    for order in (by_value, list(lines)):
        if all([cell for cell in order if cell in rows] == list(rows) for rows in stamped.values()):
            return {
                link: [rows.get(cell) or TextRow(lines[cell], []) for cell in order]
                for link, rows in stamped.items()
            }
    return None
