"""The JSON Schema of a scenario file."""

from __future__ import annotations

from typing import Any

from wncs.emulator.scenario.tables import LISTS, SECTIONS, Table, Tables
from wncs.emulator.support.limits import MAX_ENTRIES


def editor_schema() -> dict[str, Any]:
    """The draft-07 schema that `wncs schema` prints, for an editor to check scenarios with."""
    properties = {name: _table_schema(table) for name, table in SECTIONS.items()}
    for name, table in LISTS.items():
        properties[name] = {
            "description": table.__doc__,
            "type": "array",
            "items": _table_schema(table),
            "maxItems": MAX_ENTRIES[name],
        }
    properties["plants"]["minItems"] = 1
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "wncs scenario",
        "description": Tables.__doc__,
        "type": "object",
        "properties": properties,
        "required": ["plants"],
        "additionalProperties": False,
    }


def _table_schema(table: type[Table]) -> dict[str, Any]:
    schema = table.model_json_schema()
    del schema["title"]
    schema["properties"].pop("system", None)  # only Python can give one
    for key in schema["properties"].values():
        key.pop("title", None)
        if key.get("default") is None:  # TOML has no null
            key.pop("default", None)
    return schema
