"""The handshake's messages through shared memory, in pieces where a mailbox is too small."""

from __future__ import annotations

import time
from collections.abc import Callable

from wncs.emulator.node.shm_layout import (
    HandshakeMailbox,
    SharedMemoryLayout,
    first_token,
    memory_fence,
)
from wncs.emulator.node.shm_link import Words
from wncs.emulator.node.shm_semaphore import Semaphore
from wncs.protocol.wire import Address

_LENGTH, _REMAINING, _DATA = 1, 2, 3  # words after a mailbox's token
_LOOK_EVERY_NS = 20_000_000
_SPINS = 2000
_PIECE_WAIT_S = 50e-6


class Mailboxes:
    """A waiting process sleeps on its semaphore, so that the coordinator can use its core."""

    def __init__(self, layout: SharedMemoryLayout, words: Words, check: Callable[[], None]) -> None:
        """`check` raises an error if the round has been given up."""
        self._inboxes, self._check = layout.inboxes, check
        self._spins = _SPINS * layout.spins_in_handshakes
        self._outboxes = {
            (role, group): (mailbox, Semaphore(words.ctypes.data, mailbox.semaphore_at))
            for role, group, mailbox in layout.outboxes
        }
        self._semaphore = Semaphore(words.ctypes.data, layout.semaphore_at)
        self._words, self._bytes = words.data, words.view("B").data

    def open_turn(self, turn: int) -> None:
        """Pieces are counted afresh in each turn, so those of a broken one are never read."""
        self._no_token = first_token(turn)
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
