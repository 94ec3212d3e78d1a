"""Gather the nodes' results for one round, and pass them on to the recorder in order."""

from __future__ import annotations

from collections import defaultdict, deque

import numpy as np

from wncs.actuator.role import ActuatorReport
from wncs.emulator.coordinator.node_registry import NodeEntry, NodeRegistry
from wncs.emulator.node.messages import ActuatorNodeReport, Results
from wncs.emulator.results.layout import signal_names, widths
from wncs.emulator.results.recorder import Recorder
from wncs.emulator.results.reports import ProcessReports, RoundReports
from wncs.emulator.results.stores import offline_signal, signal_dtype
from wncs.emulator.timing.figures import NodeTimes
from wncs.emulator.timing.stopwatch import SlotTimes
from wncs.protocol.role import PackedFirings, Signals
from wncs.protocol.settings import Settings
from wncs.protocol.wire import ACTUATOR, HUB_ROLES, Address, BadMessageError


class Collector:
    """One round's results. It is complete once every role that plays has sent its report."""

    def __init__(self, settings: Settings, registry: NodeRegistry, online: tuple[int, ...]) -> None:
        self._settings, self._groups, self._online = settings, registry.groups, online
        self._registry = registry
        self.node_times: dict[Address, NodeTimes | None] = {}
        self.slot_times: list[SlotTimes] = []
        self._reports: dict[NodeEntry, ProcessReports] = {}
        self._blocks: list[Signals] = []
        self._firings: list[PackedFirings] = []
        self._unmatched: dict[int, deque[dict[str, bytes]]] = defaultdict(deque)

    @property
    def is_complete(self) -> bool:
        return len(self.node_times) == len(HUB_ROLES) + 2 * len(self._online)

    def reports(self) -> RoundReports:
        return RoundReports.of([(e.process.group, each) for e, each in self._reports.items()])

    def take(self, entry: NodeEntry, body: Results | ActuatorNodeReport) -> None:
        roles, group = entry.process.roles, entry.process.group
        if not entry.is_hub and group not in self._online:
            raise BadMessageError("results from a group that is not playing")
        if isinstance(body, Results) == (roles == (ACTUATOR,)):
            raise BadMessageError("results in another role's form")
        if isinstance(body, Results):
            self._take_block(entry, body)
            reports = body.reports
        else:
            _check_plants(body, entry.members)
            reports = ProcessReports(actuator=body)
        if reports and entry.node:
            self._reports[entry] = reports
            clock, times = entry.node.hello.clock, body.round_times
            for address in [(role, group) for role in roles]:
                title = self._registry.title(address)
                self.node_times[address] = (
                    NodeTimes(title, clock, times) if clock and times else None
                )

    def pass_on(self, recorder: Recorder) -> None:
        for signals in self._blocks:
            recorder.add_signals(signals)
        recorder.add_firings(self._firings)
        self._blocks, self._firings = [], []

    def _take_block(self, entry: NodeEntry, block: Results) -> None:
        self._firings += block.firings
        if block.slot_times:
            self.slot_times.append(block.slot_times)
        if not block.signals:
            return
        if entry.is_hub or len(self._groups) == 1:
            signals = block.signals.items()
            self._blocks.append({n: np.frombuffer(data, signal_dtype(n)) for n, data in signals})
            return
        self._unmatched[entry.process.group].append(block.signals)
        if all(self._unmatched[group] for group in self._online):
            self._join({group: self._unmatched[group].popleft() for group in self._online})

    def _join(self, blocks: dict[int, dict[str, bytes]]) -> None:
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


def _check_plants(report: ActuatorReport, members: range) -> None:
    """Check the report's plants, since the actuator may be a user's own program."""
    if len(report.plants) != len(members) or any(e.plant not in members for e in report.events):
        raise BadMessageError("a report on other plants")
