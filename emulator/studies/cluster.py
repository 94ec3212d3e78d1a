"""The worker pool's interface on a Dask cluster."""

from __future__ import annotations

import contextlib
import itertools
import logging
import pickle
import queue
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, NamedTuple

import cloudpickle

from wncs.emulator.support.errors import InputError, RunError, WncsError
from wncs.emulator.support.version import PYTHON
from wncs.emulator.support.workers import Outcome, Task, describe

CONNECT_TIMEOUT_S = 10.0
WORKER_TIMEOUT_S = 60.0
_ANSWER_TIMEOUT_S = 30.0
_POLL_S = 1.0
_RESUME = "then run the same sweep again to resume"


@contextlib.contextmanager
def connect(address: str) -> Iterator[Any]:
    """A client of that scheduler, which leaves a caller's own default client alone."""
    try:
        import distributed
        from distributed.versions import VersionMismatchWarning
    except ImportError:
        fix = 'pip install "wncs-emulator[cluster]"'
        raise InputError(f"--scheduler needs Dask, which is not installed; run: {fix}") from None
    if not isinstance(address, str) or not address.strip():
        raise InputError("the scheduler's address is missing; write such as tcp://HOST:8786")
    log = logging.getLogger("distributed.client")
    level = log.level
    log.setLevel(logging.CRITICAL)  # it logs tracebacks for what is reported here in plain words
    try:
        try:
            # Dask's own warning is a table, in which the one fatal mismatch is easily missed.
            with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
                client = distributed.Client(
                    address, timeout=CONNECT_TIMEOUT_S, set_as_default=False
                )
        except Exception as error:
            raise InputError(
                f"no Dask scheduler answers at {address} ({describe(error)}); "
                "start one with `dask scheduler`, and give its address as tcp://HOST:PORT"
            ) from None
        try:
            _check_pythons(client)
            yield client
        finally:
            with contextlib.suppress(OSError):
                client.close(timeout=2)
    finally:
        log.setLevel(level)


def _check_pythons(client: Any) -> None:
    """Tasks hold bytecode, which would crash another version of Python."""

    async def ask() -> Any:  # called from outside the client's loop, it would have no time-out
        return await client.get_versions()

    try:
        found = client.sync(ask, callback_timeout=_ANSWER_TIMEOUT_S)
    except OSError as error:
        raise RunError(f"the Dask cluster does not answer ({describe(error)}); check it") from None
    nodes = {"scheduler": found["scheduler"]}
    nodes |= {f"worker at {address}": each for address, each in found["workers"].items()}
    for node, versions in nodes.items():
        python = ".".join(versions.get("host", {}).get("python", PYTHON).split(".")[:2])
        if python != PYTHON:
            raise _other_python(f"the Dask {node}", python, PYTHON)


def _other_python(node: str, theirs: str, ours: str) -> InputError:
    return InputError(
        f"{node} runs Python {theirs} and this sweep Python {ours}; "
        "use the same version of Python on the whole cluster"
    )


class _Job(NamedTuple):
    """Unpickling this runs it. So what Dask sees holds no bytecode, and names nothing of ours."""

    pickled_call: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return _run_job, (PYTHON, self.pickled_call)


def _run_job(python: str, pickled_call: bytes) -> tuple[Any, str | None]:
    if python != PYTHON:  # a worker that joined after the cluster was checked
        raise _other_python("a Dask worker", PYTHON, python)
    function, task = pickle.loads(pickled_call)
    try:
        return function(task), None
    except (Exception, SystemExit) as error:
        return None, describe(error)


def run_tasks_on(
    client: Any, function: Callable[[Task], Any], tasks: Iterable[Task]
) -> contextlib.closing[Generator[Outcome[Task], None, None]]:
    """As `run_tasks`. It raises RunError if the scheduler goes away, or has no workers."""

    def outcomes() -> Generator[Outcome[Task], None, None]:
        try:
            yield from _outcomes(client, function, iter(tasks))
        except WncsError:
            raise
        except Exception as error:  # which kind depends on the call that notices the loss
            cause = f"lost the Dask scheduler ({type(error).__name__})"
            raise RunError(f"{cause}; start it again, {_RESUME}") from error

    return contextlib.closing(outcomes())


def _outcomes(
    client: Any, function: Callable[[Task], Any], tasks: Iterator[Task]
) -> Iterator[Outcome[Task]]:
    from distributed import KilledWorker

    def submit(task: Task) -> Any:
        job = pickle.dumps(_Job(cloudpickle.dumps((function, task))))
        return client.submit(pickle.loads, job, pure=False)

    async def fetch(future: Any) -> Any:  # future.result() would wait for a frozen host for ever
        return await future

    def outcome(task: Task, future: Any) -> Outcome[Task]:
        if isinstance(error := future.exception(), InputError):
            raise error
        if error:
            fix = "install the same wncs-emulator there"
            return Outcome(task, None, f"{error!r} on a Dask worker; {fix}")
        return Outcome(task, *client.sync(fetch, future, callback_timeout=_ANSWER_TIMEOUT_S))

    # When a worker dies, Dask fails every task that it held, so each is retried alone.
    retries = []
    for task, future in _finish(client, submit, tasks):
        if isinstance(future.exception(), KilledWorker):
            retries.append(task)
        else:
            yield outcome(task, future)
    for retry in retries:
        for task, future in _finish(client, submit, iter([retry])):
            if isinstance(future.exception(), KilledWorker):
                yield Outcome(task, None, "it killed each Dask worker that tried it")
            else:
                yield outcome(task, future)


def _finish(
    client: Any, submit: Callable[[Task], Any], tasks: Iterator[Task]
) -> Iterator[tuple[Task, Any]]:
    """Each task with its finished future, while keeping a few tasks ahead of the workers."""
    pending: dict[Any, Task] = {}
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threads, counted, worker_seen_s = 0, -_POLL_S, time.monotonic()
    while True:
        if (now := time.monotonic()) - counted >= _POLL_S:
            threads = sum(client.nthreads(callback_timeout=_ANSWER_TIMEOUT_S).values())
            counted, worker_seen_s = now, now if threads else worker_seen_s
            if now - worker_seen_s > WORKER_TIMEOUT_S:
                raise RunError(
                    f"the Dask scheduler has had no worker for {WORKER_TIMEOUT_S:g} s; "
                    f"start some with `dask worker ADDRESS`, {_RESUME}"
                )
        room = max(4 * max(threads, 1) - len(pending), 0)
        for task in itertools.islice(tasks, room):
            pending[future := submit(task)] = task
            future.add_done_callback(done.put)
        if not pending:
            return
        with contextlib.suppress(queue.Empty):
            future = done.get(timeout=_POLL_S)
            yield pending.pop(future), future
