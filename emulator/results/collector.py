"""Gather the nodes' results for one round, and pass them on to the recorder in order."""

from __future__ import annotations

from collections import defaultdict, deque

import numpy as np
from msgspec import Struct

from wncs.emulator.results.layout import signal_names, widths
from wncs.emulator.results.recorder import RoundRecorder
from wncs.emulator.results.reports import ProcessReports, RoundReports
from wncs.emulator.results.stores import offline_signal, signal_dtype
from wncs.emulator.timing.figures import NodeTimes, TimingFigures, WallTimes
from wncs.emulator.timing.stopwatch import RoundTimes, SlotTimes
from wncs.protocol.groups import Groups
from wncs.protocol.role import PackedFirings, Signals
from wncs.protocol.settings import Settings
from wncs.protocol.wire import HUB_ROLES, Address, BadMessageError


class Results(Struct):
    """What a node has to record after a block of slots."""

    round: int
    signals: dict[str, memoryview]
    firings: list[PackedFirings]
    slot_times: SlotTimes | None
    # These follow the round's last block.
    reports: ProcessReports | None = None
    round_times: RoundTimes | None = None
    dropped: int = 0


class Source(Struct, frozen=True):
    """A node that sends results."""

    roles: tuple[str, ...]
    titles: tuple[str, ...]  # of its roles, for the timeline
    group: int
    clock: str | None


class Collector:
    """One round's results. It is complete once every role that plays has sent its report."""

    def __init__(self, settings: Settings, groups: Groups, online: tuple[int, ...]) -> None:
        self._settings, self._groups, self._online = settings, groups, online
        self.slot_times: list[SlotTimes] = []
        self._node_times: dict[Address, NodeTimes | None] = {}
        self._reports: dict[Source, ProcessReports] = {}
        self._blocks: list[Signals] = []
        self._firings: list[PackedFirings] = []
        self._unmatched: dict[int, deque[dict[str, memoryview]]] = defaultdict(deque)

    @property
    def is_complete(self) -> bool:
        return len(self._node_times) == len(HUB_ROLES) + 2 * len(self._online)

    def has_all_of(self, source: Source) -> bool:
        return source in self._reports

    def take(self, source: Source, results: Results) -> None:
        if source.roles[0] not in HUB_ROLES and source.group not in self._online:
            raise BadMessageError("results from a group that is not playing")
        self._take_block(source, results)
        if results.reports:
            self._reports[source] = results.reports
            clock, times = source.clock, results.round_times
            for role, title in zip(source.roles, source.titles, strict=True):
                own = NodeTimes(title, clock, times) if clock and times else None
                self._node_times[role, source.group] = own

    def record(self, recorder: RoundRecorder, figures: TimingFigures) -> WallTimes | None:
        """Pass on what has come. If that finishes the round, return its wall times."""
        for signals in self._blocks:
            recorder.add_signals(signals)
        recorder.add_firings(self._firings)
        for times in self.slot_times:
            figures.add_block(times)
            recorder.add_slot_times(times)
        self._blocks, self._firings, self.slot_times = [], [], []
        if not self.is_complete:
            return None
        wall = figures.add_round(recorder.rounds, self._node_times)
        reports = RoundReports.of([(source.group, own) for source, own in self._reports.items()])
        recorder.finish_round(self._groups, reports, wall)
        return wall

    def _take_block(self, source: Source, block: Results) -> None:
        self._firings += block.firings
        if block.slot_times:
            self.slot_times.append(block.slot_times)
        if not block.signals:
            return
        if source.roles[0] in HUB_ROLES or len(self._groups) == 1:
            signals = block.signals.items()
            self._blocks.append({n: np.frombuffer(data, signal_dtype(n)) for n, data in signals})
            return
        self._unmatched[source.group].append(block.signals)
        if all(self._unmatched[group] for group in self._online):
            self._join({group: self._unmatched[group].popleft() for group in self._online})

    def _join(self, blocks: dict[int, dict[str, memoryview]]) -> None:
        """Lay the groups' columns side by side, with zeros for those that are offline."""
        group, sample = next(iter(blocks.items()))
        slots = len(sample["u"]) // (8 * self._columns("u", group))
        names = dict.fromkeys(name for block in blocks.values() for name in block)
        if len(blocks) < len(self._groups) and "y" in signal_names(self._settings):
            names["y"] = None  # even if only plants that are offline have outputs
        joined = {}
        for name in names:
            joined[name] = np.hstack(
                [
                    np.frombuffer(blocks[group][name], signal_dtype(name)).reshape(slots, -1)
                    if name in blocks.get(group, ())
                    else offline_signal(name, slots, self._columns(name, group))
                    for group in range(len(self._groups))
                ]
            )
        self._blocks.append(joined)

    def _columns(self, name: str, group: int) -> int:
        members = self._groups.members(group)
        return sum(widths(name, self._settings.plants[members.start : members.stop]))
