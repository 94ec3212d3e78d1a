"""A node's container: wait for the run's key, start `wncs node`, and stay until the run ends."""

from __future__ import annotations

import math
import socket
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from wncs.emulator.compose import container, layout

_SHUTDOWN_S = 5.0


def main(arguments: Sequence[str]) -> int:
    container.exit_when_stopped(130)
    key = container.await_key()
    if key is None:
        return container.fail(container.NO_COORDINATOR, 3)
    Path(layout.STARTED_NODES, socket.gethostname()).touch()

    node = container.start_wncs([*arguments, "--key", str(layout.NODE_KEY)])
    while node.poll() is None and container.is_locked(key):
        time.sleep(5 * layout.POLL_S)
    try:
        node.wait(_SHUTDOWN_S)
    except subprocess.TimeoutExpired:
        node.kill()
        return container.fail("the coordinator has ended; its log says why", 3)

    status = container.exit_status(node)
    # After a failure the run may be closing too, and its exit status is the one that counts.
    return container.stay_while_locked(
        key, status, {0: math.inf, 130: 0.0}.get(status, _SHUTDOWN_S)
    )


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
