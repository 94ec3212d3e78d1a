"""The one socket on which a node receives, so that its loop blocks in a single call."""

from __future__ import annotations

import time
from collections.abc import Collection, Mapping

import msgspec
import zmq

from wncs.emulator.node.coordinator_connection import CoordinatorConnection, CutOffError
from wncs.emulator.node.messages import Ending, Rest, RoundCommand
from wncs.emulator.transport.parts import Parts
from wncs.emulator.transport.sockets import Socket, has_input
from wncs.protocol.wire import BadMessageError, Message, read_body, same_run, unpack

Command = RoundCommand | Rest | Ending

_COMMANDS: dict[str, type[Command]] = {"round": RoundCommand, "rest": Rest, "end": Ending}
_read_frame = msgspec.msgpack.Decoder(tuple[str, str, int, int, int, bytes]).decode
_MOST_EARLY_MESSAGES = 1 << 15
_LAST_MESSAGE_WAIT_MS = 200


class NewCommand(Exception):
    """The coordinator has commanded a round, a rest or the end, which ends the present work."""

    def __init__(self, body: Command, turn: int, tick: int) -> None:
        self.body, self.turn, self.tick = body, turn, tick


class Inbox:
    """Sorts messages by their turn. Any wait ends with NewCommand when a command comes."""

    def __init__(
        self, socket: Socket, coordinator: CoordinatorConnection, roles: Collection[str], turn: int
    ) -> None:
        self.socket, self.turn = socket, turn
        self.first_tick = 0
        self._roles, self._coordinator, self._heartbeat = roles, coordinator, coordinator.heartbeat
        self._parts = Parts()
        self._early: list[Message] = []  # from peers that got their command before this node
        self._handled = 0
        self._recv = socket.recv

    def drop(self) -> None:
        self._heartbeat.dropped += 1

    def message(self) -> Message:
        """The next message of the current turn."""
        self._early = [message for message in self._early if message.turn >= self.turn]
        for index, early in enumerate(self._early):
            if early.turn == self.turn:
                return self._early.pop(index)
        while True:
            if message := self._classify(self._receive()):
                self._handled += 1
                self._heartbeat.progress = self._handled
                return message

    def await_command(self) -> NewCommand:
        try:
            while True:
                self._classify(self._receive())
        except NewCommand as command:
            return command.with_traceback(None)

    def take_waiting(self) -> None:
        """Deal with what has come, for a node whose peers reach it in another way."""
        while has_input(self.socket):
            if self._classify(self._receive()):
                self.drop()

    def fill_frames(self, kind: str, tick: int, frames: Mapping[int, memoryview]) -> None:
        """Fill each group's frame from its message for this slot. This is the hot path."""
        missing = len(frames)
        while missing:
            data = self._receive()
            try:
                got_kind, _, group, turn, got_tick, body = _read_frame(data)
                if got_tick == tick and turn == self.turn and got_kind == kind:
                    frames[group][:] = body
                    missing -= 1
                    continue
            except (msgspec.DecodeError, KeyError, ValueError):
                pass  # it is no frame, or of another group or length; `_note` sees what it is
            self._note(tick, data)

    def idle_until(self, deadline_ns: int, tick: int) -> None:
        """Stay responsive through a long wait, and return a millisecond or two before its end."""
        while (left_ms := (deadline_ns - time.monotonic_ns()) // 1_000_000 - 1) > 0:
            if self.socket.poll(min(left_ms, 1000)):
                self._handled += 1  # waiting for the schedule is no stall
                self._note(tick, self._receive())

    def _note(self, tick: int, data: bytes) -> None:
        self._heartbeat.progress = self._handled + tick
        self._heartbeat.symbol = tick - self.first_tick
        if self._classify(data):
            self.drop()

    def _receive(self) -> bytes:
        while True:
            try:
                return self._recv()
            except zmq.Again:
                self._coordinator.confirm_membership()

    def _classify(self, data: bytes) -> Message | None:
        """Deal with all but a peer's message of the current turn, which is returned."""
        self._heartbeat.activity += 1
        if not data and self._heartbeat.is_disconnected:
            while self.socket.poll(_LAST_MESSAGE_WAIT_MS):  # an `end` may still arrive
                self._classify(self._receive() or b"\0")
            raise CutOffError
        try:
            message = unpack(data)
            if not same_run(message.turn, self.turn):
                raise BadMessageError("of another run")
            whole = self._parts.add(message)
            return whole and self._sort(whole)
        except BadMessageError:
            self.drop()
            return None

    def _sort(self, message: Message) -> Message | None:
        if message.kind in _COMMANDS:
            body = read_body(message, _COMMANDS[message.kind])
            self._heartbeat.symbol = 0
            raise NewCommand(body, message.turn, message.tick)
        if message.kind == "dismissed":
            raise CutOffError
        if message.kind == "beat" or message.turn < self.turn:
            return None
        if message.to not in self._roles or len(self._early) >= _MOST_EARLY_MESSAGES:
            self.drop()
        elif message.turn > self.turn:
            self._early.append(message)
        else:
            return message
        return None
