"""A node's loop: follow the coordinator's commands, and send it the results."""

from __future__ import annotations

import functools
import gc
import time
from collections.abc import Callable, Iterator
from typing import Protocol

import zmq

from wncs.emulator.node.coordinator_connection import CoordinatorConnection
from wncs.emulator.node.external_plant import ExternalPlant
from wncs.emulator.node.frame_messages import FrameMessages
from wncs.emulator.node.inbox import Inbox, NewCommand
from wncs.emulator.node.messages import (
    ActuatorNodeReport,
    Ending,
    Failure,
    Rest,
    RoundCommand,
    Welcome,
)
from wncs.emulator.node.zmq_transport import Peers, ZmqTransport
from wncs.emulator.results.collector import Results
from wncs.emulator.results.journal import JournalWriter
from wncs.emulator.runtime.roles import Roles
from wncs.emulator.runtime.round_driver import RoundDriver, Transport
from wncs.emulator.runtime.symbol_loop import RoundAbandonedError
from wncs.emulator.support.errors import FmuCrashError, RunError
from wncs.emulator.timing.stopwatch import Stopwatch
from wncs.protocol.groups import Groups
from wncs.protocol.role import Round
from wncs.protocol.wire import ACTUATOR, COORDINATOR, Message

_LONGEST_HOLD_S = 0.02
_PAUSE_BYTES = 1 << 17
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
        self._held_bytes = self._tick = 0

    def add(self, results: Results, tick: int) -> None:
        """The next block overwrites the signals, so they are copied."""
        results.signals = {name: memoryview(bytes(data)) for name, data in results.signals.items()}
        self._held_bytes += sum(map(len, results.signals.values()))
        self._results.append(results)
        self._tick = tick

    def send_if_due(self, turn: int) -> None:
        if self._held_bytes > MOST_HELD_BYTES or time.monotonic() > self._due_s:
            self.send_all(turn)

    def send_all(self, turn: int) -> None:
        if self._results and not self._has_only_actuators:
            self._send("results", turn, self._results)
        for each in self._results if self._has_only_actuators else ():
            if own := each.reports and each.reports.actuator:
                times, dropped = each.round_times, each.dropped
                report = ActuatorNodeReport(own.plants, own.events, times, dropped, each.round)
                self._send("report", turn, report)
        self.clear()

    def _send(self, kind: str, turn: int, body: object) -> None:
        self._coordinator.send(Message(kind, COORDINATOR, self._group, turn, self._tick, body))
        self._due_s = time.monotonic() + _LONGEST_HOLD_S


class JournalOutbox(ResultsOutbox):
    """Each block goes to the journal before the next is prepared, so none is copied or held."""

    def __init__(
        self,
        coordinator: CoordinatorConnection,
        journal: JournalWriter,
        note_written: Callable[[int, int], None],
    ) -> None:
        super().__init__(coordinator, [], 0)
        self._journal, self._note_written = journal, note_written

    def add(self, results: Results, tick: int) -> None:
        self._results, self._tick = [results], tick

    def send_if_due(self, turn: int) -> None:
        while self._results:
            results = self._results.pop()
            try:
                self._journal.append(turn, results)
            except OSError as error:  # a RunError would vouch for the rounds before this one
                raise OSError(
                    f"the run's records cannot be written ({error.strerror}); free some space"
                ) from None
            if results.reports:
                self._note_written(results.round + 1, self._tick)

    def send_all(self, turn: int) -> None:
        self.send_if_due(turn)
        self._send("results", turn, [])  # which wakes the coordinator


class NodeTransport(Transport, Protocol):
    """A transport between processes, which also decides how many rounds one command starts."""

    def rounds(self, turn: int, command: RoundCommand) -> Iterator[tuple[int, int]]:
        """Each round to play, with the oldest round that may still have to be played again."""


