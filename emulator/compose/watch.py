"""The live page's container: find the run's folder, and serve the page until the run ends."""

from __future__ import annotations

import contextlib
import os
import sys
import time
from pathlib import Path

from wncs.emulator.compose import container, layout
from wncs.emulator.results.stores import SCENARIO
from wncs.emulator.support.errors import InputError, WncsError
from wncs.emulator.transport.connection import CoordinatorAddress
from wncs.emulator.watch.listener import listen
from wncs.emulator.watch.server import serve
from wncs.emulator.watch.watched_run import WatchedRun
from wncs.protocol.wire import COORDINATOR


def main(port: str) -> int:
    """The host publishes `port` under the same number."""
    container.exit_when_stopped(130)
    key = container.await_key()
    if key is None:
        return container.fail(container.NO_COORDINATOR, 3)
    status = 0
    try:
        if run := _await_run(key):
            listener = listen(f"*:{port}", layout.WATCH_PORT_VARIABLE)
            print("live page", listener.url_at("127.0.0.1"), flush=True)
            serve(run, listener)
    except WncsError as error:
        status = container.fail(str(error), error.exit_status)
    except KeyboardInterrupt:
        return 130
    return container.stay_while_locked(key, status)


def _await_run(key: int) -> WatchedRun | None:
    """The run that has begun since the key was made. The host may have others in runs/."""
    target = CoordinatorAddress.of(f"{COORDINATOR}:{layout.PORT}", layout.NODE_KEY, insecure=False)
    if not os.access(layout.RUNS, os.R_OK | os.X_OK):
        raise InputError("the page's container may not read runs/; allow it with chmod a+rx runs")
    while container.is_locked(key):
        for scenario in Path(layout.RUNS).glob(f"*/{SCENARIO}"):
            with contextlib.suppress(OSError, InputError):  # another user's, or just deleted
                if scenario.stat().st_mtime >= os.fstat(key).st_mtime:
                    run = WatchedRun(scenario.parent.relative_to(layout.PROJECT), target)
                    if run.events.is_being_written():
                        return run
                    run.events.close()
        time.sleep(layout.POLL_S)
    return None


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
