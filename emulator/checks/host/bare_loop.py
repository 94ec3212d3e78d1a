"""The best that a host can do: a paced loop between two processes, with no model in it.

Run as a script, this is the second process. It imports only the standard library, to start fast.
"""

from __future__ import annotations

import contextlib
import mmap
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence

_ASKED, _ANSWERED = 0, 16  # words, two cache lines apart
_BYTES = 8 * (_ANSWERED + 1)
_SPIN_NS = 400_000  # a sleep overshoots
_SPINS_BETWEEN_LOOKS = 1_000_000


def play_bare_loop(due_ns: Sequence[int], is_pair: bool) -> list[int]:
    """When each slot ended, counted as `due_ns` is. A single process only keeps the schedule."""
    with _second_process() if is_pair else contextlib.nullcontext(lambda: None) as exchange:
        exchange()  # which waits for it to start
        now_ns, ended_ns = time.monotonic_ns, []
        start_ns = now_ns()
        for after_start_ns in due_ns:
            while (left_ns := start_ns + after_start_ns - now_ns()) > 0:
                if left_ns > _SPIN_NS:
                    time.sleep((left_ns - _SPIN_NS) / 1e9)
            exchange()
            ended_ns.append(now_ns() - start_ns)
    return ended_ns


@contextlib.contextmanager
def _second_process() -> Iterator[Callable[[], None]]:
    """Yield the function that makes one round trip. Each process has a core meanwhile."""
    cores = sorted(os.sched_getaffinity(0))
    with contextlib.ExitStack() as resources:
        folder = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
        file = resources.enter_context(tempfile.TemporaryFile(dir=folder))
        file.truncate(_BYTES)
        memory = resources.enter_context(mmap.mmap(file.fileno(), _BYTES))
        words = resources.enter_context(memoryview(memory).cast("q"))
        command = [sys.executable, "-I", "-S", __file__, str(os.getpid())]
        process = subprocess.Popen(command, stdin=file, stderr=subprocess.DEVNULL)
        resources.enter_context(process)
        resources.callback(process.kill)
        resources.callback(os.sched_setaffinity, 0, cores)
        with contextlib.suppress(OSError):  # a run goes on unpinned too
            os.sched_setaffinity(process.pid, cores[-2:-1])
            os.sched_setaffinity(0, cores[-1:])

        def exchange() -> None:
            token = words[_ASKED] = words[_ASKED] + 1
            spins = 0
            while words[_ANSWERED] != token:
                spins += 1
                if spins > _SPINS_BETWEEN_LOOKS and process.poll() is not None:
                    raise ChildProcessError("the second process of the bare loop has ended")

        yield exchange


def _answer(parent: int) -> None:
    words = memoryview(mmap.mmap(sys.stdin.fileno(), _BYTES)).cast("q")
    token = 0
    while True:
        for _ in range(_SPINS_BETWEEN_LOOKS):
            if words[_ASKED] != token:
                token = words[_ANSWERED] = words[_ASKED]
                break
        else:
            if os.getppid() != parent:
                return


if __name__ == "__main__":
    _answer(int(sys.argv[1]))
