"""A node's container: wait for the run's key, start `wncs node`, and stay until the run ends."""

from __future__ import annotations

import math
import socket
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from wncs.emulator.compose import layout
from wncs.emulator.compose.child import exit_status, exit_when_stopped, fail, start_wncs
from wncs.emulator.compose.run_key import NO_COORDINATOR, await_key, is_locked

_SHUTDOWN_S = 5.0


def main(arguments: Sequence[str]) -> int:
    exit_when_stopped(130)
    key = await_key()
    if key is None:
        return fail(NO_COORDINATOR, 3)
    Path(layout.STARTED_NODES, socket.gethostname()).touch()

    node = start_wncs([*arguments, "--key", str(layout.NODE_KEY)])
    while node.poll() is None and is_locked(key):
        time.sleep(5 * layout.POLL_S)
    try:
        node.wait(_SHUTDOWN_S)
    except subprocess.TimeoutExpired:
        node.kill()
        return fail("the coordinator has ended; its log says why", 3)

    status = exit_status(node)
    exit_when_stopped(status)
    # After a failure the run may be closing too, and its exit status is the one that counts.
    wait_s = {0: math.inf, 130: 0.0}.get(status, _SHUTDOWN_S)
    deadline = time.monotonic() + wait_s
    while is_locked(key) and time.monotonic() < deadline:
        time.sleep(5 * layout.POLL_S)
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
