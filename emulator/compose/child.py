"""Run `wncs` under a container's first process."""

from __future__ import annotations

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_CACHE_VARIABLE = "NUMBA_CACHE_DIR"


def start_wncs(arguments: Sequence[str]) -> subprocess.Popen[bytes]:
    """Start `wncs` as a child process, and forward the container's stop signals to it."""
    command = [sys.executable, "-P", "-m", "wncs.emulator", *arguments]
    child = subprocess.Popen(command, env=os.environ | _writable_cache())
    for number in STOP_SIGNALS:
        signal.signal(number, lambda received, _: child.send_signal(received))
    return child


def _writable_cache() -> dict[str, str]:
    """A copy of the code that the image was built with. numba reads no read-only cache."""
    with contextlib.suppress(KeyError, OSError):
        copy = tempfile.mkdtemp(prefix="numba-")
        shutil.copytree(os.environ[_CACHE_VARIABLE], copy, dirs_exist_ok=True)
        return {_CACHE_VARIABLE: copy}
    return {}


def exit_status(child: subprocess.Popen[bytes]) -> int:
    """Wait for it, and report death by a signal as a shell does."""
    status = child.wait()
    return status if status >= 0 else 128 - status


def exit_when_stopped(status: int) -> None:
    """Exit with `status` on a stop signal.

    A container's first process would otherwise ignore the signal.
    """
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: sys.exit(status))


def fail(message: str, status: int) -> int:
    print(f"error: {message}", file=sys.stderr)
    return status
