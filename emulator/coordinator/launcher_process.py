"""The coordinator's end of the launcher, which starts the run's own nodes."""

from __future__ import annotations

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import IO

import msgspec

from wncs.emulator.coordinator.node_registry import NodeEntry
from wncs.emulator.node.launcher import Job, LauncherReport, NodeToStart
from wncs.emulator.node.zmq_transport import is_worth_compiling
from wncs.emulator.runtime.roles import RoleSettings
from wncs.protocol.settings import Settings

_read_report: Callable[[bytes], LauncherReport] = msgspec.json.Decoder(LauncherReport).decode
_EXIT_S = 1.5
_MOST_UNCOMPILED_PLANT_SLOTS = 20_000  # a longer run repays loading numba, which forked nodes share
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}  # threads do not survive fork
# Left to itself, glibc gives each block's memory back, and then faults it in again page by page.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(64 << 20)}


class Launcher:
    """The coordinator's handle on the process that forks the run's own nodes."""

    def __init__(
        self,
        entries: Sequence[NodeEntry],
        settings: Settings,
        endpoint: str,
        engine: str,
        timeout_s: float,
    ) -> None:
        self.entries = entries
        self.has_ended = False
        self._unread = b""
        # -P keeps the user's folder off the path. In a group of its own, Ctrl-C does not reach it.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "wncs.emulator.node.launcher"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_KEEP_MEMORY | dict(os.environ) | _ONE_THREAD,
            process_group=0,
        )
        assert self._process.stdin and self._process.stdout
        self._input: IO[bytes] = self._process.stdin
        self._reports: IO[bytes] = self._process.stdout
        os.set_blocking(self.fileno(), False)
        nodes = [_node_to_start(entry, settings, engine) for entry in entries]
        path = [os.path.abspath(folder) for folder in sys.path]  # noqa: PTH100
        self._tell(json.dumps(msgspec.to_builtins(Job(nodes, endpoint, engine, timeout_s, path))))

    def fileno(self) -> int:
        return self._reports.fileno()

    def reports(self) -> Iterator[LauncherReport]:
        with contextlib.suppress(BlockingIOError):
            while data := os.read(self.fileno(), 1 << 16):
                *lines, self._unread = (self._unread + data).split(b"\n")
                yield from (_read_report(line) for line in lines if line.startswith(b"{"))
            self.has_ended = True

    @contextlib.contextmanager
    def suspended_with_us(self) -> Iterator[None]:
        """Within this, Ctrl-Z stops the nodes too, though the terminal does not reach them."""

        def suspend(*_: object) -> None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGSTOP)
            signal.signal(signal.SIGTSTP, signal.SIG_DFL)
            signal.raise_signal(signal.SIGTSTP)  # this returns when the shell lets us go on
            signal.signal(signal.SIGTSTP, suspend)
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGCONT)

        is_main = threading.current_thread() is threading.main_thread()
        if not is_main or signal.getsignal(signal.SIGTSTP) != signal.SIG_DFL:
            yield
            return
        signal.signal(signal.SIGTSTP, suspend)
        try:
            yield
        finally:
            signal.signal(signal.SIGTSTP, signal.SIG_DFL)

    def stop(self) -> None:
        """Returns when every node has ended."""
        self._tell("stop")
        with contextlib.suppress(OSError):
            self._input.close()
        self._reports.close()
        starting = not any(e.child for e in self.entries)  # it may be compiling, and not reading
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(0 if starting else _EXIT_S + len(self.entries) / 200)
        if self._process.returncode is None:
            os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()

    def _tell(self, line: str) -> None:
        with contextlib.suppress(OSError):
            self._input.write(line.encode() + b"\n")
            self._input.flush()


def _node_to_start(entry: NodeEntry, settings: Settings, engine: str) -> NodeToStart:
    roles, group = entry.process.roles, entry.process.group
    own = RoleSettings.of(settings, roles, entry.members)
    plant_slots = len(settings.plants) * settings.run.rounds * settings.run.symbols
    is_long = plant_slots > _MOST_UNCOMPILED_PLANT_SLOTS
    is_compiled = engine == "shm" or is_long or is_worth_compiling(own.states)
    title = entry.title.removeprefix("the ")
    return NodeToStart(roles, group, title, is_compiled, own.form)


def describe_exit(status: int) -> str:
    """Words for how a process ended. A negative status is the signal that killed it."""
    if status >= 0:
        return f"its process exited with status {status}"
    with contextlib.suppress(ValueError):
        return f"its process was killed by {signal.Signals(-status).name}"
    return f"its process was killed by signal {-status}"
