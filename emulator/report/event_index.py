"""One pass over a run's events, which keeps what the report needs of them."""

from __future__ import annotations

import json
from array import array
from collections import Counter, defaultdict
from enum import IntEnum
from typing import Any

import numpy as np

from wncs.emulator.report.event_stream import bulk_events
from wncs.emulator.report.handshakes import HANDSHAKE_EVENTS, Exchange, ExchangeSample
from wncs.emulator.results.result import RunResult
from wncs.emulator.results.stores import EVENTS, Event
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
        self.symbols: int = result.summary["symbols"]
        self.index_of = {name: index for index, name in enumerate(result.plant_names)}
        self.plant_rounds = np.zeros((result.rounds, len(self.index_of)), _PLANT_ROUND)
        self.rounds = np.zeros(result.rounds, _ROUND)
        self.digests: list[str] = []
        self.first_reasons: dict[tuple[int, Outcome], str] = {}
        self.first_trips: dict[int, Event] = {}
        self.trips: defaultdict[int, array[int]] = defaultdict(lambda: array("q"))
        self.firings: defaultdict[int, array[int]] = defaultdict(lambda: array("q"))
        self.faults: defaultdict[int, Counter[str]] = defaultdict(Counter)
        self.lost_nodes: list[Event] = []
        self.exchanges = ExchangeSample()
        self._handshakes: defaultdict[int, list[Event]] = defaultdict(list)
        self._payload_faults: defaultdict[int, Counter[str]] = defaultdict(Counter)
        self._trip_symbols: dict[int, int] = {}
        self._round_results: list[Event] = []
        try:
            for event in bulk_events(result):
                self._add(event)
            is_whole = len(self.digests) == result.rounds
        except (KeyError, TypeError, IndexError, json.JSONDecodeError):
            is_whole = False
        if not is_whole:
            cause = f"{result.folder}: {EVENTS} is cut short, or belongs to another run"
            raise InputError(f"{cause}; copy the run's whole folder")

    def _add(self, event: Event) -> None:
        kind = event["event"]
        if kind == "node_lost":
            self.lost_nodes.append(event)
        if len(self.digests) == len(self.rounds):  # what follows is of an unfinished round
            return
        if kind in HANDSHAKE_EVENTS:
            self._handshakes[self.index_of[event["plant"]]].append(event)
        elif kind == "fault":
            self._add_fault(self.index_of[event["plant"]], event)
        elif kind == "plant_round":
            self._round_results.append(event)
        elif kind == "trip":
            plant = self.index_of[event["plant"]]
            self._trip_symbols[plant] = event["symbol"]
            self.first_trips.setdefault(plant, event)
            self.trips[plant].append(event["round"] * self.symbols + max(0, event["symbol"]))
        elif kind == "round":
            self._close_round(event)

    def _add_fault(self, plant: int, event: Event) -> None:
        symbol = event.get("symbol")  # None in the handshake; an array for several firings
        positions = event["round"] * self.symbols + (0 if symbol is None else symbol)
        if isinstance(positions, int):
            self.firings[plant].append(positions)
        else:
            self.firings[plant].frombytes(positions.tobytes())
        if symbol is None:
            self._handshakes[plant].append(event)
            self.faults[plant][_fault_label(event)] += 1
        else:
            count = 1 if isinstance(positions, int) else len(positions)
            self._payload_faults[plant][_fault_label(event)] += count

    def _close_round(self, event: Event) -> None:
        index = event["round"]
        self.rounds[index] = tuple(event.get(name) for name in _MEASURES)
        self.digests.append(event["digest"])
        for plant_round in self._round_results:
            plant = self.index_of[plant_round["plant"]]
            events, faults = self._handshakes.get(plant, []), self._payload_faults.get(plant)
            outcome = outcome_of(plant_round, events)
            self.plant_rounds[index, plant] = _row(outcome, plant_round)
            self.first_reasons.setdefault((plant, outcome), plant_round["reason"] or "")
            if faults:
                self.faults[plant].update(faults)
            trip = self._trip_symbols.pop(plant, None)
            failed = outcome in (Outcome.NO_PILOT, Outcome.HANDSHAKE_FAILED)
            self.exchanges.offer(Exchange(plant, plant_round, events, faults or {}, trip, failed))
        self._round_results.clear()
        self._handshakes.clear()
        self._payload_faults.clear()


def _fault_label(event: Event) -> str:
    return f"{event['fault']} ({event['kind']}, {event['target']})"


def outcome_of(plant_round: Event, handshake: list[Event]) -> Outcome:
    if plant_round["mode"] == "offline":
        return Outcome.OFFLINE
    if plant_round["mode"] == "remote":
        return (
            Outcome.CODING_FREE if plant_round["controller_mode"] == Mode.ANALOG else Outcome.CODED
        )
    sent_modes = [event["header_mode"] for event in handshake if event["event"] == "header_sent"]
    if not sent_modes:
        return Outcome.NO_PILOT
    return Outcome.HANDSHAKE_FAILED if sent_modes[0] else Outcome.LEFT_OUT


def _row(outcome: Outcome, plant_round: Event) -> tuple[Any, ...]:
    if outcome is Outcome.OFFLINE:
        return _OFFLINE
    return (
        outcome,
        plant_round["tripped"],
        plant_round["live_symbols"],
        plant_round["delivered"],
        plant_round.get("served"),
        plant_round["cost"],
        plant_round["predicted_cost"],
        plant_round["allocated_power_w"],
        plant_round["power_w"],
    )
