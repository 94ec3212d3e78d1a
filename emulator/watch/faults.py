"""A run's faults as its scenario now has them, and the buttons that change them."""

from __future__ import annotations

import json
import tomllib
from pathlib import Path
from typing import Any, Literal

from msgspec import Struct

from wncs.emulator.results.stores import SCENARIO
from wncs.emulator.results.summary import Summary
from wncs.emulator.scenario.values.selectors import clip, spans

_STRENGTH_KEYS = {"jam": "power", "fade": "depth", "drop": "probability"}
_TARGETS = {
    "link": ["pilot", "header", "ack", "payload"],
    "payload": ["payload"],
    "handshake": ["header", "ack"],
}
_MOST_PAST_FAULTS = 10


class Add(Struct, tag_field="action", tag="add", forbid_unknown_fields=True):
    kind: Literal["jam", "fade", "drop"]
    plant: str
    part: Literal["link", "payload", "handshake"]
    strength: str  # as it was typed

    def injection(self) -> dict[str, object]:
        """The run reads each field as TOML, in which a plant named 1e3 must be quoted."""
        fields = {
            "kind": self.kind,
            "plant": json.dumps(self.plant, ensure_ascii=False),
            "target": json.dumps(_TARGETS[self.part]),
        }
        if self.strength.strip():
            fields[_STRENGTH_KEYS[self.kind]] = self.strength
        return {"action": "add", "fields": fields}


class Lift(Struct, tag_field="action", tag="lift", forbid_unknown_fields=True):
    name: str

    def injection(self) -> dict[str, object]:
        return {"action": "lift", "name": self.name}


class FaultList:
    """The scenario is read as plain tables, since loading it would run its plug-ins."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / SCENARIO
        self._version: object = None
        self._tables: list[dict[str, Any]] = []

    def rows(self, summary: Summary) -> list[dict[str, Any]]:
        """Those that can still fire, and then the last of those that cannot."""
        self._read_if_changed()
        now, last = summary.rounds, summary.planned_rounds - 1
        fired = {fault.name: fault.fired for fault in summary.faults}
        present, past = list[dict[str, Any]](), list[dict[str, Any]]()
        for table in reversed(self._tables):
            left = clip(spans(table.get("rounds")), now, last)
            keys = {key: _text(table[key]) for key in table if key not in ("name", "kind", "plant")}
            row = {
                "name": table["name"],
                "kind": table["kind"],
                "plants": _as_list(table.get("plant", [])),
                "keys": keys,
                "fired": fired.get(table["name"], 0),
                "next_round": left[0][0] if left else None,
                "can_lift": bool(left) and left[-1][1] > now,
            }
            (present if left else past).append(row)
        return present + past[:_MOST_PAST_FAULTS]

    def _read_if_changed(self) -> None:
        try:
            status = self._path.stat()
            if (version := (status.st_ino, status.st_mtime_ns, status.st_size)) != self._version:
                self._tables = tomllib.loads(self._path.read_text("utf-8-sig")).get("faults", [])
                self._version = version
        except (OSError, ValueError):  # it is written just after the first event
            pass


def _as_list(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _text(value: object) -> str:
    return ", ".join(map(str, _as_list(value)))
