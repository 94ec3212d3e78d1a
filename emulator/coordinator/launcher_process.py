"""The coordinator's end of the launcher, which starts the run's own nodes."""

from __future__ import annotations

import contextlib
import json
import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from typing import IO, Any

from wncs.emulator.coordinator.node_registry import Seat

_EXIT_S = 1.5
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}  # threads do not survive fork
# Left to itself, glibc gives each block's memory back, and then faults it in again page by page.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(64 << 20)}


class Launcher:
    def __init__(self, seats: Sequence[Seat], endpoint: str, engine: str, timeout_s: float) -> None:
        self.seats = seats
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
        self._orders: IO[bytes] = self._process.stdin
        self._reports: IO[bytes] = self._process.stdout
        os.set_blocking(self.fileno(), False)
        nodes = [
            {
                "role": seat.process.roles[0],
                "plant": f"#{seat.process.group + 1}",
                "title": seat.title.removeprefix("the "),
            }
            for seat in seats
        ]
        path = [os.path.abspath(folder) for folder in sys.path]  # noqa: PTH100
        job = {"nodes": nodes, "endpoint": endpoint, "engine": engine, "timeout_s": timeout_s}
        self._tell(json.dumps(job | {"path": path}))

    def fileno(self) -> int:
        return self._reports.fileno()

    def reports(self) -> Iterator[dict[str, Any]]:
        with contextlib.suppress(BlockingIOError):
            while data := os.read(self.fileno(), 1 << 16):
                *lines, self._unread = (self._unread + data).split(b"\n")
                yield from (json.loads(line) for line in lines if line.startswith(b"{"))
            self.has_ended = True

    def stop(self) -> None:
        """Returns when every node has ended."""
        self._tell("stop")
        with contextlib.suppress(OSError):
            self._orders.close()
        self._reports.close()
        starting = not any(seat.child for seat in self.seats)  # it may be compiling, and deaf
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(0 if starting else _EXIT_S + len(self.seats) / 200)
        if self._process.returncode is None:
            os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()

    def _tell(self, line: str) -> None:
        with contextlib.suppress(OSError):
            self._orders.write(line.encode() + b"\n")
            self._orders.flush()


def describe_exit(status: int) -> str:
    if status >= 0:
        return f"its process exited with status {status}"
    with contextlib.suppress(ValueError):
        return f"its process was killed by {signal.Signals(-status).name}"
    return f"its process was killed by signal {-status}"
