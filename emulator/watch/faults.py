"""A run's faults as its scenario now has them, and the buttons that change them."""

from __future__ import annotations

import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from msgspec import Struct

from wncs.emulator.results.stores import SCENARIO
from wncs.emulator.results.summary import Summary
from wncs.emulator.scenario import parse_value
from wncs.emulator.scenario.tables import Fault
from wncs.emulator.scenario.values.kinds import Kind
from wncs.emulator.scenario.values.selectors import OPEN_END, clip, spans
from wncs.emulator.scenario.values.units import parse_decibels
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.wording import shown

_STRENGTH_KEYS = {"jam": "power", "fade": "depth", "drop": "probability"}
_USUAL_STRENGTHS = {"jam": "0 dBm", "fade": "40 dB", "drop": "50%"}
_TARGETS = {
    "link": ["pilot", "header", "ack", "payload"],
    "payload": ["payload"],
    "handshake": ["header", "ack"],
}
_MOST_PAST_FAULTS = 10


class StrengthError(InputError):
    """What was typed into a button's field is refused."""


class Add(Struct, tag_field="action", tag="add", forbid_unknown_fields=True):
    kind: Literal["jam", "fade", "drop"]
    plant: str
    part: Literal["link", "payload", "handshake"]
    strength: str  # as it was typed

    def injection(self) -> dict[str, object]:
        """The run reads each field as TOML, in which a plant named 1e3 must be quoted."""
        self._check_strength()
        fields = {
            "kind": self.kind,
            "plant": json.dumps(self.plant, ensure_ascii=False),
            "target": json.dumps(_TARGETS[self.part]),
            _STRENGTH_KEYS[self.kind]: self.strength,
        }
        return {"action": "add", "fields": fields}

    def _check_strength(self) -> None:
        """The run would refuse it too, but as a key of its scenario's file."""
        value, fix = parse_value(self.strength), f"write such as {_USUAL_STRENGTHS[self.kind]}"
        if value == "":
            raise StrengthError(f"the field is empty; {fix}")
        if self.kind == "drop" and isinstance(value, int | float) and 1 < value <= 100:
            raise StrengthError(f"{value} is over 1; write {value}% or {value / 100:g}")
        annotations = Fault.model_fields[_STRENGTH_KEYS[self.kind]].metadata
        try:
            strength = next(each for each in annotations if isinstance(each, Kind)).read(value)
        except InputError as error:
            raise StrengthError(str(error)) from None
        if strength == 0 or (self.kind == "fade" and parse_decibels(strength) == 1):
            raise StrengthError(f"{shown(value)} changes nothing; {fix}")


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

    def state(self, summary: Summary, injected: Mapping[str, int]) -> dict[str, Any]:
        """Those that can still fire, the last of those that cannot, and a count of the rest."""
        self._read_if_changed()
        now, last = summary.rounds, summary.planned_rounds - 1
        fired = {fault.name: fault.fired for fault in summary.faults}
        present, past = list[dict[str, Any]](), list[dict[str, Any]]()
        for table in reversed(self._tables):
            rounds = spans(table.get("rounds")) or ((0, OPEN_END),)
            left = clip(rounds, now, last)
            keys = {key: _text(table[key]) for key in table if key not in ("name", "kind", "plant")}
            row = {
                "name": table["name"],
                "kind": table["kind"],
                "plants": _as_list(table.get("plant", [])),
                "keys": keys,
                "fired": fired.get(table["name"], 0),
                "next_round": left[0][0] if left else None,
                "can_lift": bool(left) and left[-1][1] > now,
                # It is as a button adds it, so a button that lifts it loses no later rounds.
                "is_switched_on": rounds == ((injected.get(table["name"]), OPEN_END),),
            }
            (present if left else past).append(row)
        older = past[_MOST_PAST_FAULTS:]
        return {
            "faults": present + past[:_MOST_PAST_FAULTS],
            "older_faults": {"count": len(older), "fired": sum(row["fired"] for row in older)},
        }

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
