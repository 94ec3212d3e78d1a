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
from wncs.emulator.coordinator.launcher_process import Launcher, describe_exit
from wncs.emulator.coordinator.liveness import LivenessMonitor
from wncs.emulator.coordinator.node_registry import NodeRegistry, Occupant, Seat
from wncs.emulator.coordinator.router import Peer, Router
from wncs.emulator.node.coordinator_connection import SYMBOL, beat_interval_s
from wncs.emulator.results.recorder import Recorder
from wncs.emulator.scenario import resolve
from wncs.emulator.support.errors import RunError
from wncs.emulator.support.interrupts import Interrupts
from wncs.protocol.wire import (
    CONTROLLER,
    COORDINATOR,
    MALFORMED_BODY,
    PLANT,
    BadMessageError,
    Message,
    same_run,
    unpack,
)

_LOOK_EVERY_S = 0.1
_MOST_NOTICES = 20


class Network:
    def __init__(
        self,
        registry: NodeRegistry,
        admission: Admission,
        switchboard: Router,
        launcher: Launcher | None,
        recorder: Recorder,
        interrupts: Interrupts,
    ) -> None:
        self.registry, self.switchboard, self.first_turn = (
            registry,
            switchboard,
            admission.first_turn,
        )
        self._admission, self._launcher = admission, launcher
        self._recorder, self._interrupts = recorder, interrupts
        timeout_s = recorder.scenario.run.node_timeout_s
        self.watch = LivenessMonitor(timeout_s)
        self.has_begun = False
        self.kills_lost_nodes = False
        self.changes = 0  # rises whenever a node is seated or lost
        self.on_records: Callable[[Seat, Message], None] = lambda seat, message: None
        self.on_injection: Callable[[Message], object] = lambda message: None
        self.on_failure: Callable[[str, int | None], None] = lambda text, round_index: None
        self.on_loss: Callable[[Seat], None] = lambda seat: None
        self._beat_every_s = beat_interval_s(timeout_s)
        self._next_look_s = self._next_beat_s = 0.0
        self._noticed: set[str] = set()

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        loop = asyncio.get_running_loop()
        if self._launcher:
            loop.add_reader(self._launcher, self._look_now)
        try:
            with self.switchboard.listening():
                yield
        finally:
            if self._launcher:
                loop.remove_reader(self._launcher)

    async def until(self, condition: Callable[[], bool]) -> None:
        """Serve the network until the condition holds."""
        while True:
            self._interrupts.check()
            self._drain()
            if time.monotonic() >= self._next_look_s:
                self._look()
            if condition():
                return
            await self.switchboard.wait(min(_LOOK_EVERY_S, self._beat_every_s))

    def tell(self, seat: Seat, kind: str, turn: int, tick: int, body: object) -> None:
        if seat.occupant:
            message = Message(kind, seat.process.roles[0], seat.process.group, turn, tick, body)
            self.switchboard.send(seat.occupant.peer, message)

    def notice_once(self, text: str) -> None:
        if text not in self._noticed and len(self._noticed) < _MOST_NOTICES:
            self._noticed.add(text)
            self._recorder.notice(text)

    def end(self, status: str, error: str | None) -> None:
        for seat in self.registry.seats:
            self.tell(seat, "end", self.first_turn, 0, {"status": status, "error": error})
            self._recorder.dropped_messages += seat.occupant.dropped if seat.occupant else 0

    def _receive(self, peer: Peer, data: bytes) -> None:
        message = unpack(data)
        seat = self.registry.by_peer.get(peer)
        if message.kind == "hello":
            self._admission.greet(peer, message.body)
        elif message.kind == "enquiry":
            seated = Peer(peer.router, message.body) in self.registry.by_peer
            self.switchboard.send(peer, Message("seated" if seated else "dismissed", "node"))
        elif message.kind == "inject":
            answer = Message("injected", "client", body=self.on_injection(message))
            self.switchboard.send(peer, answer)
        elif seat is None or seat.occupant is None:
            if message.kind == "beat":  # from a node that was given up, or of an earlier run
                self.switchboard.send(peer, Message("dismissed", "node", turn=message.turn))
            elif not same_run(message.turn, self.first_turn):
                raise BadMessageError("from a stranger")
        else:
            seat.occupant.heard_s = time.monotonic()
            if message.to != COORDINATOR:
                if receiver := self.registry.by_address[message.destination].occupant:
                    self.switchboard.forward(receiver.peer, data)
            elif whole := seat.occupant.parts.add(message):
                self._hear(seat, seat.occupant, whole)

    def _hear(self, seat: Seat, occupant: Occupant, message: Message) -> None:
        if message.kind == "beat":
            self.watch.hear_beat(occupant, message.body)
            if CONTROLLER in seat.process.roles and self.has_begun and message.body:
                self._recorder.progress(max(0, int(message.body[SYMBOL])))
        elif message.kind in ("signals", "firings", "report"):
            self.watch.progressed_s = occupant.pulsed_s = occupant.heard_s
            if message.kind == "report":
                occupant.dropped = max(occupant.dropped, int(message.body.get("dropped", 0)))
            self.on_records(seat, message)
        elif message.kind == "ready" and not occupant.ready:
            self._seat(seat, occupant, message.body or {})
        elif message.kind == "failure":
            self.on_failure(str(message.body["text"]), message.body.get("round"))
        else:
            raise BadMessageError("an unknown kind")

    def _seat(self, seat: Seat, occupant: Occupant, body: dict[str, object]) -> None:
        endpoint, refusals = body.get("endpoint"), body.get("refusals")
        occupant.endpoint = endpoint if isinstance(endpoint, str) else None
        occupant.ready, occupant.pulsed_s = True, occupant.heard_s
        self.changes += 1
        for role in seat.process.roles:
            self._recorder.node_joined(role, seat.members, occupant.hello.host, occupant.hello.pid)
        for text in refusals if isinstance(refusals, tuple) else ():
            self.notice_once(str(text))

    def _look_now(self) -> None:
        self._next_look_s = 0.0
        self.switchboard.wake()

    def _look(self) -> None:
        now_s = time.monotonic()
        self._next_look_s = now_s + min(_LOOK_EVERY_S, self._beat_every_s) * 0.9
        if self._launcher:
            self._read_launcher(self._launcher)
        for seat, cause in self.watch.losses(self.registry.seats):
            self._lose(seat, cause)
        self._admission.review_claims()
        while self._admission.refusals:
            self.notice_once(self._admission.refusals.pop())
        while self.switchboard.turned_away:
            address = self.switchboard.turned_away.pop()
            self.notice_once(f"a node at {address} was turned away: its key is not allowed")
        if now_s >= self._next_beat_s:
            self._next_beat_s = now_s + self._beat_every_s
            for seat in self.registry.seats:
                self.tell(seat, "beat", self.first_turn, self._recorder.tick, None)

    def _read_launcher(self, launcher: Launcher) -> None:
        for report in launcher.reports():
            if "error" in report:
                raise RunError(report["error"])
            seat = launcher.seats[report["index"]]
            was_seated, seat.child = seat.is_child, report.get("pid")
            if "status" in report and (was_seated or not self.has_begun):
                self._drain()  # it may have said why
                self._lose(seat, describe_exit(report["status"]))
        if launcher.has_ended:
            raise RunError("the process that launches the run's nodes has died, and they with it")

    def _drain(self) -> None:
        for peer, data in self.switchboard.received():
            try:
                self._receive(peer, data)
            except MALFORMED_BODY:
                self._recorder.dropped_messages += 1

    def _lose(self, seat: Seat, cause: str) -> None:
        if self.kills_lost_nodes and seat.is_child and seat.child:
            with contextlib.suppress(ProcessLookupError):
                os.kill(seat.child, signal.SIGKILL)
        was_ready = seat.is_ready
        if occupant := seat.occupant:
            del self.registry.by_peer[occupant.peer]
            self._recorder.dropped_messages += occupant.dropped
        seat.occupant, seat.was_lost = None, True
        if self.has_begun and not was_ready:
            return
        self.changes += 1
        for role in seat.process.roles:
            lost = self._recorder.node_event("node_lost", role, seat.members)
            self._recorder.note(lost | {"cause": cause})
        text = (
            f"{seat.title} was lost{'' if self.has_begun else ' while nodes were joining'}: {cause}"
        )
        fatal = self._recorder.scenario.run.on_node_loss == "fail" or not self.has_begun
        if fatal or seat.is_hub or not self.registry.online_groups():
            raise RunError(text)
        self._recorder.notice(f"{text}. The other plants go on{self._how_to_rejoin(seat)}")
        self.on_loss(seat)

    def _how_to_rejoin(self, seat: Seat) -> str:
        place = self.switchboard.address if seat.external else self._recorder.folder
        if place is None:
            return ""
        name = self._recorder.names[seat.members[0]]
        name = f"#{seat.process.group + 1}" if name.startswith("#") else name
        words = ["wncs", "node", seat.process.roles[0], "--plant", name, "--join", str(place)]
        words += ["--key", "node.key"] * (seat.external and self.switchboard.uses_keys)
        plants = resolve(self._recorder.scenario).plants[seat.members.start : seat.members.stop]
        words += ["--allow-plugins"] * (
            PLANT in seat.process.roles and any(p.dynamics for p in plants)
        )
        return f"; bring it back with: {shlex.join(words)}"
