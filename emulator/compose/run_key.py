"""Wait for the key that the coordinator's container makes, and tell whether it still runs."""

from __future__ import annotations

import fcntl
import os
import time
from pathlib import Path

from wncs.emulator.compose import layout

_KEY_WAIT_S = 300.0  # an engine may start hundreds of containers before the coordinator's
NO_COORDINATOR = f"no coordinator started in {_KEY_WAIT_S:.0f} s; use `docker compose up`"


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


def is_locked(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    return False
