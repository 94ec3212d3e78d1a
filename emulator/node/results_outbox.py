"""The results that a node has yet to send to the coordinator."""

from __future__ import annotations

import time

from wncs.emulator.node.coordinator_connection import CoordinatorConnection
from wncs.emulator.node.messages import ActuatorNodeReport, Results
from wncs.emulator.runtime.round_driver import BlockResults
from wncs.emulator.timing.stopwatch import RoundTimes
from wncs.protocol.role import Round
from wncs.protocol.wire import ACTUATOR, COORDINATOR, Message

_LONGEST_HOLD_S = 0.02
MOST_HELD_BYTES = 1 << 18


class ResultsOutbox:
    """Short rounds go several to a message, since waking the coordinator takes a core's time."""

    def __init__(self, coordinator: CoordinatorConnection, roles: list[str], group: int) -> None:
        self._coordinator, self._group = coordinator, group
        self._has_only_actuators = roles == [ACTUATOR]
        self._due_s = 0.0
        self.clear()

    def clear(self) -> None:
        self._results: list[Results] = []
        self._reports: list[ActuatorNodeReport] = []
        self._held_bytes = self._tick = 0

    def add(self, round: Round, tick: int, block: BlockResults, times: RoundTimes | None) -> None:
        reports, dropped, self._tick = block.reports, self._coordinator.heartbeat.dropped, tick
        if not self._has_only_actuators:
            signals = {} if round.is_calibration else block.signals
            data = {name: signal.tobytes() for name, signal in signals.items()}
            self._held_bytes += sum(map(len, data.values()))
            self._results.append(
                Results(round.number, data, block.firings, block.times, reports, times, dropped)
            )
        elif reports and (own := reports.actuator):
            report = ActuatorNodeReport(own.plants, own.events, times, dropped, round.number)
            self._reports.append(report)

    def send_if_due(self, turn: int) -> None:
        if self._held_bytes > MOST_HELD_BYTES or time.monotonic() > self._due_s:
            self.send_all(turn)

    def send_all(self, turn: int) -> None:
        if self._results:
            self._send("results", turn, self._results)
        for report in self._reports:
            self._send("report", turn, report)
        self.clear()

    def _send(self, kind: str, turn: int, body: object) -> None:
        self._coordinator.send(Message(kind, COORDINATOR, self._group, turn, self._tick, body))
        self._due_s = time.monotonic() + _LONGEST_HOLD_S
