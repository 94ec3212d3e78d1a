"""One pass over a run's events, which keeps what the report needs of them."""

from __future__ import annotations

from array import array
from collections import Counter, defaultdict
from operator import attrgetter

import numpy as np
from msgspec import UNSET

from wncs.emulator.report.handshakes import Exchange, ExchangeSample, HandshakeEvent
from wncs.emulator.results.events import (
    AttemptEvent,
    Event,
    FaultFired,
    Firings,
    NodeLost,
    PlantRound,
    RoundEnded,
    Trip,
)
from wncs.emulator.results.judge.history import Outcome, RunHistory, outcome_of
from wncs.emulator.results.result import RunResult
from wncs.emulator.results.stores import EVENTS
from wncs.emulator.support.errors import InputError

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
_FIGURES = attrgetter(*(_PLANT_ROUND.names or ())[1:])


class EventIndex:
    """Plants go by their index. A position counts payload symbols from the start of the run.

    In `plant_rounds` [round, plant] and `rounds` [round], a value that does not exist is NaN.
    """

    def __init__(self, result: RunResult) -> None:
        self.symbols = result._summary.symbols
        self.index_of = result._indices
        self.plant_rounds = np.zeros((result.rounds, len(self.index_of)), _PLANT_ROUND)
        self.rounds = np.zeros(result.rounds, _ROUND)
        self.digests: list[str] = []
        self.history = RunHistory(result._summary, result._settings)
        self.trips: defaultdict[int, array[int]] = defaultdict(lambda: array("q"))
        self.firings: defaultdict[int, array[int]] = defaultdict(lambda: array("q"))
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
        self.history.add(event)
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
            outcome = outcome_of(plant_round)
            self.plant_rounds[index, plant] = (outcome, *_FIGURES(plant_round))
            trip = self._trip_symbols.pop(plant, None)
            failed = outcome in (Outcome.NO_PILOT, Outcome.HANDSHAKE_FAILED)
            self.exchanges.offer(Exchange(plant, plant_round, events, faults or {}, trip, failed))
        self._round_results.clear()
        self._handshakes.clear()
        self._payload_faults.clear()
