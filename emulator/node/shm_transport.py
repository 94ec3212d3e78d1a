"""The `shm` engine: the handshake and every slot go through shared memory.

The nodes go from round to round by themselves, so the coordinator is never in their way.
"""

from __future__ import annotations

import contextlib
import itertools
import mmap
import os
import socket
import time
from collections.abc import Callable, Collection, Iterator

import numpy as np

from wncs.emulator.node.coordinator_connection import Heartbeat
from wncs.emulator.node.frame_messages import FrameMessages
from wncs.emulator.node.inbox import Inbox
from wncs.emulator.node.messages import RoundCommand
from wncs.emulator.node.shm_layout import (
    END_ROUND,
    END_UNDECIDED,
    FIRST_VALID_TURN,
    RECORDED_ROUNDS,
    SHORTEST_SLEEPING_SLOT_NS,
    HandshakeMailbox,
    Semaphore,
    SharedMemoryLayout,
    first_token,
    memory_fence,
)
from wncs.emulator.node.shm_link import (
    HopRoutes,
    LinkState,
    Route,
    ShmLink,
    Words,
    check_round_goes_on,
)
from wncs.emulator.results.journal import JournalWriter
from wncs.emulator.runtime.compiled_loop import compiled_loop
from wncs.emulator.runtime.symbol_loop import Blocks
from wncs.emulator.support.errors import RunError
from wncs.protocol.hops import SENSE, hop_into
from wncs.protocol.kernels.records import Form, Records
from wncs.protocol.radio.messages import HandshakeMessage, pack_in_memory, unpack_from_memory
from wncs.protocol.wire import Address, BadMessageError, destination

_LENGTH, _REMAINING, _DATA = 1, 2, 3  # words after a mailbox's token
_LOOK_EVERY_NS = 20_000_000
_SPINS = 20_000  # some milliseconds
_PIECE_WAIT_S = 50e-6
_DESCRIPTOR_WAIT_S = 60.0
_LOOK_EVERY_S = 0.1
_LOOKS_IN_A_SLOT = 32


class Mailboxes:
    """A waiting process spins, or sleeps on its semaphore so that another can use its core."""

    def __init__(self, layout: SharedMemoryLayout, words: Words, check: Callable[[], None]) -> None:
        """`check` raises an error if the round has been given up."""
        self._inboxes, self._check = layout.inboxes, check
        self._outboxes = {
            (role, group): (mailbox, Semaphore(words.ctypes.data, mailbox.semaphore_at))
            for role, group, mailbox in layout.outboxes
        }
        self._semaphore = Semaphore(words.ctypes.data, layout.semaphore_at)
        self._words, self._bytes = words.data, words.view("B").data

    def open_turn(self, turn: int, spins: bool = False) -> None:
        """Pieces are counted afresh in each turn, so those of a broken one are never read."""
        self._no_token, self._spins = first_token(turn), _SPINS * spins
        self._awaited = dict.fromkeys(self._inboxes, self._no_token + 1)
        self._last_sent = dict.fromkeys(self._outboxes, self._no_token)

    def send(self, receiver: Address, data: bytes) -> None:
        (at, taken_at, capacity, _), semaphore = self._outboxes[receiver]
        words, token = self._words, self._last_sent[receiver]
        for start in range(0, len(data), capacity):
            while token not in (self._no_token, words[taken_at]):
                self._check()
                time.sleep(_PIECE_WAIT_S)
            piece = data[start : start + capacity]
            words[at + _LENGTH], words[at + _REMAINING] = len(piece), len(data) - start - len(piece)
            self._bytes[8 * (at + _DATA) : 8 * (at + _DATA) + len(piece)] = piece
            memory_fence()
            words[at] = self._last_sent[receiver] = token = token + 1
            semaphore.post()

    def receive(self) -> bytes:
        inbox = self._await_piece(self._inboxes)
        data, remaining = self._read(inbox)
        while remaining:
            piece, remaining = self._read(self._await_piece([inbox]))
            data += piece
        return data

    def _await_piece(self, inboxes: list[HandshakeMailbox]) -> HandshakeMailbox:
        spins = self._spins
        while True:
            while self._semaphore.try_wait():  # the tokens tell what came, so posts do not add up
                pass
            for inbox in inboxes:
                if self._words[inbox.at] == self._awaited[inbox]:
                    return inbox
            if (spins := spins - 1) < 0 and not self._semaphore.wait(_LOOK_EVERY_NS):
                self._check()

    def _read(self, inbox: HandshakeMailbox) -> tuple[bytes, int]:
        words, start = self._words, 8 * (inbox.at + _DATA)
        memory_fence()
        piece = bytes(self._bytes[start : start + words[inbox.at + _LENGTH]])
        remaining = words[inbox.at + _REMAINING]
        memory_fence()
        self._check()  # in a later turn the piece may have been overwritten as it was read
        words[inbox.taken_at] = token = self._awaited[inbox]
        self._awaited[inbox] = token + 1
        return piece, remaining


def compile_for(roles: Collection[str], form: Form) -> None:
    """Load the symbol loop for a process with these roles, or compile it."""
    compiled_loop(ShmLink, roles, form, is_timed=True)


