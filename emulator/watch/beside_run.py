"""The page's process, as `wncs run --watch` starts and ends it."""

from __future__ import annotations

import contextlib
import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from wncs.emulator.watch.listener import Listener

_LAST_WORDS_S = 1.0


@contextlib.contextmanager
def page_process(listener: Listener, folder: Path) -> Iterator[Callable[[], None]]:
    """Yield a function to call once `folder` holds the run.

    The process starts before the run, so that it inherits neither its cores nor its priority. It
    ends when its standard input closes, and so also if this process is killed.
    """
    descriptor = listener.socket.fileno()
    with listener.socket:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "wncs.emulator.watch"],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            pass_fds=[descriptor],
            process_group=0,  # Ctrl-C reaches the run first, so the page can say how that ended
        )
    lifeline, has_begun = process.stdin, False
    assert lifeline

    def begin() -> None:
        nonlocal has_begun
        has_begun = True
        job = [str(folder), descriptor, *listener.address, listener.token]
        with contextlib.suppress(OSError):  # the run goes on without its page
            lifeline.write(json.dumps(job).encode() + b"\n")

    try:
        try:
            yield begin
        except Exception:
            if has_begun:  # a run that broke has a report too
                process.wait()
            raise
        process.wait()
    finally:
        try:
            lifeline.close()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_LAST_WORDS_S if has_begun else 0)
        finally:
            process.kill()
            process.wait()
