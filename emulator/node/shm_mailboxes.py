"""The handshake's messages through shared memory, in pieces where a mailbox is too small."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from wncs.emulator.node.shm_layout import HandshakeMailbox, SharedMemoryLayout, first_token
from wncs.emulator.node.shm_link import ShmLink, Words, await_any, publish
from wncs.emulator.runtime.compiler import compile_kernel
from wncs.protocol.wire import Address

_LENGTH, _REMAINING, _DATA = 1, 2, 3  # words after a mailbox's token


def compile_waits() -> tuple[Callable[..., int], Callable[..., None]]:
    return (
        compile_kernel(await_any, (ShmLink, Words, Words)),
        compile_kernel(publish, (ShmLink, int, int)),
    )


class Mailboxes:
    def __init__(self, layout: SharedMemoryLayout, words: Words) -> None:
        self._inboxes = layout.inboxes
        self._outboxes = {(role, group): mailbox for role, group, mailbox in layout.outboxes}
        self._inbox_places = np.array([inbox.at for inbox in layout.inboxes], np.int64)
        self._words, self._bytes = words.data, words.view(np.uint8).data
        self._await_any, self._publish = compile_waits()

    def open_turn(self, link: ShmLink, turn: int) -> None:
        """Pieces are counted afresh in each turn, so those of a broken one are never read."""
        self._link, self._no_token = link, first_token(turn)
        self._awaited = np.full(len(self._inboxes), self._no_token + 1)
        self._last_sent = dict.fromkeys(self._outboxes.values(), self._no_token)

    def send(self, receiver: Address, data: bytes) -> None:
        mailbox = self._outboxes[receiver]
        for start in range(0, len(data), mailbox.capacity_bytes):
            piece = data[start : start + mailbox.capacity_bytes]
            self._write(mailbox, piece, len(data) - start - len(piece))

    def receive(self) -> bytes:
        index = self._await_any(self._link, self._inbox_places, self._awaited)
        data, remaining = self._read(index)
        while remaining:
            own = slice(index, index + 1)
            self._await_any(self._link, self._inbox_places[own], self._awaited[own])
            piece, remaining = self._read(index)
            data += piece
        return data

    def _write(self, mailbox: HandshakeMailbox, piece: bytes, remaining: int) -> None:
        at, token = mailbox.at, self._last_sent[mailbox]
        if token != self._no_token:
            self._await_any(self._link, np.array([mailbox.taken_at]), np.array([token]))
        self._words[at + _LENGTH], self._words[at + _REMAINING] = len(piece), remaining
        self._bytes[8 * (at + _DATA) : 8 * (at + _DATA) + len(piece)] = piece
        self._last_sent[mailbox] = token + 1
        self._publish(self._link, at, token + 1)

    def _read(self, index: int) -> tuple[bytes, int]:
        at, taken_at, _ = self._inboxes[index]
        start, token = 8 * (at + _DATA), int(self._awaited[index])
        piece = bytes(self._bytes[start : start + self._words[at + _LENGTH]])
        remaining = self._words[at + _REMAINING]
        self._publish(self._link, taken_at, token)
        self._awaited[index] = token + 1
        return piece, remaining