class Server:
    """Builds a node's roles and transport from its `Welcome`, and plays rounds with them."""

    def __init__(
        self,
        welcome: Welcome,
        inbox: Inbox,
        peers: Peers,
        coordinator: CoordinatorConnection,
        is_compiled: bool,
    ) -> None:
        self._inbox, self._peers, self._coordinator = inbox, peers, coordinator
        self._group, settings = welcome.group, welcome.settings
        groups = Groups(welcome.plants, welcome.group_size)
        external = functools.partial(ExternalPlant, inbox, coordinator, welcome.group)
        self._roles = Roles(settings, groups, welcome.group, welcome.resets, is_compiled, external)
        messages = FrameMessages(self._roles.frames, settings.roles, groups, welcome.group)
        form = self._roles.form
        self._transport: NodeTransport
        self._journal: JournalWriter | None = None
        self._calibration_outbox = ResultsOutbox(coordinator, settings.roles, welcome.group)
        self._payload_outbox = self._calibration_outbox
        if layout := welcome.shared_memory:
            from wncs.emulator.node.shm_transport import ShmTransport

            shm = ShmTransport(messages, form, layout, inbox, coordinator.heartbeats)
            self._transport, self._journal = shm, shm.journal
            if shm.journal:
                self._payload_outbox = JournalOutbox(coordinator, shm.journal, shm.note_written)
        else:
            check = self._roles.opaque.raise_failure if self._roles.opaque else None
            self._transport = ZmqTransport(
                messages, form, welcome.plants, inbox, peers, is_compiled, check
            )
        loses_late_slots = bool(settings.controller and settings.controller.run.loses_late_slots)
        self._stopwatch = Stopwatch(time.monotonic_ns, loses_late_slots, form.capacity)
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
                pass  # a peer has gone, so wait for the coordinator's next command
            except FmuCrashError:
                raise
            except RunError as error:  # in a user's code
                failure = Failure(str(error), self._round)
                self._coordinator.send(
                    Message("failure", COORDINATOR, self._group, command.turn, 0, failure)
                )
            command = self._inbox.await_command()
        return command.body

    def close(self) -> None:
        self._roles.close()
        if self._journal:
            self._journal.close()

    def _follow(self, command: RoundCommand | Rest, turn: int, tick: int) -> None:
        self._inbox.turn = turn
        self._roles.keep_rounds(command.round, command.round)
        if isinstance(command, Rest):
            return
        if command.links is not None:
            self._peers.link(command.links)
        if command.faults is not None:
            self._roles.set_faults(command.faults)
        self._outbox = self._calibration_outbox if command.is_calibration else self._payload_outbox
        try:
            self._play(command, turn, tick)
        except (RunError, RoundAbandonedError):
            self._outbox.send_all(turn)  # if a user's code failed, the rounds before that are sound
            raise
        finally:
            self._outbox.clear()

    def _play(self, command: RoundCommand, turn: int, tick: int) -> None:
        send_if_due = functools.partial(self._outbox.send_if_due, turn)
        for number, oldest in self._transport.rounds(turn, command):
            self._round = number
            self._roles.keep_rounds(oldest, number)
            self._stopwatch.open_round(command.period_ns)
            round = Round(
                number,
                tick,
                command.symbols,
                command.online,
                command.is_calibration,
                command.lost_plants,
            )
            payload = self._driver.open_round(round, command.block_slots, send_if_due)
            self._stopwatch.end_handshake()
            for block in self._driver.play(round.symbols):
                times = self._stopwatch.round_times() if block.reports else None
                traced = {} if round.is_calibration else block.signals
                signals = {name: signal.data for name, signal in traced.items()}
                dropped = self._coordinator.heartbeat.dropped
                results = Results(
                    number, signals, block.firings, block.times, block.reports, times, dropped
                )
                self._outbox.add(results, payload.first_tick + block.end)
                # A round's last block waits for a pause in the handshake, if one is long enough.
                if (
                    not block.reports
                    or sum(data.nbytes for data in signals.values()) > _PAUSE_BYTES
                ):
                    send_if_due()
            tick = payload.first_tick + round.symbols
        self._outbox.send_all(turn)
