"""Record a run round by round, the same way for every engine."""

from __future__ import annotations

import os
import socket
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import xxhash

from wncs.emulator.results.firings import count, unpack
from wncs.emulator.results.folders import claim_folder
from wncs.emulator.results.layout import describe_plants, signal_names, widths
from wncs.emulator.results.reports import RoundReports
from wncs.emulator.results.result import UNFINISHED, RunResult
from wncs.emulator.results.round_events import handshake_events, plant_events
from wncs.emulator.results.stores import SUMMARY, Event, MemoryStore, Store, offline_signal
from wncs.emulator.results.summary_builder import SummaryBuilder
from wncs.emulator.scenario import Scenario, resolve, write_resolved
from wncs.emulator.support.interrupts import Interrupts
from wncs.emulator.support.version import __version__, numerical_versions
from wncs.emulator.support.wording import listed
from wncs.emulator.timing.figures import WallTimes
from wncs.protocol.groups import Groups
from wncs.protocol.role import PackedFirings, Signals
from wncs.protocol.settings import Settings

Observer = Callable[[Event], object]

COMPILING = {"event": "compiling"}

_MOST_DESIGN_WARNINGS = 10
_PROGRESS_INTERVAL_S = 0.1
_BLANK_SLOTS = 1024


class Recorder:
    def __init__(
        self,
        scenario: Scenario,
        settings: Settings,
        folder: Path | None,
        overwrite: bool,
        observer: Observer | None,
        interrupts: Interrupts,
    ) -> None:
        self._interrupts = interrupts
        self.scenario, self.folder, self._observer = scenario, folder, observer
        self.settings = settings
        """Those of the scenario as the run began, after their calibration."""
        self.names = [plant.name for plant in settings.plants]
        self.store: Store = MemoryStore() if folder is None else claim_folder(folder, overwrite)
        self.timing: dict[str, Any] = {}
        """What the engine measured beyond each round's wall times."""
        self.dropped_messages = 0
        self.lost_slots: list[tuple[int, int]] = []
        self._hashes: dict[str, xxhash.xxh3_128] = defaultdict(xxhash.xxh3_128)
        self._firings: list[PackedFirings] = []
        self._digest = b""
        self._held: list[Event] | None = None  # while a round is half written
        self._warned: set[str] = set()
        self._next_progress_s = 0.0

    @property
    def tick(self) -> int:
        return self._summary_builder.tick

    @property
    def rounds(self) -> int:
        return self._summary_builder.rounds

    @property
    def current_settings(self) -> Settings:
        """With the faults that were injected and the slots that were lost."""
        return replace(resolve(self.scenario), plants=self.settings.plants)

    def start(self, engine: str) -> None:
        settings = self.settings
        started = {
            "event": "run_started",
            **describe_plants(settings),
            "version": __version__,
            "versions": dict(numerical_versions()),
            "engine": engine,
            "seed": settings.run.seed,
            "rounds": settings.run.rounds,
            "symbols": settings.run.symbols,
            "symbol_time_s": settings.run.symbol_time_s,
            "sample_time_s": settings.run.sample_time_s,
            "faults": [{"name": fault.name, "kind": fault.kind} for fault in settings.faults],
            "signals": signal_names(settings) if settings.run.trace else [],
        }
        self._summary_builder = SummaryBuilder(started)
        self._traced = settings.run.trace
        self.note(started)
        self.store.write_json(SUMMARY, self._summary_builder.summary("failed", UNFINISHED))
        self.change_scenario(self.scenario)

    def change_scenario(self, scenario: Scenario) -> None:
        if self.folder is not None:
            write_resolved(scenario, self.folder)
        self.scenario = scenario

    def tell(self, event: Event) -> None:
        """Show an event without recording it."""
        if self._observer:
            self._observer(event)

    def announce_compiling(self) -> None:
        self.tell(COMPILING)

    def note(self, event: Event) -> None:
        """Record an event that belongs to no round's records."""
        if self._held is None:
            self.store.append_events([event])
            self.store.commit()
        else:
            self._held.append(event)
        self._summary_builder.add(event)
        self.tell(event)

    def notice(self, text: str) -> None:
        self.note({"event": "notice", "text": text})

    def node_joined(
        self, role: str, members: range, host: str = "", pid: int = 0, is_external: bool = False
    ) -> None:
        where = {"host": host or socket.gethostname(), "pid": pid if host else os.getpid()}
        self.note(self.node_event("node_joined", role, members, is_external) | where)

    def node_event(self, kind: str, role: str, members: range, is_external: bool) -> Event:
        plants = self.names[members.start : members.stop]
        event = {"event": kind, "role": role, "plants": plants, "round": self.rounds}
        return event | {"external": True} if is_external else event

    def progress(self, symbol: int) -> None:
        if self._observer and (now_s := time.monotonic()) > self._next_progress_s:
            self._next_progress_s = now_s + _PROGRESS_INTERVAL_S
            self.tell({"event": "progress", "round": self.rounds, "symbol": symbol})

    def add_signals(self, signals: Signals) -> None:
        """The next slots of the round, for all plants."""
        if self._held is None:
            self._held = []
        for name, values in signals.items():
            if values.itemsize > 1:  # the status and arrival codes follow from the other signals
                self._hashes[name].update(values.data)
            if self._traced:
                self.store.append_signal(name, values)

    def add_firings(self, firings: list[PackedFirings]) -> None:
        self._firings += firings

    def discard_round(self) -> None:
        self.store.roll_back()
        self._close_round()

    def finish_round(self, groups: Groups, reports: RoundReports, wall: WallTimes) -> None:
        index, controller = self.rounds, reports.controller
        handshake = handshake_events(self.names, index, reports)
        plants = plant_events(self.names, index, groups, reports)
        digest = self._digest_with(plants)
        closing = {
            "event": "round",
            "round": index,
            "tick": controller.first_tick,
            "airtime_symbols": controller.airtime_symbols,
            "digest": digest.hex(),
        } | wall._asdict()
        if controller.lost_slots:
            closing["lost_slots"] = [list(span) for span in controller.lost_slots]
        events = [*handshake, *plants, closing]

        firings = self._firings
        if firings:
            self.store.append_events(handshake)
            for event, symbols in self._unpacked(firings, index):
                self.store.append_firings(event, symbols)
        self.store.append_events(events[len(handshake) :] if firings else events)
        self.store.commit()

        self._digest = digest
        self.lost_slots += controller.lost_slots
        for packed in firings:
            self._summary_builder.add_firings(packed.fault, count(packed))
        for event in events:
            self._summary_builder.add(event)
        self._close_round()
        self._warn(list(map(str, controller.warnings)))
        if self._observer:
            for event, symbols in self._unpacked(firings, index):
                for symbol in symbols:
                    self._observer(event | {"symbol": symbol})
            for event in events:
                self._observer(event)

    def finish_broken_round(self, cause: str, unable: list[str], is_paced: bool) -> None:
        """Record a round that was given up for good. All plants are offline in it."""
        index, symbols = self.rounds, self.settings.run.symbols
        reason = f"round {index} broke, as {cause}, and {listed(unable)} cannot play it again"
        for first in range(0, symbols, _BLANK_SLOTS):
            slots, plants = min(_BLANK_SLOTS, symbols - first), self.settings.plants
            names = signal_names(self.settings)
            self.add_signals({n: offline_signal(n, slots, sum(widths(n, plants))) for n in names})
        head = {"event": "plant_round", "round": index}
        events = [head | {"plant": n, "mode": "offline", "reason": reason} for n in self.names]
        self._digest = self._digest_with(events)
        closing = {"event": "round", "round": index, "tick": self.tick, "airtime_symbols": 0}
        closing |= {"digest": self._digest.hex(), "broken": cause}
        events.append(closing | WallTimes(0.0, 0.0, 0.0, symbols if is_paced else None)._asdict())
        self.store.append_events(events)
        self.store.commit()
        for event in events:
            self._summary_builder.add(event)
        self._close_round()
        for event in events:
            self.tell(event)
        self.notice(f"{reason}. Every plant is offline in it, though they played a part of it")

    def result(self, status: str, error: str | None) -> RunResult:
        """The finished rounds. The status is `degraded` rather than `completed` after a loss."""
        if status == "completed" and self._summary_builder.lost_a_node:
            status = "degraded"
        summary = self._summary_builder.summary(status, error)
        summary["timing"] |= self.timing
        summary["dropped_messages"] = self.dropped_messages
        return RunResult(summary, self.store, self.folder, self.scenario)

    def _close_round(self) -> None:
        held, self._held, self._firings = self._held, None, []
        self._hashes.clear()
        if held:
            self.store.append_events(held)
            self.store.commit()

    def _digest_with(self, plants: list[Event]) -> bytes:
        """Each signal is hashed apart, so the size of the blocks does not matter."""
        modes = bytes(
            16 * event.get("controller_mode", 15) + event.get("actuator_mode", 15)
            for event in plants
            if event["event"] == "plant_round"
        )
        signals = b"".join(self._hashes[name].digest() for name in sorted(self._hashes))
        return xxhash.xxh3_128_digest(self._digest + modes + signals)

    def _unpacked(
        self, firings: list[PackedFirings], index: int
    ) -> Iterator[tuple[Event, list[int]]]:
        for stretch in unpack(firings, index, self.names):
            self._interrupts.check()
            yield stretch

    def _warn(self, warnings: list[str]) -> None:
        for text in warnings:
            if text not in self._warned and len(self._warned) < _MOST_DESIGN_WARNINGS:
                self._warned.add(text)
                self.notice(text)
