"""A node's loop: follow the coordinator's commands, and send it the results."""

from __future__ import annotations

import gc
import time
from collections.abc import Iterator
from typing import Protocol

import zmq

from wncs.emulator.node.coordinator_connection import CoordinatorConnection
from wncs.emulator.node.frame_messages import FrameMessages
from wncs.emulator.node.inbox import Inbox, NewCommand
from wncs.emulator.node.messages import (
    ActuatorNodeReport,
    Ending,
    Failure,
    Rest,
    Results,
    RoundCommand,
    Welcome,
)
from wncs.emulator.node.peers import Peers
from wncs.emulator.node.zmq_transport import ZmqTransport, is_worth_compiling
from wncs.emulator.runtime.roles import Roles
from wncs.emulator.runtime.round_driver import BlockResults, RoundDriver, Transport
from wncs.emulator.runtime.symbol_loop import RoundAbandonedError
from wncs.emulator.support.errors import RunError
from wncs.emulator.timing.stopwatch import Stopwatch
from wncs.protocol.groups import Groups
from wncs.protocol.role import Round
from wncs.protocol.streams import GaussianFill, fill_gaussian
from wncs.protocol.wire import ACTUATOR, COORDINATOR, Message


class NodeTransport(Transport, Protocol):
    def rounds(self, turn: int, command: RoundCommand) -> Iterator[tuple[int, int]]:
        """Each round to play, with the oldest round that may still have to be played again."""


class Server:
    def __init__(
        self, welcome: Welcome, inbox: Inbox, peers: Peers, coordinator: CoordinatorConnection
    ) -> None:
        self._inbox, self._peers, self._coordinator = inbox, peers, coordinator
        self._group, settings = welcome.group, welcome.settings
        groups = Groups(welcome.plants, welcome.group_size)
        fill: GaussianFill = fill_gaussian
        if welcome.shared_memory or is_worth_compiling(settings.states):
            from wncs.emulator.runtime.compiled_noise import compiled_fill

            fill = compiled_fill()
        self._roles = Roles(settings, groups, welcome.group, welcome.resets, fill)
        messages = FrameMessages(self._roles.frames, settings.roles, groups, welcome.group)
        self._transport: NodeTransport
        if layout := welcome.shared_memory:
            from wncs.emulator.node.shm_transport import ShmTransport

            self._transport = ShmTransport(messages, layout, inbox, coordinator.heartbeats)
        else:
            self._transport = ZmqTransport(messages, welcome.plants, inbox, peers)
        loses_late_slots = bool(settings.controller and settings.controller.run.loses_late_slots)
        self._stopwatch = Stopwatch(time.monotonic_ns, loses_late_slots)
        self._driver = RoundDriver(self._roles, self._transport, self._stopwatch)
        self._round = 0

    def serve(self) -> Ending:
        """Return how the run ended."""
        gc.freeze()
        command = self._inbox.await_command()
        while not isinstance(command.body, Ending):
            try:
                self._follow(command.body, command.turn, command.tick)
            except NewCommand as newer:
                command = newer
                continue
            except (zmq.Again, RoundAbandonedError):
                pass  # a peer has gone, and the coordinator will say what follows
            except RunError as error:  # in a user's code
                self._tell("failure", 0, Failure(str(error), self._round))
            command = self._inbox.await_command()
        return command.body

    def _follow(self, command: RoundCommand | Rest, turn: int, tick: int) -> None:
        self._inbox.turn = turn
        self._roles.keep_rounds(command.round, command.round)
        if isinstance(command, Rest):
            return
        if command.links is not None:
            self._peers.link(command.links)
        if command.faults is not None:
            self._roles.set_faults(command.faults)
        for number, oldest in self._transport.rounds(turn, command):
            self._round = number
            self._stopwatch.open_round(command.period_ns)
            round = Round(number, tick, command.symbols, command.online, command.is_calibration)
            payload = self._driver.shake_hands(round)
            self._stopwatch.end_handshake()
            for results in self._driver.play_payload(round, payload, command.block_slots):
                self._send_results(round, payload.first_tick + results.end, results)
            tick = payload.first_tick + round.symbols
            self._roles.keep_rounds(oldest, number + 1)

    def _send_results(self, round: Round, tick: int, block: BlockResults) -> None:
        reports, dropped = block.reports, self._coordinator.heartbeat.dropped
        times = self._stopwatch.round_times() if reports else None
        if self._roles.by_name.keys() != {ACTUATOR}:
            signals = {} if round.is_calibration else block.signals
            data = {name: signal.tobytes() for name, signal in signals.items()}
            body = Results(round.number, data, block.firings, block.times, reports, times, dropped)
            self._tell("results", tick, body)
        elif reports and (own := reports.actuator):
            report = ActuatorNodeReport(own.plants, own.events, times, dropped, round.number)
            self._tell("report", tick, report)

    def _tell(self, kind: str, tick: int, body: object) -> None:
        self._coordinator.send(
            Message(kind, COORDINATOR, self._group, self._inbox.turn, tick, body)
        )