def _open_shared_files(layout: SharedMemoryLayout) -> tuple[mmap.mmap, JournalWriter | None]:
    """The descriptors are passed, since /proc hides those of a process with capabilities."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(_DESCRIPTOR_WAIT_S)
        connection.connect(layout.address)
        descriptors: list[int] = []
        with contextlib.suppress(ConnectionError):
            connection.sendall(b"%d" % layout.place)
            _, descriptors, _, _ = socket.recv_fds(connection, 1, 2)
    if not descriptors:
        raise RunError("the run shares its memory only with its own user; join it as that user")
    memory, *journal = descriptors
    try:
        return mmap.mmap(memory, 0), JournalWriter(*journal) if journal else None
    finally:
        os.close(memory)


class ShmTransport:
    """The `NodeTransport` of a process on `shm`, which may have one, two or all four roles."""

    def __init__(
        self,
        messages: FrameMessages,
        form: Form,
        layout: SharedMemoryLayout,
        inbox: Inbox,
        heartbeats: Records[Heartbeat],
    ) -> None:
        self._messages, self._layout = messages, layout
        self._inbox, self._heartbeats = inbox, heartbeats
        memory, self.journal = _open_shared_files(layout)
        self._words = np.frombuffer(memory, np.int64)
        self._mailboxes = Mailboxes(layout, self._words, self._check_round_goes_on)
        self._word_view, self._heartbeat = self._words.data, heartbeats.records[0]
        self._next_look_s = 0.0
        self._states = Records(LinkState, 1)
        self._state = self._states.records[0]
        self._play_slots = compiled_loop(ShmLink, messages.roles, form, is_timed=True)

    def rounds(self, turn: int, command: RoundCommand) -> Iterator[tuple[int, int]]:
        words, self._state.turn = self._word_view, turn
        is_slow = command.period_ns >= SHORTEST_SLEEPING_SLOT_NS
        self._state.has_own_core = self._layout.has_own_core and not is_slow
        self._state.sleep_us = is_slow * min(1000, int(command.period_ns / 1e3 / _LOOKS_IN_A_SLOT))
        self._link = self._new_link(command.online)
        self._mailboxes.open_turn(turn, self._layout.spins_in_handshakes and not is_slow)
        for number in itertools.count(command.round):
            # The coordinator stores END_UNDECIDED and then reads this, so one sees the other.
            words[self._layout.opened_round_at] = number
            memory_fence()
            while (end := words[END_ROUND]) == END_UNDECIDED:
                self._inbox.take_waiting()
                os.sched_yield()
            if number >= min(end, command.round + command.count):
                return
            # The last sample of a round may have the same tick as the first of the next.
            self._state.token_of_tick_0 = first_token(turn) + number + 1
            # Every node wrote all earlier rounds before it played the payload that has just ended.
            settled = max(command.round, number - 1) if self.journal else words[RECORDED_ROUNDS]
            yield number, min(number, settled)

    def note_written(self, rounds: int, tick: int) -> None:
        """The journal has so many rounds, of which the last ended at this tick."""
        at = self._layout.written_rounds_at
        self._word_view[at + 1 + rounds % 2] = tick
        memory_fence()
        self._word_view[at] = first_token(self._state.turn) + rounds

    def send(self, message: HandshakeMessage) -> None:
        self._mailboxes.send(destination(message.to, message.group), pack_in_memory(message))

    def receive(self) -> HandshakeMessage:
        return unpack_from_memory(self._mailboxes.receive())

    def drop(self, error: BadMessageError) -> None:
        raise error  # only the run's own nodes write to its memory

    def play(self, blocks: Blocks, start: int, end: int, opens_round: bool) -> None:
        if blocks.clock:
            self._state.first_tick = blocks.first_tick - blocks.clock.first
        self._play_slots(self._link, *blocks, start, end, opens_round)
        if (now_s := time.monotonic()) > self._next_look_s:  # heartbeats would fill the socket
            self._next_look_s = now_s + _LOOK_EVERY_S
            self._inbox.take_waiting()

    def _check_round_goes_on(self) -> None:
        check_round_goes_on(self._heartbeat, self._word_view[FIRST_VALID_TURN], self._state.turn)

    def _new_link(self, online: tuple[int, ...]) -> ShmLink:
        messages, mailboxes = self._messages, self._layout.frame_mailboxes
        hops, mailboxes_at, places = Records(HopRoutes, len(mailboxes)), [], list[Words]()
        for hop, own in enumerate(hops.records):
            first = len(places)
            if hop in (*messages.incoming, *messages.outgoing):
                by_group = messages.places(hop, online)
                mailboxes_at += [mailboxes[hop][group] for group in by_group]
                places += by_group.values()
            if hop in messages.incoming:
                own.first_in, own.end_in = first, len(places)
                if len(messages.roles) == len(mailboxes[SENSE]) == 1:
                    upstream = hop_into(messages.frames.hops[hop].sender)
                    self._state.upstream_at = mailboxes[upstream][0]
            else:
                own.first_out, own.end_out = first, len(places)
        routes, first_place = Records(Route, len(places)), 0
        for route, at, each in zip(routes.records, mailboxes_at, places, strict=True):
            route.mailbox_at, route.first_place, route.n_values = at, first_place, len(each)
            first_place += len(each)
        return ShmLink(
            words=self._words,
            values=self._words.view(np.float64),
            frames=messages.frames.values,
            places=np.concatenate([np.zeros(0, np.int64), *places]).astype(np.uint64),
            routes=routes.for_block,
            hops=hops.for_block,
            states=self._states.for_block,
            heartbeats=self._heartbeats.for_block,
        )
