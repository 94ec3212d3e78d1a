"""HTML builders that escape every string except their own output."""

from __future__ import annotations

import html
import json
from collections.abc import Iterable, Sequence


class Markup(str):
    """Finished HTML."""


Content = str | None | Iterable["Content"]


def joined(*content: Content) -> Markup:
    pieces = []
    for item in content:
        if isinstance(item, str):
            pieces.append(item if isinstance(item, Markup) else html.escape(item))
        elif item is not None:
            pieces.append(joined(*item))
    return Markup("".join(pieces))


def tag(selector: str, *content: Content, run: int | None = None) -> Markup:
    """`selector` is "name.class.class". With `run`, it shows only while that run is chosen."""
    name, *classes = selector.split(".")
    attributes = f' class="{" ".join(classes)}"' if classes else ""
    if run is not None:
        attributes += f' data-run="{run}"'
    return Markup(f"<{name}{attributes}>{joined(*content)}</{name}>")


def link(text: str, plant: str, round_index: int, symbol: int, since: int) -> Markup:
    """To a plant's chart, from the symbol `since` to a little after `symbol`."""
    target = html.escape(json.dumps([plant, round_index, symbol, since]))
    return Markup(f'<a href="#state" data-moment="{target}">{joined(text)}</a>')


def table(heads: Sequence[str], rows: Iterable[Sequence[Content]]) -> Markup:
    head = tag("thead", tag("tr", (tag("th", text) for text in heads)))
    body = tag("tbody", (tag("tr", (tag("td", cell) for cell in row)) for row in rows))
    return tag("div.scrolls", tag("table", head, body))


def facts(pairs: Iterable[tuple[str, Content]]) -> Markup:
    return tag("dl.facts", (tag("div", tag("dt", name), tag("dd", value)) for name, value in pairs))
