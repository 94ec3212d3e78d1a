"""Start a run's own nodes, and see that none outlives it.

The coordinator runs this as a program. It imports what nodes need once and forks them, which is
much faster than starting each anew. It reads one line of JSON, reports each node's start and end
as a line of JSON, and ends them all as soon as anything more, or nothing, comes on its input.
"""

from __future__ import annotations

import contextlib
import ctypes
import json
import os
import select
import signal
import sys
import time
import traceback

import msgspec
from msgspec import Struct
from setproctitle import setproctitle

from wncs.emulator.node.lifecycle import Node
from wncs.emulator.support.errors import WncsError
from wncs.emulator.transport.connection import CoordinatorAddress
from wncs.protocol.kernels.records import Form

_GRACE_S = 0.5
_PR_SET_PDEATHSIG = 1


class NodeToStart(Struct):
    """One process for the launcher to fork."""

    roles: tuple[str, ...]
    group: int
    title: str
    is_compiled: bool
    form: Form


class Job(Struct):
    """The one line that the launcher reads."""

    nodes: list[NodeToStart]
    endpoint: str
    engine: str
    timeout_s: float
    path: list[str]  # where the coordinator looks for modules


class Compiling(Struct, tag=True):
    """The cache lacks some compiled code, so the nodes will start late."""


class Started(Struct, tag=True):
    """A node has been forked."""

    index: int  # in the job's nodes
    pid: int


class Exited(Struct, tag=True):
    """A node has ended. A negative status is the signal that killed it."""

    index: int
    status: int


class Failed(Struct, tag=True):
    """The launcher could not start a node."""

    text: str


LauncherReport = Compiling | Started | Exited | Failed


def main() -> None:
    parent = os.getppid()
    line = sys.stdin.buffer.readline()
    if not line:
        return
    job = msgspec.convert(json.loads(line), Job)  # json, as a path may not be valid UTF-8
    sys.path += [folder for folder in job.path if folder not in sys.path]
    woken, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    _die_with_parent(signal.SIGKILL)  # compiling takes seconds, in which the input is not read
    _load_compiled_code(job)
    _die_with_parent(0)
    children: dict[int, int] = {}
    try:
        for index, node in enumerate(job.nodes):
            if select.select([0], [], [], 0)[0]:
                break
            children[pid := _fork(job, node)] = index
            _report(Started(index, pid))
        while os.getppid() == parent and 0 not in (
            ready := select.select([0, woken], [], [], 1)[0]
        ):
            if ready:
                os.read(woken, 4096)
            _reap(children)
        deadline_s = time.monotonic() + _GRACE_S
        while _reap(children) and time.monotonic() < deadline_s:
            time.sleep(0.002)
    except OSError as error:
        _report(Failed(f"a node could not be started ({error.strerror}); try a larger --group"))
    finally:
        for pid in children:
            os.kill(pid, signal.SIGKILL)
        for pid in children:
            os.waitpid(pid, 0)


def _load_compiled_code(job: Job) -> None:
    """Do it once before the fork, so that the nodes share the time and the memory."""
    if not (variants := {(node.roles, node.form) for node in job.nodes if node.is_compiled}):
        return
    from wncs.emulator.runtime.compile_cache import on_first_compile
    from wncs.emulator.runtime.compiled_loop import compiled_step
    from wncs.emulator.runtime.compiled_noise import compiled_fill

    with on_first_compile(lambda: _report(Compiling())):
        compiled_fill()
        for roles, form in sorted(variants):
            if job.engine == "shm":
                from wncs.emulator.node.shm_transport import compile_for

                compile_for(roles, form)
            else:
                compiled_step(roles[0], form)


def _fork(job: Job, node: NodeToStart) -> int:
    launcher = os.getpid()
    if pid := os.fork():
        return pid
    status = 3
    try:
        _die_with_parent(signal.SIGKILL)
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        setproctitle(f"wncs node {node.title}")
        if os.getppid() == launcher:
            Node(
                role=node.roles[0],
                target=CoordinatorAddress(job.endpoint),
                plant=f"#{node.group + 1}",
                allow_plugins=True,
                timeout_s=job.timeout_s,
                launched=True,
                has_compiled_code=node.is_compiled,
            ).serve()
        status = 0
    except WncsError:
        pass  # the coordinator tells the user
    except BaseException:
        traceback.print_exc()
    finally:
        with contextlib.suppress(OSError, ValueError):
            sys.stdout.flush()
        os._exit(status)


def _die_with_parent(signal_number: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal_number))


def _reap(children: dict[int, int]) -> bool:
    """Report the nodes that have ended, and say whether any is left."""
    while children and (ended := os.waitpid(-1, os.WNOHANG))[0]:
        _report(Exited(children.pop(ended[0]), os.waitstatus_to_exitcode(ended[1])))
    return bool(children)


def _report(report: LauncherReport) -> None:
    with contextlib.suppress(BrokenPipeError):
        os.write(1, msgspec.json.encode(report) + b"\n")


if __name__ == "__main__":
    main()
    os._exit(0)  # there is nothing to clean up, and the coordinator is waiting
