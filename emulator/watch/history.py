"""What the page knows of a run from its events: totals, and the last rounds."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wncs.emulator.report.event_index import Outcome, outcome_of
from wncs.emulator.report.handshakes import HANDSHAKE_EVENTS
from wncs.emulator.results.stores import Event
from wncs.emulator.results.summary_builder import SummaryBuilder
from wncs.emulator.support.wording import listed

MOST_ROUNDS = 100
_MOST_LINES = 30
_ANSWERS = {"ack_received": "ACK", "nack_received": "NACK", "ack_timeout": "no answer"}
_PLANT_ROUND = np.dtype(
    [
        ("outcome", "u1"),
        ("cost", "f8"),  # NaN if there is none
        ("firings", "u4"),
        ("first_firing", "i4"),
        ("tripped", "?"),
        ("trip_symbol", "i4"),
    ]
)


class PastRound(NamedTuple):
    number: int
    tick: int  # of its first slot
    plants: NDArray[Any]  # of _PLANT_ROUND
    late_slots: int | None


class Line(NamedTuple):
    round: int
    tone: str  # a class of the report's style sheet
    text: str


class History:
    """Its size follows the numbers of plants and faults, and not the length of the run."""

    def __init__(self, started: Event) -> None:
        self.started = started
        self.recent: deque[PastRound] = deque(maxlen=MOST_ROUNDS + 1)
        self.log: deque[Line] = deque(maxlen=_MOST_LINES)
        self.nodes: dict[tuple[str, str, bool], Event] = {}  # by role, first plant and owner
        self.ending: Event | None = None
        self._names: list[str] = started["plants"]
        self._index_of = {name: index for index, name in enumerate(self._names)}
        self._totals = SummaryBuilder(started)
        self._summary: dict[str, Any] | None = None
        self._under_way = np.zeros(len(self._names), _PLANT_ROUND)
        self._handshakes: defaultdict[int, list[Event]] = defaultdict(list)
        self._last_handshakes: dict[int, list[Event]] = {}

    @property
    def rounds(self) -> int:
        return self._totals.rounds

    @property
    def summary(self) -> dict[str, Any]:
        if self._summary is None:
            self._summary = self._totals.summary("", None)
        return self._summary

    def last_handshake(self, plant: int) -> list[str]:
        """How each attempt of the plant's last handshake was answered."""
        events = self._last_handshakes.get(plant, [])
        return [_ANSWERS[event["event"]] for event in events if event["event"] in _ANSWERS]

    def add(self, event: Event) -> None:
        self._summary = None
        kind = event["event"]
        if kind == "fault":
            self._add_firings(event)
            return
        if kind in HANDSHAKE_EVENTS:
            self._handshakes[self._index_of[event["plant"]]].append(event)
        elif kind == "plant_round":
            plant = self._index_of[event["plant"]]
            row, cost = self._under_way[plant], event.get("cost")
            row["outcome"] = outcome_of(event, self._handshakes[plant])
            row["cost"] = math.nan if cost is None else cost
        elif kind == "trip":
            row = self._under_way[self._index_of[event["plant"]]]
            row["tripped"], row["trip_symbol"] = True, max(0, event["symbol"])
        elif kind == "round":
            self._close_round(event)
        elif kind in ("node_joined", "node_lost"):
            self._add_node(event)
        elif kind in ("fault_added", "fault_lifted"):
            text = f"{event['fault']} is {kind.removeprefix('fault_')}"
            self.log.append(Line(event["round"], "fault", text))
        elif kind == "notice":
            self.log.append(Line(self.rounds, "strained", event["text"]))
        elif kind == "run_ended":
            self.ending = event
        self._totals.add(event)

    def _add_firings(self, event: Event) -> None:
        symbols = np.atleast_1d(event.get("symbol", 0))  # the handshake counts as symbol 0
        row = self._under_way[self._index_of[event["plant"]]]
        if not row["firings"] or symbols[0] < row["first_firing"]:
            row["first_firing"] = symbols[0]
        row["firings"] += len(symbols)
        self._totals.add_firings(event["fault"], len(symbols))

    def _add_node(self, event: Event) -> None:
        key = (event["role"], event["plants"][0], "external" in event)
        earlier = self.nodes.get(key, {})
        plants = listed(event["plants"], 1)
        if event["event"] == "node_lost":
            self.nodes[key] = earlier | event | {"plants": plants}
        else:
            self.nodes[key] = event | {"plants": plants}
            if earlier:
                self.log.append(Line(self.rounds, "held", f"the {key[0]} of {plants} is back"))

    def _close_round(self, event: Event) -> None:
        now = self._under_way
        before = self.recent[-1].plants if self.recent else np.zeros_like(now)
        is_remote, was_remote = (each["outcome"] < Outcome.LEFT_OUT for each in (now, before))
        for tone, plants, what in (
            ("strained", was_remote & ~is_remote, "not under remote control"),
            ("held", is_remote & ~was_remote, "under remote control again"),
            ("failed", now["tripped"] & ~before["tripped"], "tripped"),
        ):
            if names := [self._names[index] for index in plants.nonzero()[0]]:
                self.log.append(Line(event["round"], tone, f"{listed(names)}: {what}"))
        self.recent.append(PastRound(event["round"], event["tick"], now, event["late_slots"]))
        self._under_way = np.zeros(len(now), _PLANT_ROUND)
        self._last_handshakes, self._handshakes = self._handshakes, defaultdict(list)
