"""The one socket on which a node receives, so that its loop blocks in a single call."""

from __future__ import annotations

import time
from collections.abc import Collection, Mapping

import zmq
from msgpack import unpackb

from wncs.emulator.node.coordinator_connection import (
    DROPPED,
    HUNG_UP,
    PROGRESS,
    PULSE,
    SYMBOL,
    CoordinatorConnection,
    CutOffError,
)
from wncs.emulator.transport.parts import Parts
from wncs.emulator.transport.sockets import Socket
from wncs.protocol.wire import MALFORMED_BODY, BadMessageError, Message, same_run, unpack

_MOST_EARLY_MESSAGES = 1 << 15
_LAST_WORDS_MS = 200


class NewOrders(Exception):
    """The coordinator has ordered a round, a rest or the end. That ends what the node was at."""

    def __init__(self, message: Message) -> None:
        self.message = message


class Inbox:
    def __init__(
        self, socket: Socket, coordinator: CoordinatorConnection, roles: Collection[str], turn: int
    ) -> None:
        self.socket, self.turn = socket, turn
        self.first_tick = 0
        self._roles, self._coordinator, self._vitals = roles, coordinator, coordinator.vitals
        self._parts = Parts()
        self._early: list[Message] = []  # from peers that got their orders before this node
        self._handled = 0
        self._recv = socket.recv

    def drop(self) -> None:
        self._vitals[DROPPED] += 1

    def message(self) -> Message:
        """The next message of the current turn."""
        self._early = [message for message in self._early if message.turn >= self.turn]
        for index, early in enumerate(self._early):
            if early.turn == self.turn:
                return self._early.pop(index)
        while True:
            if message := self._sift(self._receive()):
                self._handled += 1
                self._vitals[PROGRESS] = self._handled
                return message

    def await_orders(self) -> Message:
        try:
            while True:
                self._sift(self._receive())
        except NewOrders as orders:
            return orders.message

    def frames(self, kind: str, tick: int, frames: Mapping[int, memoryview]) -> None:
        """Fill each group's frame from its message for this slot. This is the hot path."""
        missing = len(frames)
        while missing:
            try:
                data = self._recv()
            except zmq.Again:
                self._coordinator.confirm_seat()
                continue
            try:
                got_kind, _, group, turn, got_tick, body = unpackb(data, max_array_len=6)
                if got_tick == tick and turn == self.turn and got_kind == kind:
                    frames[group][:] = body
                    missing -= 1
                    continue
            except Exception:  # whatever it is, the careful path below deals with it
                pass
            self._note(tick, data)

    def idle_until(self, deadline_ns: int, tick: int) -> None:
        """Stay responsive through a long wait, and return a millisecond or two before its end."""
        while (left_ms := (deadline_ns - time.monotonic_ns()) // 1_000_000 - 1) > 0:
            if self.socket.poll(min(left_ms, 1000)):
                self._handled += 1  # waiting for the schedule is no stall
                self._note(tick, self._receive())

    def _note(self, tick: int, data: bytes) -> None:
        self._vitals[PROGRESS], self._vitals[SYMBOL] = self._handled + tick, tick - self.first_tick
        if self._sift(data):
            self.drop()

    def _receive(self) -> bytes:
        while True:
            try:
                return self._recv()
            except zmq.Again:
                self._coordinator.confirm_seat()

    def _sift(self, data: bytes) -> Message | None:
        """Deal with all but a peer's message of the current turn, which is returned."""
        self._vitals[PULSE] += 1
        if not data and self._vitals[HUNG_UP]:
            while self.socket.poll(_LAST_WORDS_MS):  # its `end` may be just behind
                self._sift(self._receive() or b"\0")
            raise CutOffError
        try:
            message = unpack(data)
            if not same_run(message.turn, self.turn):
                raise BadMessageError("of another run")
            whole = self._parts.add(message)
        except MALFORMED_BODY:
            self.drop()
            return None
        return whole and self._sort(whole)

    def _sort(self, message: Message) -> Message | None:
        if message.kind in ("round", "rest", "end"):
            self._vitals[SYMBOL] = 0
            raise NewOrders(message)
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
