"""One pass over a run's events, which keeps what the report needs of them."""

from __future__ import annotations

from array import array
from collections import Counter, defaultdict
from enum import IntEnum
from typing import Any

import numpy as np
from msgspec import UNSET

from wncs.emulator.report.handshakes import Exchange, ExchangeSample, HandshakeEvent
from wncs.emulator.results.events import (
    OFFLINE,
    REMOTE,
    AttemptEvent,
    Event,
    FaultFired,
    Firings,
    HeaderSent,
    NodeLost,
    PlantRound,
    RoundEnded,
    Trip,
)
from wncs.emulator.results.result import RunResult
from wncs.emulator.results.stores import EVENTS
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


_PLANT_ROUND = np.dtype(
    [
        ("outcome", "u1"),
        ("tripped", "?"),
        ("live_symbols", "u4"),
        ("delivered", "u4"),
        ("served", "f8"),
        ("cost", "f8"),
        ("predicted_cost", "f8"),
        ("allocated_power_w", "f8"),
        ("power_w", "f8"),
    ]
)
_MEASURES = ("tick", "airtime_symbols", "late_slots", "worst_lateness_us", "worst_loop_us")
_ROUND = np.dtype([(name, "f8") for name in _MEASURES])
_OFFLINE = (Outcome.OFFLINE, False, 0, 0, None, None, None, 0.0, 0.0)


class EventIndex:
    """Plants go by their index. A position counts payload symbols from the start of the run.

    In `plant_rounds` [round, plant] and `rounds` [round], a value that does not exist is NaN.
    """

    def __init__(self, result: RunResult) -> None:
        self.symbols = result._summary.symbols
        self.index_of = {name: index for index, name in enumerate(result.plant_names)}
        self.plant_rounds = np.zeros((result.rounds, len(self.index_of)), _PLANT_ROUND)
        self.rounds = np.zeros(result.rounds, _ROUND)
        self.digests: list[str] = []
        self.first_reasons: dict[tuple[int, Outcome], str] = {}
        self.first_trips: dict[int, Trip] = {}
        self.trips: defaultdict[int, array[int]] = defaultdict(lambda: array("q"))
        self.firings: defaultdict[int, array[int]] = defaultdict(lambda: array("q"))
        self.faults: defaultdict[int, Counter[str]] = defaultdict(Counter)
        self.lost_nodes: list[NodeLost] = []
        self.exchanges = ExchangeSample()
        self._handshakes: defaultdict[int, list[HandshakeEvent]] = defaultdict(list)
        self._payload_faults: defaultdict[int, Counter[str]] = defaultdict(Counter)
        self._trip_symbols: dict[int, int] = {}
        self._round_results: list[PlantRound] = []
        try:
            for event in result._events_in_bulk():
                self._add(event)
            is_whole = len(self.digests) == result.rounds
        except InputError:
            raise
        except (KeyError, TypeError, IndexError, ValueError):
            is_whole = False
        if not is_whole:
            cause = f"{result.folder}: {EVENTS} is cut short, or belongs to another run"
            raise InputError(f"{cause}; copy the run's whole folder")

    def _add(self, event: Event) -> None:
        match event:
            case NodeLost():
                self.lost_nodes.append(event)
            case AttemptEvent():
                self._handshakes[self.index_of[event.plant]].append(event)
            case PlantRound():
                self._round_results.append(event)
            case FaultFired() | Firings():
                self._add_fault(self.index_of[event.plant], event)
            case Trip():
                plant = self.index_of[event.plant]
                self._trip_symbols[plant] = event.symbol
                self.first_trips.setdefault(plant, event)
                self.trips[plant].append(event.round * self.symbols + max(0, event.symbol))
            case RoundEnded():
                self._close_round(event)

    def _add_fault(self, plant: int, event: FaultFired | Firings) -> None:
        first, label = event.round * self.symbols, f"{event.fault} ({event.kind}, {event.target})"
        if isinstance(event, Firings):
            self.firings[plant].frombytes((first + event.symbols).tobytes())
        elif event.symbol is UNSET:
            self.firings[plant].append(first)
            self._handshakes[plant].append(event)
            self.faults[plant][label] += 1
            return
        else:
            self.firings[plant].append(first + event.symbol)
        self._payload_faults[plant][label] += len(event.symbols)

    def _close_round(self, event: RoundEnded) -> None:
        index = event.round
        self.rounds[index] = tuple(getattr(event, name) for name in _MEASURES)
        self.digests.append(event.digest)
        for plant_round in self._round_results:
            plant = self.index_of[plant_round.plant]
            events, faults = self._handshakes.get(plant, []), self._payload_faults.get(plant)
            outcome = outcome_of(plant_round, events)
            self.plant_rounds[index, plant] = _row(outcome, plant_round)
            self.first_reasons.setdefault((plant, outcome), plant_round.reason or "")
            if faults:
                self.faults[plant].update(faults)
            trip = self._trip_symbols.pop(plant, None)
            failed = outcome in (Outcome.NO_PILOT, Outcome.HANDSHAKE_FAILED)
            self.exchanges.offer(Exchange(plant, plant_round, events, faults or {}, trip, failed))
        self._round_results.clear()
        self._handshakes.clear()
        self._payload_faults.clear()


def outcome_of(plant_round: PlantRound, handshake: list[HandshakeEvent]) -> Outcome:
    if plant_round.mode == OFFLINE:
        return Outcome.OFFLINE
    if plant_round.mode == REMOTE:
        return Outcome.CODING_FREE if plant_round.controller_mode == Mode.ANALOG else Outcome.CODED
    sent_modes = [event.header_mode for event in handshake if isinstance(event, HeaderSent)]
    if not sent_modes:
        return Outcome.NO_PILOT
    return Outcome.HANDSHAKE_FAILED if sent_modes[0] else Outcome.LEFT_OUT


def _row(outcome: Outcome, plant_round: PlantRound) -> tuple[Any, ...]:
    if outcome is Outcome.OFFLINE:
        return _OFFLINE
    return (
        outcome,
        plant_round.tripped,
        plant_round.live_symbols,
        plant_round.delivered,
        plant_round.served,
        plant_round.cost,
        plant_round.predicted_cost,
        plant_round.allocated_power_w,
        plant_round.power_w,
    )
