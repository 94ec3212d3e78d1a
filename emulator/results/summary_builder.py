"""The summary, worked out from the events alone, so that a killed run's can be rebuilt."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter

from msgspec import UNSET
from msgspec.structs import replace

from wncs.emulator.results.event_lines import typed_event
from wncs.emulator.results.events import (
    OFFLINE,
    REMOTE,
    Event,
    FaultAdded,
    FaultFired,
    Firings,
    HeaderRejected,
    NodeJoined,
    NodeLost,
    Notice,
    OfflineRound,
    PlantRound,
    RoundEnded,
    RoundEvent,
    RunEnded,
    RunStarted,
    kind_of,
)
from wncs.emulator.results.stores import Store
from wncs.emulator.results.summary import FaultSummary, NodeSummary, PlantSummary, Summary, Timing
from wncs.protocol.radio.coding import WORD_SYMBOLS

UNFINISHED = "the run was killed, its disk filled up, or it is still going"

_MOST_WAITING_ROUNDS = 25
# Most of a round's events add nothing, and one look-up passes them over.
_ADDED: set[type[Event]] = {PlantRound, OfflineRound, HeaderRejected, RoundEnded, FaultFired}
_ADDED |= {Firings, FaultAdded, NodeJoined, NodeLost, Notice, RunEnded}
_ONES = itertools.repeat(1.0)
_REMOTE_FIGURES = attrgetter(
    "cost", "predicted_cost", "power_w", "allocated_power_w", "gain", "heavy_tails", "live_symbols"
)


@dataclass(slots=True)
class _Mean:
    """A weighted mean, updated in a way that cannot overflow."""

    weight: float = 0.0
    mean: float = 0.0

    def add(self, values: Iterable[float | None], weights: Iterable[float] = _ONES) -> None:
        total, mean = self.weight, self.mean
        for value, weight in zip(values, weights, strict=False):
            if value is not None and weight:
                total += weight
                mean += (value - mean) * (weight / total)
        self.weight, self.mean = total, mean

    @property
    def value(self) -> float | None:
        return self.mean if self.weight and math.isfinite(self.mean) else None


class _Sample:
    """A weighted mean over rounds, and its standard error."""

    def __init__(self) -> None:
        self._values, self._squares, self._rounds = _Mean(), _Mean(), 0

    def add(self, values: Sequence[float | None], weights: Iterable[float] = _ONES) -> None:
        self._values.add(values, weights)
        self._squares.add([value and value * value for value in values], weights)
        self._rounds += len(values)

    @property
    def value(self) -> float | None:
        return self._values.value

    @property
    def standard_error(self) -> float | None:
        mean, square = self.value, self._squares.value
        if mean is None or square is None or self._rounds < 2:
            return None
        return math.sqrt(max(0.0, square - mean * mean) / (self._rounds - 1))


class _PlantTotals:
    def __init__(self, started: RunStarted, index: int) -> None:
        # What is fixed or counted goes straight into the entry.
        entry = PlantSummary(started.plants[index], started.states[index], started.sample_time_s)
        if started.loops and started.inputs and started.outputs:
            loop = started.loops[index]
            entry.inputs, entry.outputs = started.inputs[index], started.outputs[index]
            entry.sample_time_s = loop.sample_time_s
            entry.reference, entry.input_limit = loop.reference, loop.input_limit
        self.entry, self._symbols = entry, started.symbols
        self._saturated, self._served = _Mean(), _Mean()
        self._cost, self._cost_ratio = _Sample(), _Sample()
        self._idle_cost, self._overall_cost, self._applied = _Mean(), _Mean(), _Mean()
        self._power, self._allocated, self._predicted = _Mean(), _Mean(), _Mean()
        self._last_gain: float | None = None
        self._unpredicted = False
        self.waiting: list[PlantRound] = []

    def catch_up(self) -> None:
        """Add the waiting rounds, a figure at a time, which is thrice as fast as round by round."""
        entry, rounds, self.waiting = self.entry, self.waiting, []
        online = remote = [each for each in rounds if each.mode == REMOTE]
        if len(remote) < len(rounds):
            online = [each for each in rounds if each.mode != OFFLINE]
            idle = [each for each in online if each.mode != REMOTE]
            self._idle_cost.add([each.cost for each in idle], [each.live_symbols for each in idle])
            entry.reason = next(each.reason for each in reversed(rounds) if each.mode != REMOTE)
            entry.self_control_rounds += len(idle)
            entry.offline_rounds += len(rounds) - len(online)
        entry.trips += len([each for each in online if each.tripped])
        entry.header_attempts += sum([each.attempts for each in online])
        self._overall_cost.add([e.cost for e in online], [e.live_symbols for e in online])
        self._applied.add(map(_applied_share, online))
        self._served.add([e.served / self._symbols for e in online if e.served is not None])
        if entry.input_limit:
            live = [each for each in online if each.live_symbols]
            shares = [each.saturated / each.live_symbols for each in live]
            self._saturated.add(shares, [each.live_symbols for each in live])
        if remote:
            self._add_remote(remote)

    def _add_remote(self, rounds: list[PlantRound]) -> None:
        self.entry.remote_rounds += len(rounds)
        columns = zip(*map(_REMOTE_FIGURES, rounds), strict=True)
        costs, predicted, powers_w, allocated_w, gains, heavy_tails, live_symbols = columns
        symbols = list(map(float, live_symbols))
        self._cost.add(costs, symbols)
        pairs = zip(costs, predicted, strict=True)
        self._cost_ratio.add([cost / due for cost, due in pairs if due and cost is not None])
        self._power.add(powers_w, symbols)
        self._allocated.add(allocated_w)
        self._predicted.add(predicted)
        self._unpredicted |= None in predicted
        self.entry.heavy_tails |= any(heavy_tails)
        self.entry.gain_varied |= len({self._last_gain, *gains} - {None}) > 1
        self._last_gain = gains[-1]

    def summary(self) -> PlantSummary:
        has_interval = not (self.entry.heavy_tails or self._unpredicted)
        return replace(
            self.entry,
            cost=self._cost.value,
            cost_stderr=self._cost.standard_error if has_interval else None,
            predicted_cost=None if self._unpredicted else self._predicted.value,
            cost_ratio=self._cost_ratio.value,
            cost_ratio_stderr=self._cost_ratio.standard_error,
            self_control_cost=self._idle_cost.value,
            overall_cost=self._overall_cost.value,
            power_w=self._power.value,
            allocated_power_w=self._allocated.value,
            applied_share=self._applied.value,
            saturated_share=self._saturated.value,
            served_share=self._served.value,
        )


def _applied_share(event: PlantRound) -> float | None:
    due = event.live_symbols
    if event.mode != REMOTE:
        # Commands are due unless the design itself, knowing the channel, left the plant out.
        due *= event.gain is None or any(event.k)
    elif due and event.served is not None:
        due = event.served
    slots = event.applied * (WORD_SYMBOLS[event.controller_mode] or 1)
    return (slots / due if slots < due else 1.0) if due else None


class SummaryBuilder:
    def __init__(self, started: RunStarted) -> None:
        self._started = started
        self._plants = {name: _PlantTotals(started, i) for i, name in enumerate(started.plants)}
        self._faults = {each.name: FaultSummary(each.name, each.kind) for each in started.faults}
        self._nodes: dict[tuple[str, str, bool], NodeSummary] = {}
        self._warnings: list[str] = []
        self._power, self._round_energy = _Sample(), 0.0  # the latter in watts times symbols
        self._round_powers_w: list[float] = []
        self._digest: str | None = None
        self._payload_wall_s = self._gaps_wall_s = 0.0
        self._late_slots: int | None = None
        self.rounds = self.tick = self._lost_slots = 0
        self.lost_a_node = False
        self.ending = RunEnded("failed", UNFINISHED)

    @classmethod
    def of_stored(cls, store: Store) -> SummaryBuilder:
        """From the finished rounds. Events that fit no run raise LookupError or StopIteration."""
        rounds = sum(1 for _ in store.read_events(typed_event, [kind_of(RoundEnded)]))
        kinds = {kind_of(RunStarted), *map(kind_of, _ADDED)}
        events = finished(store.read_events(typed_event, kinds, checks_all=True), rounds)
        if not isinstance(started := next(events), RunStarted):
            raise LookupError("the first event is not run_started")
        builder = cls(started)
        builder.add(events)
        return builder

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            if type(event) in _ADDED:
                self._add(event)

    def _add(self, event: Event) -> None:
        match event:
            case PlantRound():
                self._plants[event.plant].waiting.append(event)
                self._round_energy += (event.power_w or 0.0) * event.live_symbols
            case RoundEnded():
                self._add_round(event)
            case HeaderRejected():
                entry = self._plants[event.plant].entry
                entry.crc_failures += event.reason == "crc"
                entry.auth_failures += event.reason in ("tag", "stale")
            case FaultFired():
                self.add_firings(event.fault, 1)
            case Firings():
                self.add_firings(event.fault, len(event.symbols))
            case FaultAdded():
                self._faults.setdefault(event.fault, FaultSummary(event.fault, event.kind))
            case NodeJoined():
                node = NodeSummary(event.role, event.plants, event.host, event.pid)
                self._nodes[event.node] = node
            case NodeLost():
                self.lost_a_node = True
            case Notice():
                self._warnings.append(event.text)
            case RunEnded():
                self.ending = event

    def add_firings(self, fault: str, count: int) -> None:
        self._faults[fault].fired += count

    def summary(self, status: str, error: str | None) -> Summary:
        self._catch_up()
        started = self._started
        return Summary(
            format=started.format,
            version=started.version,
            versions=started.versions,
            host=started.host,
            status=status,
            error=error,
            engine=started.engine,
            digest=self._digest,
            seed=started.seed,
            rounds=self.rounds,
            planned_rounds=started.rounds,
            symbols=started.symbols,
            symbol_time_s=started.symbol_time_s,
            sample_time_s=started.sample_time_s,
            between_rounds=started.between_rounds,
            scheduler=started.scheduler,
            signals=started.signals,
            plants=[plant.summary() for plant in self._plants.values()],
            power_w=self._power.value,
            power_stderr_w=self._power.standard_error,
            faults=[replace(fault) for fault in self._faults.values()],
            warnings=list(self._warnings),
            timing=self._timing(),
            nodes=list(self._nodes.values()),
        )

    def _add_round(self, event: RoundEnded) -> None:
        symbols = self._started.symbols
        self.rounds += 1
        if event.broken is UNSET:
            self._round_powers_w.append(self._round_energy / symbols)
        else:
            self.lost_a_node = True
        self._round_energy = 0.0
        self.tick, self._digest = event.tick + symbols, event.digest
        self._payload_wall_s += event.payload_wall_s
        gap_s = event.gap_wall_s
        self._gaps_wall_s += (event.handshake_wall_s or 0.0) if gap_s is None else gap_s
        for first, last in event.lost_spans:
            self._lost_slots += last - first + 1
        if event.late_slots is not None:
            self._late_slots = (self._late_slots or 0) + event.late_slots
        if self.rounds % _MOST_WAITING_ROUNDS == 0:
            self._catch_up()

    def _catch_up(self) -> None:
        self._power.add(self._round_powers_w)
        self._round_powers_w = []
        for plant in self._plants.values():
            if plant.waiting:
                plant.catch_up()

    def _timing(self) -> Timing:
        tick_s, slots = self._started.sample_time_s, self.rounds * self._started.symbols
        emulated_s, payload_s = self.tick * tick_s, self._payload_wall_s
        wall_s = payload_s + self._gaps_wall_s
        return Timing(
            emulated_seconds=emulated_s,
            wall_seconds=wall_s,
            wall_us_per_symbol=1e6 * payload_s / slots if slots else None,
            on_time_ratio=None if self._late_slots is None else 1 - self._late_slots / slots,
            lost_slots=self._lost_slots,
            real_time_factor=emulated_s / wall_s if wall_s else None,
            payload_real_time_factor=slots * tick_s / payload_s if payload_s else None,
        )


def finished(events: Iterable[Event], rounds: int) -> Iterator[Event]:
    """Without those of a round that did not end."""
    return (each for each in events if not isinstance(each, RoundEvent) or each.round < rounds)
