"""Read each value of a document. A bad one is noted and left out, so that checking can go on."""

from __future__ import annotations

from typing import Any

from pydantic import ValidationError

from wncs.channel.faults import KINDS
from wncs.emulator.scenario.files.document import Document, Entry, unknown_key
from wncs.emulator.scenario.names import fault_names, member_names, plant_label
from wncs.emulator.scenario.problems import Problems
from wncs.emulator.scenario.tables import KEYS, LISTS, SECTIONS, Table
from wncs.emulator.scenario.values.kinds import Kind, choice, integer, read_name
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.limits import MAX_PLANTS
from wncs.emulator.support.suggestions import nearest
from wncs.emulator.support.wording import either

_COUNT = integer(1, MAX_PLANTS)
_NAME = Kind(read_name, {})
_FAULT_KIND = choice(*KINDS)


def read_tables(document: Document, problems: Problems) -> dict[str, Any]:
    """The fields of a scenario. Each fault gets its name, which no later edit may shift."""
    fields: dict[str, Any] = {
        name: _read(name, name, document[name], problems) for name in SECTIONS
    }
    try:
        members = plant_names_in(document)
    except InputError as error:
        problems.add("plants", str(error))
        problems.raise_any()
    plants = zip(document["plants"], members, strict=True)
    fields["plants"] = tuple(
        _read("plants", plant_label(_peek(entry, "name", _NAME), names), entry, problems)
        for entry, names in plants
    )
    faults = zip(document["faults"], fault_names_in(document), strict=True)
    fields["faults"] = tuple(
        _read("faults", f"faults.{name}", {"name": name} | entry, problems, name=name, kind="drop")
        for entry, name in faults
    )
    fields["expect"] = tuple(
        _read("expect", f"expect.{number}", entry, problems)
        for number, entry in enumerate(document["expect"], 1)
    )
    return fields


def plant_names_in(document: Document) -> list[list[str]]:
    return member_names(
        (_peek(entry, "name", _NAME), _peek(entry, "count", _COUNT) or 1)
        for entry in document["plants"]
    )


def fault_names_in(document: Document) -> list[str]:
    return fault_names(
        [
            (_peek(entry, "name", _NAME), _peek(entry, "kind", _FAULT_KIND) or "fault")
            for entry in document["faults"]
        ]
    )


def _peek(entry: Entry, key: str, kind: Kind) -> Any:
    try:
        return kind.read(entry[key]) if key in entry else None
    except InputError:
        return None


def _read(table: str, label: str, entry: Entry, problems: Problems, **placeholders: str) -> Table:
    model = SECTIONS.get(table) or LISTS[table]
    try:
        return model.model_validate(entry)
    except ValidationError as failure:
        errors = failure.errors(include_url=False, include_input=False)
    readable = dict(entry)
    for error in errors:
        key = str(error["loc"][0]) if error["loc"] else "?"
        readable.pop(key, None)
        if error["type"] == "missing":
            text = f"this is missing; set it to {either(KINDS)}"
        elif key not in KEYS[table]:
            text = unknown_key(key, table)
        else:
            text = str(error.get("ctx", {}).get("error", error["msg"]))
        problems.add(f"{label}.{key[:60]}", text)
        meant = key if key in KEYS[table] else nearest(key, KEYS[table]) or key
        problems.mark_unreadable(label, meant)
        problems.mark_unreadable(table, meant)
        if problems.is_full:
            problems.raise_any()
    return model.model_validate(
        placeholders | {k: v for k, v in readable.items() if k in KEYS[table]}
    )
