"""The live network as the coordinator sees it: who is in it, and what they send."""

from __future__ import annotations

import asyncio
import contextlib
import os
import shlex
import signal
import time
from collections.abc import Callable, Iterator

from wncs.emulator.coordinator.admission import Admission
from wncs.emulator.coordinator.external_plants import ExternalPlants
from wncs.emulator.coordinator.injection import InjectionRequest
from wncs.emulator.coordinator.launcher_process import Launcher, describe_exit
from wncs.emulator.coordinator.liveness import LivenessMonitor
from wncs.emulator.coordinator.node_registry import JoinedNode, NodeEntry, NodeRegistry
from wncs.emulator.coordinator.router import Peer, Router
from wncs.emulator.coordinator.shared_memory import SharedMemory
from wncs.emulator.node.coordinator_connection import heartbeat_interval_s
from wncs.emulator.node.launcher import Compiling, Exited, Failed, Started
from wncs.emulator.node.messages import (
    ActuatorNodeReport,
    Ending,
    Failure,
    HeartbeatCounters,
    Ready,
)
from wncs.emulator.results.collector import Results
from wncs.emulator.results.recorder import Recorder
from wncs.emulator.scenario import resolve
from wncs.emulator.support.errors import RunError
from wncs.emulator.support.interrupts import Interrupts
from wncs.protocol.wire import (
    CONTROLLER,
    COORDINATOR,
    PLANT,
    BadMessageError,
    Message,
    read_body,
    same_run,
    unpack,
)

LOOK_EVERY_S = 0.1
_MOST_NOTICES = 20


