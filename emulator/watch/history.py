"""What the page knows of a run from its events: totals, and the last rounds."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wncs.emulator.report.handshakes import ANSWERS, HandshakeEvent
from wncs.emulator.results.events import (
    Answer,
    AttemptEvent,
    Event,
    FaultAdded,
    FaultChanged,
    FaultFired,
    Firings,
    NodeJoined,
    NodeLost,
    Notice,
    PlainEvent,
    PlantRound,
    RoundEnded,
    RunEnded,
    RunStarted,
    Trip,
    plain,
)
from wncs.emulator.results.judge.history import Outcome, RunHistory, outcome_of
from wncs.emulator.results.summary import Summary
from wncs.emulator.results.summary_builder import SummaryBuilder
from wncs.emulator.support.wording import listed
from wncs.protocol.settings import Settings

MOST_ROUNDS = 100
_MOST_LINES = 30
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
    wall_s: float


class Line(NamedTuple):
    round: int
    tone: str  # a class of the report's style sheet
    text: str


class History:
    """Its size follows the numbers of plants and faults, and not the length of the run."""

    def __init__(self, started: RunStarted, settings: Settings | None) -> None:
        self.started = started
        self.judged = RunHistory(started, settings)
        self.recent: deque[PastRound] = deque(maxlen=MOST_ROUNDS + 1)
        self.log: deque[Line] = deque(maxlen=_MOST_LINES)
        self.lines = 0  # of the log, with those that it has let go
        self.injected: dict[str, int] = {}  # the round from which each fault was added
        self.last_trips: dict[int, int] = {}  # the round, by plant
        self.nodes: dict[tuple[str, str, bool], PlainEvent] = {}  # as the page gets them
        self.ending: RunEnded | None = None
        self._names = started.plants
        self._index_of = {name: index for index, name in enumerate(self._names)}
        self._lost: dict[tuple[str, str, bool], list[int]] = {}  # the plants of each lost node
        self._totals = SummaryBuilder(started)
        self._summary: Summary | None = None
        self._under_way = np.zeros(len(self._names), _PLANT_ROUND)
        self._handshakes: defaultdict[int, list[HandshakeEvent]] = defaultdict(list)
        self._last_handshakes: dict[int, list[HandshakeEvent]] = {}

    @property
    def rounds(self) -> int:
        return self._totals.rounds

    @property
    def summary(self) -> Summary:
        if self._summary is None:
            self._summary = self._totals.summary("", None)
        return self._summary

    def outcomes(self) -> list[int]:
        """Those of the last round. A plant whose node is lost is offline at once."""
        if not self.recent:
            return []
        outcomes = self.recent[-1].plants["outcome"].copy()
        for plants in self._lost.values():
            outcomes[plants] = Outcome.OFFLINE
        return list(outcomes.tolist())

    def last_handshake(self, plant: int) -> list[str]:
        """How each attempt of the plant's last handshake was answered."""
        events = self._last_handshakes.get(plant, [])
        return [ANSWERS.get(type(each), "no answer") for each in events if isinstance(each, Answer)]

    def add(self, event: Event) -> None:
        self._summary = None
        match event:
            case AttemptEvent():
                self._handshakes[self._index_of[event.plant]].append(event)
            case PlantRound():
                row = self._under_way[self._index_of[event.plant]]
                row["outcome"] = outcome_of(event)
                row["cost"] = math.nan if event.cost is None else event.cost
            case FaultFired() | Firings():
                self._add_firings(event)
            case Trip():
                row = self._under_way[self._index_of[event.plant]]
                row["tripped"], row["trip_symbol"] = True, max(0, event.symbol)
            case RoundEnded():
                self._close_round(event)
            case NodeJoined() | NodeLost():
                self._add_node(event)
            case FaultChanged():
                self._note(event.round, "fault", f"{event.fault} is {event.verb}")
                if isinstance(event, FaultAdded):
                    self.injected[event.fault] = event.round
            case Notice():
                self._note(self.rounds, "strained", event.text)
            case RunEnded():
                self.ending = event
        self.judged.add(event)
        self._totals.add([event])

    def _note(self, number: int, tone: str, text: str) -> None:
        self.log.append(Line(number, tone, text))
        self.lines += 1

    def _add_firings(self, event: FaultFired | Firings) -> None:
        symbols = event.symbols if len(event.symbols) else [0]  # the handshake counts as symbol 0
        row = self._under_way[self._index_of[event.plant]]
        if not row["firings"] or symbols[0] < row["first_firing"]:
            row["first_firing"] = symbols[0]
        row["firings"] += len(symbols)

    def _add_node(self, event: NodeJoined | NodeLost) -> None:
        earlier, plants = self.nodes.get(event.node, {}), listed(event.plants, 1)
        is_lost = isinstance(event, NodeLost)
        self.nodes[event.node] = (earlier if is_lost else {}) | plain(event) | {"plants": plants}
        if is_lost:
            self._lost[event.node] = [self._index_of[name] for name in event.plants]
        elif self._lost.pop(event.node, None):
            self._note(self.rounds, "held", f"the {event.role} of {plants} is back")

    def _close_round(self, event: RoundEnded) -> None:
        now = self._under_way
        before = self.recent[-1].plants if self.recent else np.zeros_like(now)
        is_remote, was_remote = (each["outcome"] < Outcome.LEFT_OUT for each in (now, before))
        for tone, plants, what in (
            ("strained", was_remote & ~is_remote, "not under remote control"),
            ("held", is_remote & ~was_remote, "under remote control again"),
            ("failed", now["tripped"] & ~before["tripped"], "tripped"),
        ):
            if names := [self._names[index] for index in plants.nonzero()[0]]:
                self._note(event.round, tone, f"{listed(names)}: {what}")
        self.last_trips |= dict.fromkeys(now["tripped"].nonzero()[0].tolist(), event.round)
        wall_s = event.payload_wall_s + (event.gap_wall_s or event.handshake_wall_s or 0.0)
        self.recent.append(PastRound(event.round, event.tick, now, event.late_slots, wall_s))
        self._under_way = np.zeros(len(now), _PLANT_ROUND)
        self._last_handshakes, self._handshakes = self._handshakes, defaultdict(list)
