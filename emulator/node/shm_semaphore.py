"""A POSIX semaphore in shared memory. Posting it releases the poster's earlier writes."""

from __future__ import annotations

import ctypes
import time

SEMAPHORE_WORDS = 4

_libc = ctypes.CDLL(None)
_post, _try_wait, _timed_wait = _libc.sem_post, _libc.sem_trywait, _libc.sem_timedwait


class Semaphore:
    """`try_wait` and `wait` say whether they took a post."""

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