class Network:
    """Reads the nodes' messages, and calls the `on_…` functions that the round scheduler sets."""

    def __init__(
        self,
        registry: NodeRegistry,
        admission: Admission,
        router: Router,
        launcher: Launcher | None,
        memory: SharedMemory | None,
        recorder: Recorder,
        interrupts: Interrupts,
    ) -> None:
        self.registry, self.router, self.first_turn = registry, router, admission.first_turn
        self._admission, self._launcher, self._memory = admission, launcher, memory
        self._recorder, self._interrupts = recorder, interrupts
        timeout_s = recorder.scenario.run.node_timeout_s
        self.liveness = LivenessMonitor(timeout_s)
        self.external_plants = ExternalPlants(recorder.settings, registry, self.tell, self._lose)
        self.has_begun = self.is_compiling = False
        self.changes = 0  # rises whenever a node joins or is lost
        self.on_results: Callable[[NodeEntry, int, Results | ActuatorNodeReport], None]
        self.on_injection: Callable[[InjectionRequest], object]
        self.on_failure: Callable[[int, Failure], None]
        self.on_progress: Callable[[int], None]
        self.played_rounds: Callable[[], int]
        self.longest_wait_s = LOOK_EVERY_S  # before `until` tests its condition again
        self.on_loss: Callable[[NodeEntry], None]
        self._heartbeat_every_s = heartbeat_interval_s(timeout_s)
        self._next_look_s = self._next_heartbeat_s = 0.0
        self._noticed: set[str] = set()

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        loop = asyncio.get_running_loop()
        with contextlib.ExitStack() as readers:
            if self._launcher:
                loop.add_reader(self._launcher, self._look_now)
                readers.callback(loop.remove_reader, self._launcher)
            if self._memory:
                loop.add_reader(self._memory.listener, self._memory.send_descriptors)
                readers.callback(loop.remove_reader, self._memory.listener)
            with self.router.listening():
                yield

    async def until(self, condition: Callable[[], bool]) -> None:
        """Serve the network until the condition holds."""
        while True:
            self._interrupts.check()
            self._drain()
            if time.monotonic() >= self._next_look_s:
                self._look()
            if condition():
                return
            await self.router.wait(min(self.longest_wait_s, self._heartbeat_every_s))

    def tell(self, entry: NodeEntry, kind: str, turn: int, tick: int, body: object) -> None:
        if entry.node:
            message = Message(kind, entry.process.roles[0], entry.process.group, turn, tick, body)
            self.router.send(entry.node.peer, message)

    def notice_once(self, text: str) -> None:
        if text not in self._noticed and len(self._noticed) < _MOST_NOTICES:
            self._noticed.add(text)
            self._recorder.notice(text)

    def end(self, status: str, error: str | None) -> None:
        for entry in self.registry.entries:
            self.tell(entry, "end", self.first_turn, 0, Ending(status, error))
            self._recorder.dropped_messages += entry.node.dropped if entry.node else 0

    def _receive(self, peer: Peer, data: bytes) -> None:
        message = unpack(data)
        entry = self.registry.by_peer.get(peer)
        if message.kind == "hello":
            self._admission.greet(peer, message)
            self._take_external_plants()
        elif message.kind == "enquiry":
            is_member = Peer(peer.socket, read_body(message, bytes)) in self.registry.by_peer
            self.router.send(peer, Message("seated" if is_member else "dismissed", "node"))
        elif message.kind == "inject":
            answer = self.on_injection(read_body(message, InjectionRequest))
            self.router.send(peer, Message("injected", "client", body=answer))
        elif entry is None or entry.node is None:
            if message.kind == "beat":  # from a node that was given up, or of an earlier run
                self.router.send(peer, Message("dismissed", "node", turn=message.turn))
            elif not same_run(message.turn, self.first_turn):
                raise BadMessageError("from a stranger")
        else:
            entry.node.heard_s = time.monotonic()
            if entry.is_external_plant:
                self.external_plants.hear_plant(entry, entry.node, message)
            elif message.to != COORDINATOR:
                if message.destination not in self.registry.by_address:
                    raise BadMessageError("for no node")
                if receiver := self.registry.by_address[message.destination].node:
                    self.router.forward(receiver.peer, data)
            elif whole := entry.node.parts.add(message):
                self._hear(entry, entry.node, whole)

    def _hear(self, entry: NodeEntry, node: JoinedNode, message: Message) -> None:
        match message.kind:
            case "beat":
                counters = None if message.body is None else read_body(message, HeartbeatCounters)
                self.liveness.hear_heartbeat(node, counters)
                if CONTROLLER in entry.process.roles and counters:
                    self.on_progress(counters.symbol)
            case "results":
                for results in read_body(message, list[Results]):
                    self._take_results(entry, node, message.turn, results)
            case "report":
                report = read_body(message, ActuatorNodeReport)
                self._take_results(entry, node, message.turn, report)
            case "ready" if not node.ready:
                self._take_ready(
                    entry, node, read_body(message, Ready) if message.body else Ready()
                )
            case "external":
                self.external_plants.hear_node(entry, message)
            case "failure":
                if (failure := read_body(message, Failure)).is_loss:
                    self._lose(entry, failure.text)
                else:
                    self.on_failure(message.turn, failure)
            case _:
                raise BadMessageError("an unknown kind")

    def _take_results(
        self, entry: NodeEntry, node: JoinedNode, turn: int, body: Results | ActuatorNodeReport
    ) -> None:
        self.liveness.progressed_s = node.active_s = node.heard_s
        node.dropped = max(node.dropped, body.dropped)
        self.on_results(entry, turn, body)

    def _take_external_plants(self) -> None:
        """Mark external plants as ready once welcomed, since they have no roles to build."""
        for entry in self.registry.external_plants.values():
            if entry.node and not entry.node.ready:
                self._take_ready(entry, entry.node, Ready())

    def _take_ready(self, entry: NodeEntry, node: JoinedNode, ready: Ready) -> None:
        node.endpoint, node.ready, node.active_s = ready.endpoint, True, node.heard_s
        self.changes += 1
        self._recorder.has_foreign_node |= not (node.hello.release or entry.is_external_plant)
        for role in () if entry.is_proxy else entry.process.roles:
            host, pid = node.hello.host or "", node.hello.pid or 0
            is_external, round = entry.is_external_plant, self.played_rounds()
            self._recorder.node_joined(role, entry.members, host, pid, is_external, round)
        for text in ready.refusals:
            self.notice_once(text)

    def _look_now(self) -> None:
        self._next_look_s = 0.0
        self.router.wake()

    def _look(self) -> None:
        now_s = time.monotonic()
        self._next_look_s = now_s + min(LOOK_EVERY_S, self._heartbeat_every_s) * 0.9
        if self._launcher:
            self._read_launcher(self._launcher)
        # This comes first, so that a replacement does not play the round in which its predecessor
        # was lost.
        self._take_external_plants()
        for entry, cause in self.liveness.losses(self.registry.entries):
            self._lose(entry, cause)
        self._admission.review_claims()
        while self._admission.refusals:
            self.notice_once(self._admission.refusals.pop())
        while self.router.turned_away:
            address = self.router.turned_away.pop()
            self.notice_once(f"a node at {address} was turned away: its key is not allowed")
        if now_s >= self._next_heartbeat_s:
            self._next_heartbeat_s = now_s + self._heartbeat_every_s
            for entry in self.registry.entries:
                self.tell(entry, "beat", self.first_turn, self._recorder.tick, None)

    def _read_launcher(self, launcher: Launcher) -> None:
        for report in launcher.reports():
            match report:
                case Failed(text):
                    raise RunError(text)
                case Compiling():
                    self.is_compiling = True
                    self._recorder.announce_compiling()
                case Started(index, pid):
                    launcher.entries[index].child = pid
                case Exited(index, status):
                    entry = launcher.entries[index]
                    had_joined, entry.child = entry.is_child, None
                    if had_joined or not self.has_begun:
                        self._drain()  # the node may have sent the cause
                        self._lose(entry, describe_exit(status))
        if launcher.has_ended:
            raise RunError("the process that launches the run's nodes has died, and they with it")

    def _drain(self) -> None:
        for peer, data in self.router.received():
            try:
                self._receive(peer, data)
            except BadMessageError:
                self._recorder.dropped_messages += 1

    def _lose(self, entry: NodeEntry, cause: str) -> None:
        if self._memory and entry.is_child and entry.child:  # a frozen one could wake and write
            with contextlib.suppress(ProcessLookupError):
                os.kill(entry.child, signal.SIGKILL)
        was_ready = entry.is_ready
        when = "" if self.has_begun else " while nodes were joining"
        text = f"{entry.title} was lost{when}: {cause}"
        if entry.is_external_plant:
            self.tell(entry, "end", self.first_turn, 0, Ending("failed", text))
            self.external_plants.forget(entry)
        if node := entry.node:
            del self.registry.by_peer[node.peer]
            self._recorder.dropped_messages += node.dropped
        entry.node, entry.was_lost = None, True
        if self.has_begun and not was_ready:
            return
        self.changes += 1
        round = self.played_rounds()
        for role in entry.process.roles:
            self._recorder.node_lost(role, entry.members, entry.is_external_plant, cause, round)
        fatal = self._recorder.scenario.run.on_node_loss == "fail" or not self.has_begun
        if fatal or entry.is_hub or not self.registry.online_groups():
            raise RunError(text)
        self._recorder.notice(f"{text}. The other plants go on{self._how_to_rejoin(entry)}")
        self.on_loss(entry)

    def _how_to_rejoin(self, entry: NodeEntry) -> str:
        if entry.is_external_plant:
            return "; start it again to bring it back"
        place = self.router.address if entry.external else self._recorder.folder
        if place is None:
            return ""
        name = self._recorder.names[entry.members[0]]
        name = f"#{entry.process.group + 1}" if name.startswith("#") else name
        words = ["wncs", "node", entry.process.roles[0], "--plant", name, "--join", str(place)]
        words += ["--key", "node.key"] * (entry.external and self.router.uses_keys)
        plants = resolve(self._recorder.scenario).plants[entry.members.start : entry.members.stop]
        words += ["--allow-plugins"] * (
            PLANT in entry.process.roles
            and any(p.fmu or (p.dynamics and not p.external) for p in plants)
        )
        return f"; bring it back with: {shlex.join(words)}"
