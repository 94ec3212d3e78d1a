"""Record a run round by round, the same way for every engine."""

from __future__ import annotations

import os
import socket
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import xxhash
from msgspec import UNSET

from wncs.emulator.results.events import (
    OFFLINE,
    Compiling,
    Event,
    Firings,
    NodeJoined,
    NodeLost,
    Notice,
    OfflineRound,
    PlainEvent,
    PlantRound,
    Progress,
    RoundEnded,
    plain,
)
from wncs.emulator.results.folders import claim_folder
from wncs.emulator.results.forecast import Forecast
from wncs.emulator.results.headers import line_of_round
from wncs.emulator.results.layout import run_started, signal_names, widths
from wncs.emulator.results.losses.outlook import add_outlooks
from wncs.emulator.results.remarks import RemarkTotals
from wncs.emulator.results.reports import RoundReports
from wncs.emulator.results.result import RunResult
from wncs.emulator.results.round_events import RoundEvents
from wncs.emulator.results.slot_times import SLOT_TIMES, as_stored
from wncs.emulator.results.stored_settings import write_settings
from wncs.emulator.results.stores import HEADERS, SUMMARY, MemoryStore, Store, offline_signal
from wncs.emulator.results.summary import Summary, Timing
from wncs.emulator.results.summary_builder import UNFINISHED, SummaryBuilder
from wncs.emulator.scenario import Scenario, resolve, write_resolved
from wncs.emulator.support.interrupts import Interrupts
from wncs.emulator.support.wording import listed
from wncs.emulator.timing.figures import WallTimes
from wncs.emulator.timing.stopwatch import SlotTimes
from wncs.protocol.groups import Groups
from wncs.protocol.role import PackedFirings, Signals
from wncs.protocol.settings import Settings

Observer = Callable[[PlainEvent], object]
"""A user's `on_event`."""

Watcher = Callable[[Sequence[Event]], object]
"""The emulator's own form of it, which takes several events at a time."""

_MOST_DESIGN_WARNINGS = 10
_PROGRESS_INTERVAL_S = 0.1
_WRITE_INTERVAL_S = 0.05
_BLANK_SLOTS = 1024
_OFFLINE_MODES = 255


def watcher_for(observer: Observer) -> Watcher:
    def watch(events: Sequence[Event]) -> None:
        for event in events:
            if isinstance(event, Firings):
                fired = plain(event.at())
                for symbol in event.symbols.tolist():
                    observer(fired | {"symbol": symbol})
            else:
                observer(plain(event))

    return watch


