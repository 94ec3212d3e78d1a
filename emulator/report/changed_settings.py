"""The settings in which two runs differ, down to the entry, as a scenario spells them."""

from __future__ import annotations

import json
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any, NamedTuple

from wncs.emulator.report.analysis import Analysis
from wncs.emulator.scenario.tables import LISTS, SECTIONS
from wncs.emulator.support.wording import quantity

_MOST_CHARACTERS = 60
_BEFORE_A_DIFFERENCE = 20
_MOST_ENTRIES = 4  # of one key, so that a new matrix does not crowd out the other keys


class Change(NamedTuple):
    setting: str
    a: str
    b: str


def changed_settings(a: Analysis, b: Analysis) -> list[Change]:
    if not (a.scenario and b.scenario):
        ours, theirs = _recorded(a), _recorded(b)
        return [Change(key, ours[key], theirs[key]) for key in ours if ours[key] != theirs[key]]
    tables = dict(_tables(a.scenario)), dict(_tables(b.scenario))
    changes = []
    for label in tables[0] | tables[1]:
        if not all(label in each for each in tables):
            changes.append(Change(label, *("present" if label in t else "absent" for t in tables)))
            continue
        one, other = (each[label] for each in tables)
        for key in (key for key in one | other if key != "name"):
            entries = list(_differences(f"{label}.{key}", one.get(key), other.get(key)))
            if (more := len(entries) - _MOST_ENTRIES) > 1:
                entries[_MOST_ENTRIES:] = [Change(f"and {more:,} more in {label}.{key}", "", "")]
            changes += entries
    return changes


def _recorded(run: Analysis) -> dict[str, str]:
    """What the summary tells of a scenario that is gone."""
    summary = run.summary
    return {
        "run.seed": str(summary.seed),
        "run.symbol_time": quantity(summary.symbol_time_s, "s", 6),
        "run.sample_time": quantity(summary.sample_time_s, "s", 6),
    }


def _tables(document: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each table, and each plant, fault and expectation. An older folder lacks the newer keys."""
    for section, content in document.items():
        table = SECTIONS.get(section) or LISTS.get(section)
        defaults = {key: f.default for key, f in table.model_fields.items()} if table else {}
        defaults = {
            key: each for key, each in defaults.items() if isinstance(each, float | int | str)
        }
        if isinstance(content, dict):
            yield section, defaults | content
        elif isinstance(content, list):
            for place, entry in enumerate(content, 1):
                if isinstance(entry, dict):
                    yield f"{section}.{entry.get('name', f'#{place}')}", defaults | entry


def _differences(setting: str, a: object, b: object) -> Iterator[Change]:
    """A value that is not set is None."""
    if isinstance(a, dict) and isinstance(b, dict):
        for key in a | b:
            yield from _differences(f"{setting}.{key}", a.get(key), b.get(key))
    elif isinstance(a, list | tuple) and isinstance(b, list | tuple) and len(a) == len(b):
        for index, pair in enumerate(zip(a, b, strict=True)):
            yield from _differences(f"{setting}[{index}]", *pair)
    elif a != b and setting == "header.key":
        yield Change(setting, *("not set" if key is None else "(a secret)" for key in (a, b)))
    elif a != b:
        texts = _spelt(a), _spelt(b)
        alike = next((i for i, (x, y) in enumerate(zip_longest(*texts)) if x != y), 0)
        start = max(0, alike - _BEFORE_A_DIFFERENCE)
        start *= max(map(len, texts)) > _MOST_CHARACTERS
        yield Change(setting, *(_excerpt(text, start) for text in texts))


def _spelt(value: object) -> str:
    match value:
        case None:
            return "not set"
        case dict():
            return f"{{ {', '.join(f'{key} = {_spelt(each)}' for key, each in value.items())} }}"
        case list() | tuple():
            return f"[{', '.join(map(_spelt, value))}]"
        case bool() | str():
            return json.dumps(value, ensure_ascii=False)
    return str(value)


def _excerpt(text: str, start: int) -> str:
    end = start + _MOST_CHARACTERS
    return "…" * (start > 0) + text[start:end] + "…" * (end < len(text))
