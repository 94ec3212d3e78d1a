"""A pool of worker processes in which a task that fails, or kills its worker, affects no other.

The standard library's pools will not do: they import the caller's script again, which needs a
`__main__` guard, and one dead worker breaks or hangs every task.
"""

from __future__ import annotations

import contextlib
import ctypes
import itertools
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import IO, Any, Generic, NamedTuple, TypeVar

import cloudpickle

from wncs.emulator.support.cpu_quota import quota_cores
from wncs.emulator.support.errors import RunError, WncsError

Task = TypeVar("Task")

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_LENGTH_BYTES = 8
_GRACE_S = 2.0
_PR_SET_PDEATHSIG = 1


class Outcome(NamedTuple, Generic[Task]):
    task: Task
    value: Any  # None if it failed
    error: str | None


def run_tasks(
    function: Callable[[Task], Any], tasks: Iterable[Task], workers: int | None = None
) -> contextlib.closing[Generator[Outcome[Task], None, None]]:
    """Call `function` on each task in another process, by default one for each core.

        with run_tasks(function, tasks) as outcomes:
            for task, value, error in outcomes:  # in the order in which they finish
                ...

    Tasks are drawn as they are needed. Every worker ends when the block or this process does.
    """
    return contextlib.closing(_outcomes(function, iter(tasks), workers or usable_cores()))


def usable_cores() -> int:
    """The cores that this process may run on, within a container's quota."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return math.ceil(min(cores, quota_cores()))


def describe(error: BaseException) -> str:
    if isinstance(error, WncsError):
        return str(error)
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def _outcomes(
    function: Callable[[Task], Any], tasks: Iterator[Task], size: int
) -> Generator[Outcome[Task], None, None]:
    replies: queue.SimpleQueue[tuple[_Worker, bytes | None]] = queue.SimpleQueue()
    pickled_function = cloudpickle.dumps(function)
    alive: list[_Worker] = []
    busy: dict[_Worker, Task] = {}

    def dispatch(count: int) -> None:
        for task in itertools.islice(tasks, count):
            worker = next((worker for worker in alive if worker not in busy), None)
            if worker is None:
                alive.append(worker := _Worker(replies))
                worker.send(pickled_function)
            busy[worker] = task
            worker.send(cloudpickle.dumps(task))

    try:
        dispatch(size)
        while busy:
            worker, reply = replies.get()
            if reply is None:
                value, error = None, _exit_reason(worker.wait(_GRACE_S))
                alive.remove(worker)
            else:
                value, error = pickle.loads(reply)
            if worker in busy:
                yield Outcome(busy.pop(worker), value, error)
                dispatch(1)
    finally:
        for worker in alive:
            worker.process.terminate()
        deadline = time.monotonic() + _GRACE_S
        for worker in alive:
            worker.wait(deadline - time.monotonic())


def _exit_reason(status: int) -> str:
    if status >= 0:
        return f"its worker process exited with status {status}"
    hint = "; it may have run out of memory" if -status == signal.SIGKILL else ""
    return f"its worker process was ended by signal {-status} ({signal.strsignal(-status)}){hint}"


class _Worker:
    """The parent's end of one worker. Its replies go to a queue, and then None when it is gone."""

    def __init__(self, replies: queue.SimpleQueue[tuple[_Worker, bytes | None]]) -> None:
        try:
            self.process = subprocess.Popen(
                [sys.executable, "-c", _START, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | _ONE_THREAD,
                start_new_session=True,  # Ctrl-C is for the parent, which then ends its workers
            )
        except OSError as error:
            raise RunError(f"cannot start a worker ({error.strerror}); use fewer") from None
        threading.Thread(target=self._listen, args=(replies,), daemon=True).start()

    def send(self, message: bytes) -> None:
        assert self.process.stdin
        with contextlib.suppress(OSError):  # the listener reports a worker that has died
            _write(self.process.stdin, message)

    def wait(self, seconds: float) -> int:
        """Wait for the worker's exit status, and kill the worker if it takes too long."""
        assert self.process.stdin
        try:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(max(seconds, 0.0))
        finally:
            self.process.kill()
            with contextlib.suppress(OSError):
                self.process.stdin.close()
        return self.process.wait()

    def _listen(self, replies: queue.SimpleQueue[tuple[_Worker, bytes | None]]) -> None:
        assert self.process.stdout
        with self.process.stdout as pipe:
            for message in _read(pipe):
                replies.put((self, message))
        replies.put((self, None))


def _write(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(_LENGTH_BYTES) + message)
    pipe.flush()


def _read(pipe: IO[bytes]) -> Iterator[bytes]:
    while length := int.from_bytes(pipe.read(_LENGTH_BYTES)):
        message = pipe.read(length)
        if len(message) == length:
            yield message


def serve() -> None:
    """A worker's main loop: read the function, then call it on each task and send the result."""
    if sys.platform == "linux":  # this works even while compiled code holds the interpreter
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # A plug-in that reads or prints must not touch the pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        for message in _read(requests):
            inbox.put(message)
        os._exit(1)  # the parent is gone

    threading.Thread(target=listen, daemon=True).start()
    with contextlib.suppress(KeyboardInterrupt, BrokenPipeError):  # a run turns SIGTERM into Ctrl-C
        function = pickle.loads(inbox.get())
        while True:
            try:
                reply = cloudpickle.dumps((function(pickle.loads(inbox.get())), None))
            except (Exception, SystemExit) as error:
                reply = pickle.dumps((None, describe(error)))
            _write(replies, reply)
    os._exit(1)