class RoundRecorder:
    """Turns rounds into their trace, events and summary. It needs none of the scenario's code."""

    def __init__(
        self, settings: Settings, store: Store, watcher: Watcher | None, interrupts: Interrupts
    ) -> None:
        self.store, self._watcher, self._interrupts = store, watcher, interrupts
        self.settings = settings
        """Those of the scenario as the run began, after their calibration."""
        self.names = [plant.name for plant in settings.plants]
        self._round_events = RoundEvents(self.names)
        self.timing: dict[str, Any] = {}
        """What the engine measured beyond each round's wall times."""
        self.dropped_messages = 0
        self.remarks = RemarkTotals()
        self.lost_slots: list[tuple[int, int]] = []
        self._hashes: dict[str, xxhash.xxh3_128] = defaultdict(xxhash.xxh3_128)
        self._firings: list[PackedFirings] = []  # as bits, since there may be millions
        self._digest = b""
        self._held: list[Event] | None = None  # while a round is half written
        self._warned: set[str] = set()
        self._last_warnings: list[object] = []
        self._next_progress_s = self._next_write_s = 0.0
        self._traced, self.is_observed = settings.run.trace, False
        self._is_in_memory = isinstance(store, MemoryStore)

    @property
    def tick(self) -> int:
        return self._summary_builder.tick

    @property
    def rounds(self) -> int:
        return self._summary_builder.rounds

    def resume(self) -> None:
        """Go on after the rounds that the store has."""
        self._summary_builder = SummaryBuilder.of_stored(self.store)
        summary = self._mark_unfinished()
        self._digest, self._warned = bytes.fromhex(summary.digest or ""), set(summary.warnings)

    def tell(self, *events: Event) -> None:
        """Show events without recording them."""
        if self._watcher:
            self._watcher(events)

    def announce_compiling(self) -> None:
        self.tell(Compiling())

    def note(self, event: Event) -> None:
        """Record an event that belongs to no round's records."""
        if self._held is None:
            self._write_notes([event])
        else:
            self._held.append(event)
        self._summary_builder.add([event])
        self.tell(event)

    def notice(self, text: str) -> None:
        self.note(Notice(text))

    def node_joined(
        self,
        role: str,
        members: range,
        host: str = "",
        pid: int = 0,
        is_external: bool = False,
        round: int = 0,
    ) -> None:
        host, pid = (host, pid) if host else (socket.gethostname(), os.getpid())
        plants = self.names[members.start : members.stop]
        self.note(NodeJoined(role, plants, round, is_external, host=host, pid=pid))

    def node_lost(
        self, role: str, members: range, is_external: bool, cause: str, round: int
    ) -> None:
        plants = self.names[members.start : members.stop]
        self.note(NodeLost(role, plants, round, is_external, cause=cause))

    def progress(self, symbol: int, played_rounds: int = 0) -> None:
        """The rounds that are played may be more than those that are recorded."""
        if self._watcher and (now_s := time.monotonic()) > self._next_progress_s:
            self._next_progress_s = now_s + _PROGRESS_INTERVAL_S
            self.tell(Progress(max(self.rounds, played_rounds), symbol))

    def add_signals(self, signals: Signals) -> None:
        """The next slots of the round, for all plants."""
        if self._held is None:
            self._held = []
        hashes, append = self._hashes, self.store.append_signal
        for name, values in signals.items():
            data = values.data
            if data.itemsize > 1:  # the status and arrival codes follow from the other signals
                hashes[name].update(data)
            if self._traced:
                append(name, data)
        self._write_if_due()

    def add_slot_times(self, times: SlotTimes) -> None:
        """Likewise their wall times, which are kept in a paced run, and are not in the digest."""
        if self._traced and times.period_ns:
            self._held = self._held or []
            self.store.append_signal(SLOT_TIMES, as_stored(times).data)

    def add_firings(self, firings: list[PackedFirings]) -> None:
        self._firings += firings

    def discard_round(self) -> None:
        try:
            self.store.roll_back()
        except OSError:  # finished rounds were waiting to be written, and the disk is full
            self._summary_builder = SummaryBuilder.of_stored(self.store)
            raise
        finally:
            self._close_round()

    def finish_round(self, groups: Groups, reports: RoundReports, wall: WallTimes) -> None:
        index, controller, firings = self.rounds, reports.controller, self._firings
        handshake = self._round_events.of_handshake(index, reports)
        plants = self._round_events.of_plants(index, groups, reports)
        digest = self._digest_with(plants)
        closing = RoundEnded(
            index, controller.first_tick, controller.airtime_symbols, digest.hex(), UNSET, *wall
        )
        if controller.lost_slots:
            closing.lost_slots = [list(span) for span in controller.lost_slots]
        events = [*handshake, *plants, closing]
        if self._traced and not self._is_in_memory:  # only a folder's export reads them
            self.store.append_signal(HEADERS, line_of_round(index, reports.channel.arrived))
        if firings:
            self.store.append_events(handshake)
            for stretch in self._unpacked(firings, index):
                self.store.append_firings(stretch)
        self.store.append_events(events[len(handshake) :] if firings else events)
        self.lost_slots += controller.lost_slots
        self._commit_round(events, digest)
        self.remarks.add(reports.plants)
        if controller.warnings != self._last_warnings:
            self._warn(controller.warnings)
        if self._watcher:
            for stretch in self._unpacked(firings, index) if firings else ():
                self._watcher([stretch])
            self._watcher(events)

    def finish_broken_round(self, cause: str, unable: list[str], wall: WallTimes) -> None:
        """Record a round that was given up for good. All plants are offline in it."""
        index, symbols = self.rounds, self.settings.run.symbols
        reason = f"round {index} broke, as {cause}, and {listed(unable)} cannot play it again"
        for first in range(0, symbols, _BLANK_SLOTS):
            slots, plants = min(_BLANK_SLOTS, symbols - first), self.settings.plants
            names = signal_names(self.settings)
            self.add_signals({n: offline_signal(n, slots, sum(widths(n, plants))) for n in names})
            if self._traced and wall.late_slots:
                self.store.append_signal(SLOT_TIMES, np.full((slots, 2), np.nan).data)
        events: list[Event] = [OfflineRound(index, n, OFFLINE, reason=reason) for n in self.names]
        digest = self._digest_with(events)
        events.append(RoundEnded(index, self.tick, 0, digest.hex(), cause, *wall))
        self.store.append_events(events)
        self._commit_round(events, digest)
        self.tell(*events)
        self.notice(f"{reason}. Every plant is offline in it, though they played a part of it")

    def _mark_unfinished(self) -> Summary:
        summary = self._summary_builder.summary("failed", UNFINISHED)
        self.store.write_json(SUMMARY, plain(summary))
        return summary

    def _commit_round(self, events: list[Event], digest: bytes) -> None:
        self._digest = digest
        for packed in self._firings:
            self._summary_builder.add_firings(packed.fault, int.from_bytes(packed.bits).bit_count())
        self._summary_builder.add(events)
        self.store.commit()
        self._close_round()
        self._write_if_due()

    def _close_round(self) -> None:
        held, self._held, self._firings = self._held, None, []
        for each in self._hashes.values():
            each.reset()
        if held:
            self._write_notes(held)

    def _write_notes(self, events: list[Event]) -> None:
        self.store.append_events(events)
        self.store.commit()
        self.store.flush()

    def _write_if_due(self) -> None:
        if (now_s := time.monotonic()) >= self._next_write_s:
            self._next_write_s = now_s + (0.0 if self.is_observed else _WRITE_INTERVAL_S)
            self.store.flush()

    def _digest_with(self, plants: list[Event]) -> bytes:
        """Each signal is hashed apart, so the size of the blocks does not matter."""
        modes = [
            _OFFLINE_MODES
            if each.mode == OFFLINE
            else 16 * each.controller_mode + each.actuator_mode
            for each in plants
            if isinstance(each, PlantRound)
        ]
        signals = [self._hashes[name].digest() for name in sorted(self._hashes)]
        return xxhash.xxh3_128_digest(b"".join([self._digest, bytes(modes), *signals]))

    def _unpacked(self, firings: list[PackedFirings], index: int) -> Iterator[Firings]:
        for stretch in self._round_events.of_firings(index, firings):
            self._interrupts.check()
            yield stretch

    def _warn(self, warnings: Sequence[object]) -> None:
        self._last_warnings = list(warnings)
        for text in map(str, warnings):
            if text not in self._warned and len(self._warned) < _MOST_DESIGN_WARNINGS:
                self._warned.add(text)
                self.notice(text)


