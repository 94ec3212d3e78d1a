"""The page's process, as `wncs run --watch` starts and ends it."""

from __future__ import annotations

import contextlib
import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import psutil

from wncs.emulator.watch.listener import Listener

_LAST_WORDS_S = 1.0
_LOOK_EVERY_S = 0.25
_MOST_STOPPED_S = 1.0
_MOST_IDLE_S = 15.0  # longer than the server waits for a browser to fetch the report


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
                _wait_while_it_works(process)
            raise
        _wait_while_it_works(process)
    finally:
        try:
            lifeline.close()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_LAST_WORDS_S if has_begun else 0)
        finally:
            process.kill()
            process.wait()


def _wait_while_it_works(process: subprocess.Popen[bytes]) -> None:
    """A long run's report may take any time, but a stopped or stuck page must not hold the run."""
    used_s, idle_s = 0.0, 0.0
    with contextlib.suppress(psutil.Error):
        page = psutil.Process(process.pid)
        while True:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_LOOK_EVERY_S)
                return
            before_s, used_s = used_s, sum(page.cpu_times()[:2])
            idle_s = 0.0 if used_s > before_s else idle_s + _LOOK_EVERY_S
            is_stopped = page.status() in (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP)
            if idle_s >= (_MOST_STOPPED_S if is_stopped else _MOST_IDLE_S):
                print("warning: the live page did not respond, and was ended", file=sys.stderr)
                return
