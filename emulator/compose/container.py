"""What each container's first process does: wait for the run's key, and run `wncs` as a child."""

from __future__ import annotations

import contextlib
import fcntl
import math
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from wncs.emulator.compose import layout

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_CACHE_VARIABLE = "NUMBA_CACHE_DIR"
_KEY_WAIT_S = 300.0  # an engine may start hundreds of containers before the coordinator's
NO_COORDINATOR = f"no coordinator started in {_KEY_WAIT_S:.0f} s; use `docker compose up`"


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


def await_key() -> int | None:
    """The open key file, once a living coordinator holds it."""
    deadline = time.monotonic() + _KEY_WAIT_S
    while time.monotonic() < deadline:
        if Path(layout.NODE_KEY).exists():
            key = os.open(layout.NODE_KEY, os.O_RDONLY)
            if is_locked(key):
                return key
            os.close(key)
        time.sleep(layout.POLL_S)
    return None


def stay_while_locked(key: int, status: int, most_s: float = math.inf) -> int:
    """With --exit-code-from, the first container to exit stops the run. Returns `status`."""
    exit_when_stopped(status)
    deadline = time.monotonic() + most_s
    while is_locked(key) and time.monotonic() < deadline:
        time.sleep(5 * layout.POLL_S)
    return status


def is_locked(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    return False