class Recorder(RoundRecorder):
    """The recorder of a run that is under way, which also keeps its scenario."""

    def __init__(
        self,
        scenario: Scenario,
        settings: Settings,
        folder: Path | None,
        overwrite: bool,
        watcher: Watcher | None,
        interrupts: Interrupts,
    ) -> None:
        store = MemoryStore() if folder is None else claim_folder(folder, overwrite)
        super().__init__(settings, store, watcher, interrupts)
        self.scenario, self.folder = scenario, folder
        self.has_foreign_node = False  # one that is no release of the emulator

    @property
    def current_settings(self) -> Settings:
        """With the faults that were injected and the slots that were lost."""
        return replace(resolve(self.scenario), plants=self.settings.plants)

    def start(self, engine: str, is_observed: bool) -> None:
        """An observer may read the folder. With none, quick rounds reach it several at a time."""
        started = run_started(self.settings, engine)
        self._summary_builder, self.is_observed = SummaryBuilder(started), is_observed
        if self.folder is not None:  # first, since the live page reads them with the first event
            write_settings(self.settings, self.folder)
        self.note(started)
        self._mark_unfinished()
        self.change_scenario(self.scenario)

    def change_scenario(self, scenario: Scenario) -> None:
        if self.folder is not None:
            write_resolved(scenario, self.folder)
        self.scenario = scenario

    def summary(self, status: str, error: str | None) -> Summary:
        """Of the finished rounds. After a loss, the status is `degraded` and not `completed`."""
        if status == "completed" and self._summary_builder.lost_a_node:
            status = "degraded"
        summary = self._summary_builder.summary(status, error)
        add_outlooks(summary, Forecast(self.current_settings))
        summary.timing = msgspec.convert(plain(summary.timing) | self.timing, Timing)
        summary.dropped_messages = self.dropped_messages
        return summary

    def result(self, summary: Summary) -> RunResult:
        result = RunResult(plain(summary), self.store, self.folder, self.scenario)
        result._settings = self.current_settings
        return result
