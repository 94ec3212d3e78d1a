"""The coordinator's side of the memory that an `shm` run's nodes share.

The memory has no name, so it is gone when the last process that maps it is.
"""

from __future__ import annotations

import contextlib
import ctypes
import mmap
import os
import secrets
import socket
import struct
from collections.abc import Iterable

from wncs.emulator.coordinator.placement import Placement, Process
from wncs.emulator.node.shm_layout import (
    END_ROUND,
    END_UNDECIDED,
    FIRST_VALID_TURN,
    RECORDED_ROUNDS,
    SEMAPHORE_WORDS,
    WORDS_APART,
    HandshakeMailbox,
    Semaphore,
    SharedMemoryLayout,
    first_token,
    memory_fence,
)
from wncs.emulator.plugins.binding import bind
from wncs.emulator.plugins.signatures import signatures_of
from wncs.emulator.results.journal import Journal
from wncs.emulator.support.errors import InputError, WncsError
from wncs.protocol.groups import Groups
from wncs.protocol.hops import HOPS, Hop, Widths, receivers_of
from wncs.protocol.settings import Settings
from wncs.protocol.wire import Address

_HANDSHAKE_MAILBOX_BYTES = 1 << 18  # pages that no message reaches take no memory
_MFD_CLOEXEC = 1
_PLACE_WAIT_S = 2.0  # a node sends it as soon as it has connected
_CREDENTIALS = struct.Struct("iII")  # pid, uid, gid


