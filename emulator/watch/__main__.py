"""The page's process of `wncs run --watch`. Its job is a line on standard input."""

import contextlib
import json
import socket
import sys
from pathlib import Path

from setproctitle import setproctitle

from wncs.emulator.support.errors import WncsError
from wncs.emulator.transport.addresses import HostPort
from wncs.emulator.watch.listener import Listener
from wncs.emulator.watch.server import serve
from wncs.emulator.watch.watched_run import WatchedRun


def main() -> None:
    setproctitle("wncs watch")
    if job := sys.stdin.readline():
        folder, descriptor, host, port, token = json.loads(job)
        listener = Listener(socket.socket(fileno=descriptor), HostPort(host, port), token)
        try:
            serve(WatchedRun(Path(folder)), listener, lifeline=sys.stdin.fileno())
        except WncsError as error:
            print(f"warning: the live page has stopped: {error}", file=sys.stderr)


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        main()
