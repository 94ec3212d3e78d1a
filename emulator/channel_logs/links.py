"""Share out a log that has a row for each packet and link."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence

from wncs.emulator.channel_logs import cells
from wncs.emulator.channel_logs.columns import Column
from wncs.emulator.channel_logs.records import ROWS_TO_LOOK_AT, Row, TraceRequest
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.text import fold
from wncs.emulator.support.wording import shown

_MOST_LISTED = 20


def rows_by_plant(
    rows: Iterable[Row], naming: Sequence[Column], unused: Sequence[Column], request: TraceRequest
) -> list[tuple[str, list[Row]]]:
    """Each plant's link and its rows, among them an empty one for a packet that it missed."""
    packets: dict[str, list[Row]] = {}
    for row in rows:
        if not all(parts := [row.cell(column.index) for column in naming]):
            raise InputError(f"line {row.line} names no link; fill it in, or remove the row")
        kept = packets.setdefault("-".join(parts), [])
        if len(kept) < max(request.rounds, ROWS_TO_LOOK_AT):
            kept.append(row)
    links = choose_links(list(packets), request)
    played = {link: packets[link] for link in links}
    for column in unused:
        if len(played) > 1 and column.is_stamp and (aligned := _aligned(played, column)):
            played = aligned
            break
    return [(link, played[link]) for link in links]


def choose_links(links: Sequence[str], request: TraceRequest) -> list[str]:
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


def _aligned(packets: dict[str, list[Row]], stamp: Column) -> dict[str, list[Row]] | None:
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
                link: [rows.get(cell) or Row(lines[cell], []) for cell in order]
                for link, rows in stamped.items()
            }
    return None