class SharedMemory:
    """Lays the mailboxes out, and writes the words that tell nodes which rounds to play."""

    def __init__(self, settings: Settings, placement: Placement) -> None:
        self._n_words, self._placement = WORDS_APART, placement
        self.journal: Journal | None = None
        self.journal_files: dict[Process, int] = {}  # the number of the newest file of each
        groups, widths = placement.groups, [Widths.of(plant) for plant in settings.plants]
        self._frame_mailboxes = [
            [self._allot(1 + size) for size in _frame_sizes(hop, widths, groups)] for hop in HOPS
        ]
        self._opened_round_at = {process: self._allot(1) for process in placement.processes}
        self._written_rounds_at = {process: self._allot(3) for process in placement.processes}
        hosts = {(role, each.group): each for each in placement.processes for role in each.roles}
        self._outboxes = {each: dict[Address, HandshakeMailbox]() for each in placement.processes}
        self._inboxes = {each: list[HandshakeMailbox]() for each in placement.processes}
        semaphores_at = self._semaphores_at = {
            each: self._allot(SEMAPHORE_WORDS) for each in placement.processes
        }
        for sender in placement.processes:
            for receiver in receivers_of(sender.roles, sender.group, len(groups)):
                at = self._allot(WORDS_APART + _HANDSHAKE_MAILBOX_BYTES // 8)
                taken_at, semaphore_at = self._allot(1), semaphores_at[hosts[receiver]]
                mailbox = HandshakeMailbox(at, taken_at, _HANDSHAKE_MAILBOX_BYTES, semaphore_at)
                self._outboxes[sender][receiver] = mailbox
                self._inboxes[hosts[receiver]].append(mailbox)
        with contextlib.ExitStack() as resources:
            self._descriptor = _anonymous_file()
            resources.callback(os.close, self._descriptor)
            os.ftruncate(self._descriptor, 8 * self._n_words)
            memory = resources.enter_context(mmap.mmap(self._descriptor, 0))
            self._words = resources.enter_context(memoryview(memory).cast("q"))
            memory_address = ctypes.addressof(ctypes.c_char.from_buffer(memory))
            for at in semaphores_at.values():
                Semaphore(memory_address, at).initialise()
            self._address = f"\0wncs-memory-{secrets.token_hex(12)}"
            self.listener = resources.enter_context(socket.socket(socket.AF_UNIX))
            self.listener.bind(self._address)
            self.listener.listen(socket.SOMAXCONN)
            self.listener.setblocking(False)
            self.close = resources.pop_all().close

    def layout(self, process: Process) -> SharedMemoryLayout:
        return SharedMemoryLayout(
            address=self._address,
            place=self._placement.processes.index(process),
            has_own_core=process.alone,
            spins_in_handshakes=process.alone
            and (self._placement.has_spare_core or bool(self.journal)),
            semaphore_at=self._semaphores_at[process],
            opened_round_at=self._opened_round_at[process],
            written_rounds_at=self._written_rounds_at[process],
            frame_mailboxes=self._frame_mailboxes,
            inboxes=self._inboxes[process],
            outboxes=[(*receiver, box) for receiver, box in self._outboxes[process].items()],
        )

    def send_descriptors(self) -> None:
        """Answer a node that has connected to `listener`, if it is of this user."""
        with (
            contextlib.suppress(OSError, ValueError, IndexError),
            self.listener.accept()[0] as node,
        ):
            credentials = node.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
            if _CREDENTIALS.unpack(credentials)[1] == os.geteuid():
                node.settimeout(_PLACE_WAIT_S)
                process = self._placement.processes[int(node.recv(16))]
                descriptors = [self._descriptor]
                if self.journal:
                    self.journal_files[process], descriptor = self.journal.new_file()
                    descriptors.append(descriptor)
                socket.send_fds(node, [b"m"], descriptors)

    def open_turn(self, turn: int, rounds: range) -> None:
        self.give_up_turns_before(turn)
        self._words[END_ROUND] = rounds.stop

    def give_up_turns_before(self, turn: int) -> None:
        self._words[FIRST_VALID_TURN] = turn

    def set_recorded(self, rounds: int) -> None:
        self._words[RECORDED_ROUNDS] = rounds

    def written(self, turn: int, processes: Iterable[Process]) -> tuple[int, int]:
        """How many rounds all these have in their journals, and the tick that follows them.

        If one has written no round in this turn, both are 0.
        """
        words, places = self._words, [self._written_rounds_at[each] for each in processes]
        counts = [words[at] - first_token(turn) for at in places]
        if not all(0 < count < first_token(1) for count in counts):
            return 0, 0
        memory_fence()
        rounds, at = min(zip(counts, places, strict=True))
        return rounds, words[at + 1 + rounds % 2]

    def end_after_opened(self, rounds: range) -> range:
        """Shorten the turn's rounds to those that some node has opened."""
        self._words[END_ROUND] = END_UNDECIDED
        memory_fence()
        opened = max(rounds.start, *(self._words[at] for at in self._opened_round_at.values()))
        end = self._words[END_ROUND] = min(rounds.stop, opened + 1)
        return range(rounds.start, end)

    def _allot(self, words: int) -> int:
        at = self._n_words
        self._n_words += -(-words // WORDS_APART) * WORDS_APART
        return at


def _frame_sizes(hop: Hop, widths: list[Widths], groups: Groups) -> list[int]:
    """The values in each group's message."""
    step = len(widths) if hop.is_between_hubs else groups.size
    sizes = [hop.floats_on_wire(each) for each in widths]
    return [sum(sizes[at : at + step]) for at in range(0, len(sizes), step)]


def _anonymous_file() -> int:
    """Through the C library, since some builds of Python lack `os.memfd_create`."""
    descriptor: int = ctypes.CDLL(None, use_errno=True).memfd_create(b"wncs", _MFD_CLOEXEC)
    if descriptor < 0:
        reason = os.strerror(ctypes.get_errno())
        raise InputError(f"--engine: shm gets no shared memory here ({reason}); use zmq or local")
    return descriptor


def check_plugins_compile(settings: Settings) -> None:
    """Raise InputError for a plant's function that numba cannot compile."""
    for plant in settings.plants:
        for plugin, signature in signatures_of(plant):
            try:
                reason = bind(plugin, signature).why_not_compiled
            except WncsError as error:
                raise InputError(str(error)) from None
            if reason:
                raise InputError(
                    f"the shm engine runs only compiled code, and numba cannot compile the "
                    f"{signature.kind} of {plant.name}: {reason}. Change it, or use --engine zmq "
                    "or local"
                )
