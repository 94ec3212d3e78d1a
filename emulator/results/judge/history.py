"""What a verdict needs of a run's events beyond its summary. It does not grow with the run."""

from __future__ import annotations

import contextlib
import math
from bisect import bisect_left
from collections import Counter, defaultdict
from enum import IntEnum
from operator import itemgetter

from wncs.channel.faults.targets import IN_ATTEMPTS
from wncs.emulator.results.events import (
    OFFLINE,
    REMOTE,
    Event,
    FaultFired,
    Firings,
    PlantRound,
    RoundEnded,
    RunStarted,
    Trip,
)
from wncs.emulator.results.forecast import FAR, OVER_LIMIT
from wncs.emulator.results.judge.blame import Mishap, Onset, Suspect, Tally
from wncs.emulator.results.result import RunResult
from wncs.emulator.results.summary import Summary
from wncs.emulator.support.errors import InputError
from wncs.protocol.choices import BetweenRounds
from wncs.protocol.settings import Mode, Settings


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
        self.trips, self.cost_ratios, self.power_ratios = Tally(0.0), Tally(FAR), Tally(OVER_LIMIT)
        self._carried: dict[
            Suspect, Onset
        ] = {}  # of earlier rounds, from which it has not recovered
        self._struck: dict[Suspect, Onset] = {}
        self._struck_attempts: dict[Suspect, Onset] = {}
        self._trip_symbol = math.inf
        self._last_ratio: float | None = None
        self.squared_changes = 0.0  # of the cost ratio, from each remote round to the next

    def add_trip(self, event: Trip) -> None:
        self.first_trip, self._trip_symbol = self.first_trip or event, event.symbol

    def add_firings(self, event: FaultFired | Firings) -> None:
        self.firings[event.fault, event.kind, event.target] += len(event.symbols) or 1
        struck = self._struck_attempts if event.target in IN_ATTEMPTS else self._struck
        onset = Onset(event.round, int(event.symbols[0]) if len(event.symbols) else -1)
        struck[event.fault] = min(onset, struck.get(event.fault, onset))

    def add_round(
        self, event: PlantRound, first_loss: Onset | None, between: BetweenRounds
    ) -> None:
        outcome = outcome_of(event)
        self.rounds[outcome] += 1
        self.first_rounds.setdefault(outcome, event)
        fresh = self._fresh_suspects(event, outcome, first_loss, between)
        suspects, cost_ratio = self._carried | fresh, 0.0
        if outcome is not Outcome.OFFLINE:
            self.trips.add(event.tripped, suspects)
        if event.mode == REMOTE and event.cost is not None and event.predicted_cost:
            self.cost_ratios.add(cost_ratio := event.cost / event.predicted_cost, suspects)
            change = cost_ratio - (cost_ratio if self._last_ratio is None else self._last_ratio)
            self.squared_changes, self._last_ratio = (
                self.squared_changes + change * change,
                cost_ratio,
            )
        if event.power_w and event.allocated_power_w:
            self.power_ratios.add(event.power_w / event.allocated_power_w, suspects)
        has_recovered = event.mode == REMOTE and cost_ratio <= FAR
        restarts = between is BetweenRounds.RESET or event.tripped
        self._carried = {} if restarts else fresh if has_recovered else suspects
        self._struck, self._struck_attempts, self._trip_symbol = {}, {}, math.inf

    def _fresh_suspects(
        self, event: PlantRound, outcome: Outcome, first_loss: Onset | None, between: BetweenRounds
    ) -> dict[Suspect, Onset]:
        """What happened in this round, before any trip."""
        fresh, start = self._struck, Onset(event.round, -1)
        # Attempts that fail do no harm if a later one succeeds, unless the plant moves meanwhile.
        if outcome is Outcome.HANDSHAKE_FAILED or between is BetweenRounds.EVOLVE:
            fresh = fresh | self._struck_attempts
        if outcome is Outcome.LEFT_OUT:
            fresh = {Mishap.LEFT_OUT: start} | fresh
        elif outcome in (Outcome.NO_PILOT, Outcome.HANDSHAKE_FAILED):
            fresh = {Mishap.NO_HANDSHAKE: start} | fresh
        elif first_loss:
            fresh = fresh | {Mishap.LOST_SLOTS: first_loss}
        last = max(-1, self._trip_symbol)
        return {suspect: onset for suspect, onset in fresh.items() if onset.symbol <= last}


class RunHistory:
    def __init__(self, run: RunStarted | Summary, settings: Settings | None) -> None:
        self.plants: defaultdict[str, PlantHistory] = defaultdict(PlantHistory)
        self.lost_slots = 0
        self._symbols, self._between = run.symbols, between_rounds(run, settings)
        # The events have only the slots that were late in this run, and not those that it replays.
        self._replayed = settings.run.lost_slots if settings else ()
        self._under_way: list[PlantRound] = []

    def add(self, event: Event) -> None:
        match event:
            case PlantRound():
                self._under_way.append(event)
            case Trip():
                self.plants[event.plant].add_trip(event)
            case FaultFired() | Firings():
                self.plants[event.plant].add_firings(event)
            case RoundEnded():
                lost = self.lost_spans(event)
                self.lost_slots += sum(len(span) for span in lost)
                first_loss = Onset(event.round, lost[0].start) if lost else None
                for each in self._under_way:
                    self.plants[each.plant].add_round(each, first_loss, self._between)
                self._under_way.clear()

    def lost_spans(self, event: RoundEnded) -> list[range]:
        """The symbols of a round that were lost for being late."""
        first, end = event.round * self._symbols, (event.round + 1) * self._symbols
        start = bisect_left(self._replayed, first, key=itemgetter(1))
        stop = bisect_left(self._replayed, end, key=itemgetter(0))
        spans = self._replayed[start:stop] or event.lost_spans
        return [range(max(low, first) - first, min(high + 1, end) - first) for low, high in spans]


def between_rounds(run: RunStarted | Summary, settings: Settings | None) -> BetweenRounds:
    """The first release recorded it only in the scenario."""
    known = run.between_rounds or (settings and settings.run.between_rounds)
    return BetweenRounds(known or BetweenRounds.RESET)


def history_of(result: RunResult) -> RunHistory:
    """As far as the events can be read: a run may have failed because its folder did."""
    history = RunHistory(result._summary, result._settings)
    with contextlib.suppress(InputError, OSError):
        for event in result._events_in_bulk():
            history.add(event)
    return history
