"""One pass over a run's events, which keeps what the report needs of them."""

from __future__ import annotations

import math
from array import array
from collections import defaultdict
from operator import attrgetter

import numpy as np
from msgspec import UNSET

from wncs.emulator.report.handshakes import Exchange, ExchangeSample, HandshakeEvent, Struck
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
from wncs.protocol.streams import Floats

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

    A stamp is a position that also counts one place before each round, for its handshake.

    In `plant_rounds` [round, plant] and `rounds` [round], a value that does not exist is NaN.
    """

    def __init__(self, result: RunResult) -> None:
        self.symbols = result._summary.symbols
        self.index_of = result._indices
        self.fault_places = {each.name: i for i, each in enumerate(result._summary.faults)}
        self.plant_rounds = np.zeros((result.rounds, len(self.index_of)), _PLANT_ROUND)
        self.rounds = np.zeros(result.rounds, _ROUND)
        self.digests: list[str] = []
        self.history = RunHistory(result._summary, result._settings)
        self.firings: defaultdict[int, dict[int, array[int]]] = defaultdict(dict)
        """The stamps of each fault on each plant, by the fault's place in the summary."""
        self.lost_slots = array("q")
        """The positions of those that were lost for being late."""
        self._trips: defaultdict[int, array[float]] = defaultdict(lambda: array("d"))
        self.lost_nodes: list[NodeLost] = []
        self.exchanges = ExchangeSample()
        self._handshakes: defaultdict[int, list[HandshakeEvent]] = defaultdict(list)
        self._payload_faults: defaultdict[int, dict[str, Struck]] = defaultdict(dict)
        self._round_trips: dict[int, Trip] = {}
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

    def stamp(self, round_index: int, symbol: int) -> int:
        return round_index * (self.symbols + 1) + max(0, symbol + 1)

    def trips_of(self, plant: int) -> Floats:
        """A row for each: its stamp, state, value and limit."""
        return np.reshape(self._trips.get(plant, ()), (-1, 4))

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
                self._round_trips[plant] = event
                row = self.stamp(event.round, event.symbol), event.state, event.value, event.limit
                self._trips[plant].extend(math.nan if each is None else each for each in row)
            case RoundEnded():
                self._close_round(event)

    def _add_fault(self, plant: int, event: FaultFired | Firings) -> None:
        stamps = self.firings[plant].setdefault(self.fault_places[event.fault], array("q"))
        first = self.stamp(event.round, 0)
        if isinstance(event, Firings):
            stamps.frombytes((first + event.symbols).tobytes())
        elif event.symbol is UNSET:
            stamps.append(first - 1)
            self._handshakes[plant].append(event)
            return
        else:
            stamps.append(first + event.symbol)
        label, struck = f"{event.fault} ({event.kind}, {event.target})", self._payload_faults[plant]
        onset, count = struck.get(label, (int(event.symbols[0]), 0))
        struck[label] = Struck(onset, count + len(event.symbols))

    def _close_round(self, event: RoundEnded) -> None:
        index = event.round
        self.rounds[index] = tuple(getattr(event, name) for name in _MEASURES)
        self.digests.append(event.digest)
        first, lost_before = index * self.symbols, len(self.lost_slots)
        for span in self.history.lost_spans(event):
            self.lost_slots.extend(range(first + span.start, first + span.stop))
        lost = len(self.lost_slots) - lost_before
        for plant_round in self._round_results:
            plant = self.index_of[plant_round.plant]
            events, faults = self._handshakes.get(plant, []), self._payload_faults.get(plant)
            outcome = outcome_of(plant_round)
            self.plant_rounds[index, plant] = (outcome, *_FIGURES(plant_round))
            trip = self._round_trips.pop(plant, None)
            failed = outcome in (Outcome.NO_PILOT, Outcome.HANDSHAKE_FAILED)
            exchange = Exchange(plant, plant_round, events, faults or {}, trip, failed, lost)
            self.exchanges.offer(exchange)
        self._round_results.clear()
        self._handshakes.clear()
        self._payload_faults.clear()
