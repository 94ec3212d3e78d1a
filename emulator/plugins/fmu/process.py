"""An FMU's process as the run sees it. A crash or a hang in there is only an error here."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

import psutil

from wncs.emulator.plugins.fmu import host
from wncs.emulator.plugins.fmu.unpacked import Unpacked
from wncs.emulator.support.interrupts import Interrupts, current_interrupts

_LOOK_EVERY_S = 0.1
_MOST_LEAKED_BYTES = 32 << 20


class ProcessEndedError(Exception):
    """The process crashed, exited or hung. The text says which."""


class FmuProcess:
    """`job` is what `host.Fmi2` needs to know. The process ends, at the latest, with this one."""

    def __init__(self, files: Unpacked, job: dict[str, Any], timeout_s: float) -> None:
        self._files, self.timeout_s = files, timeout_s
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", "-u", host.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # out of reach of Ctrl-C, and in one group with its children
        )
        assert self._process.stdin and self._process.stdout
        self._pipes = host.Pipes(self._process.stdout, self._process.stdin)
        self.is_open, self._has_hung = True, False
        self._calls = 0  # odd while one is being answered
        self._first_bytes = 0
        self._closed = threading.Event()
        self._interrupts = current_interrupts.get() or Interrupts()
        files.guard(self._process.pid)
        with contextlib.suppress(OSError):  # if it leaks all memory, Linux ends it and not the run
            Path(f"/proc/{self._process.pid}/oom_score_adj").write_text("1000")
        with contextlib.suppress(OSError):  # the first call reports that it has ended
            self._pipes.send(job)
        threading.Thread(target=self._watch, daemon=True).start()

    def call(self, name: str, *arguments: object) -> tuple[Any, str | None, int, list[str]]:
        """The reply of `host.main`. If there is none, the process is closed."""
        self._calls += 1
        try:
            self._pipes.send((name, arguments))
            reply: tuple[Any, str | None, int, list[str]] = self._pipes.receive()
        except (EOFError, OSError, ValueError):
            raise ProcessEndedError(self._how_it_ended()) from None
        except BaseException:
            self.close()
            raise
        self._calls += 1
        return reply

    def is_clean(self) -> bool:
        """Whether the instances that have ended in it left no thread, and little memory."""
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(self._process.pid)
            size = process.memory_info().rss
            self._first_bytes = self._first_bytes or size
            return process.num_threads() == 1 and size < self._first_bytes + _MOST_LEAKED_BYTES
        return False

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            self._closed.set()
            self._kill()
            self._files.release(self._process.pid)
            with contextlib.suppress(OSError), self._process:  # which closes the pipes, and waits
                pass
            self._process.wait()

    def _how_it_ended(self) -> str:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(1.0)
        self.close()
        self._interrupts.check()
        if self._has_hung:
            fix = "if it is only slow, raise run.node_timeout"
            return f"it has hung for {self.timeout_s:g} s; {fix}"
        if (status := self._process.returncode) >= 0:
            return f"it ended its process, with status {status}"
        hint = "; it may have run out of memory" * (-status == signal.SIGKILL)
        return f"it crashed, with signal {-status} ({signal.strsignal(-status)}){hint}"

    def _watch(self) -> None:
        """It counts its looks and not the time, which also passes while the run is suspended."""
        calls, looks = 0, 0
        while not self._closed.wait(_LOOK_EVERY_S):
            looks, calls = looks + 1 if calls == self._calls and calls % 2 else 0, self._calls
            self._has_hung = looks * _LOOK_EVERY_S >= self.timeout_s
            # A child that it leaves behind may hold its pipes open.
            is_over = looks and (self._interrupts.requested or self._process.poll() is not None)
            if self._has_hung or is_over:
                self._kill()
                return

    def _kill(self) -> None:
        with contextlib.suppress(OSError):
            if sys.platform == "win32":
                self._process.kill()
            else:
                os.killpg(self._process.pid, signal.SIGKILL)
