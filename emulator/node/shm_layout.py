"""Where things lie in the memory that an `shm` run's processes share, counted in 8-byte words.

Each mailbox has one writer. It stores a *token*, which names the message, with release ordering
after the message itself. The reader loads the token with acquire ordering before it reads on.
"""

from __future__ import annotations

import ctypes
import threading
import time
from typing import NamedTuple

from msgspec import Struct

WORDS_APART = 16  # two cache lines, since processors fetch them in pairs
SHORTEST_SLEEPING_SLOT_NS = 2_000_000  # in shorter slots, a node spins to wait

# The first words are the coordinator's.
FIRST_VALID_TURN = 0  # a node that waits in an earlier turn gives its round up
END_ROUND = 1  # the first round that no node may open
RECORDED_ROUNDS = 2  # these will not be played again, in a run with no journal

END_UNDECIDED = -1
"""The END_ROUND while the coordinator reads which rounds the nodes have opened."""

_FENCE = threading.Lock()
_TOKEN_BITS_FOR_TURN, _TOKEN_BITS_FOR_COUNT = 22, 41
SEMAPHORE_WORDS = 4


def first_token(turn: int) -> int:
    """The token from which a turn counts, so that no message passes for one of another turn."""
    return turn % (1 << _TOKEN_BITS_FOR_TURN) << _TOKEN_BITS_FOR_COUNT


def memory_fence() -> None:
    """Keep this thread's earlier loads and stores ahead of its later ones, as locks do."""
    with _FENCE:
        pass
    with _FENCE:
        pass


class HandshakeMailbox(NamedTuple):
    """Holds one piece of a message: its token, its length, the bytes to follow, and its data."""

    at: int
    taken_at: int  # where the reader stores the token of the last piece that it has read
    capacity_bytes: int
    semaphore_at: int  # the reader's, which the writer posts after each piece


class SharedMemoryLayout(Struct):
    """What one process needs to know."""

    address: str  # of the Unix socket that hands out the memory and the journal
    place: int  # among the run's processes, which it sends to that socket
    has_own_core: bool
    spins_in_handshakes: bool
    semaphore_at: int
    opened_round_at: int  # where it stores the number of each round that it is about to open
    # Where it stores the token of how many rounds its journal has. The two words that follow hold
    # the tick after an even and after an odd number of them.
    written_rounds_at: int
    frame_mailboxes: list[list[int]]  # by hop and group: a token, then the frame
    inboxes: list[HandshakeMailbox]
    outboxes: list[tuple[str, int, HandshakeMailbox]]  # with the receiver's role and group


_libc = ctypes.CDLL(None)
_post, _try_wait, _timed_wait = _libc.sem_post, _libc.sem_trywait, _libc.sem_timedwait


class Semaphore:
    """Posting it releases earlier writes. `try_wait` and `wait` say whether they took a post."""

    def __init__(self, memory_address: int, at: int) -> None:
        """`at` counts 8-byte words. The memory must stay mapped for as long as this is used."""
        self._address = ctypes.c_void_p(memory_address + 8 * at)
        self._deadline = (ctypes.c_long * 2)()

    def initialise(self) -> None:
        _libc.sem_init(self._address, 1, 0)

    def post(self) -> None:
        _post(self._address)

    def try_wait(self) -> bool:
        return not _try_wait(self._address)

    def wait(self, timeout_ns: int) -> bool:
        self._deadline[0], self._deadline[1] = divmod(time.time_ns() + timeout_ns, 1_000_000_000)
        return not _timed_wait(self._address, self._deadline)
