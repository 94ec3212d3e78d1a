"""What a verdict needs of a run's events beyond its summary. It does not grow with the run."""

from __future__ import annotations

import contextlib
from collections import Counter, defaultdict
from enum import IntEnum

from wncs.emulator.results.events import (
    OFFLINE,
    REMOTE,
    Event,
    FaultFired,
    Firings,
    PlantRound,
    Trip,
)
from wncs.emulator.results.result import RunResult
from wncs.emulator.support.errors import InputError
from wncs.protocol.settings import Mode


class Outcome(IntEnum):
    """How a plant spent a round, from best to worst."""

    CODING_FREE = 0
    CODED = 1
    LEFT_OUT = 2
    NO_PILOT = 3
    HANDSHAKE_FAILED = 4
    OFFLINE = 5

    @property
    def label(self) -> str:
        return "coding-free" if self is Outcome.CODING_FREE else self.name.lower().replace("_", " ")


def outcome_of(event: PlantRound) -> Outcome:
    if event.mode == OFFLINE:
        return Outcome.OFFLINE
    if event.mode == REMOTE:
        return Outcome.CODING_FREE if event.controller_mode == Mode.ANALOG else Outcome.CODED
    if event.gain is None:
        return Outcome.NO_PILOT
    was_selected = any(event.k) or event.allocated_power_w != 0
    return Outcome.HANDSHAKE_FAILED if was_selected else Outcome.LEFT_OUT


class PlantHistory:
    def __init__(self) -> None:
        self.rounds: Counter[Outcome] = Counter()
        self.first_rounds: dict[Outcome, PlantRound] = {}
        self.first_trip: Trip | None = None
        self.firings: Counter[tuple[str, str, str]] = Counter()  # by fault, kind and target


class RunHistory:
    def __init__(self) -> None:
        self.plants: defaultdict[str, PlantHistory] = defaultdict(PlantHistory)

    def add(self, event: Event) -> None:
        if isinstance(event, PlantRound):
            plant, outcome = self.plants[event.plant], outcome_of(event)
            plant.rounds[outcome] += 1
            plant.first_rounds.setdefault(outcome, event)
        elif isinstance(event, Trip):
            plant = self.plants[event.plant]
            plant.first_trip = plant.first_trip or event
        elif isinstance(event, FaultFired | Firings):
            key = event.fault, event.kind, event.target
            self.plants[event.plant].firings[key] += len(event.symbols) or 1


def history_of(result: RunResult) -> RunHistory:
    """As far as the events can be read: a run may have failed because its folder did."""
    history = RunHistory()
    with contextlib.suppress(InputError, OSError):
        for event in result._events_in_bulk():
            history.add(event)
    return history
