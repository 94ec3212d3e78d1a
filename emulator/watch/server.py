"""Serve the page from the start of a run until its end."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import os
import signal
import sys
import time

from tornado.httpserver import HTTPServer

from wncs.emulator.report.page import report_html
from wncs.emulator.results.events import RunEnded
from wncs.emulator.results.journal import ask_for_records
from wncs.emulator.results.recovery import load_run
from wncs.emulator.support.errors import WncsError
from wncs.emulator.watch.handlers import MOST_REQUEST_BYTES, Site, application, in_thread
from wncs.emulator.watch.listener import Listener
from wncs.emulator.watch.watched_run import WatchedRun

_NICENESS = 10  # a tenth of a busy core; at 19 the page would freeze beside nodes that spin
_LOOK_EVERY_S = 0.1
_HAND_OVER_S = 10.0


def serve(run: WatchedRun, listener: Listener, lifeline: int | None = None) -> None:
    """Return once the run has ended and the open pages have its report.

    A stop signal raises KeyboardInterrupt, and so does the closing of the pipe `lifeline`.
    """
    _lower_priority()
    logging.getLogger("tornado.general").disabled = True  # its remarks on bad requests
    with contextlib.closing(run.events), listener.socket:
        try:
            asyncio.run(_serve(Site(run, listener), lifeline))
        except asyncio.CancelledError:
            raise KeyboardInterrupt from None


def _lower_priority() -> None:
    with contextlib.suppress(OSError):
        os.nice(_NICENESS)
        if sys.platform == "linux":  # so that waking up never preempts a node
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


async def _serve(site: Site, lifeline: int | None) -> None:
    _stop_when_told(lifeline)
    run = site.run
    while not run.has_begun:
        is_going = run.events.is_being_written()
        run.read_on()
        if not (run.has_begun or run.events.is_behind):
            if not is_going:
                return
            await asyncio.sleep(_LOOK_EVERY_S)
    server = HTTPServer(application(site), max_body_size=MOST_REQUEST_BYTES)
    site.listener.socket.setblocking(False)
    server.add_sockets([site.listener.socket])
    try:
        await _follow(site)
        await _hand_over_report(site)
    finally:
        server.stop()
        for page in list(site.pages):
            page.close()
        await server.close_all_connections()


def _stop_when_told(lifeline: int | None) -> None:
    loop, task = asyncio.get_running_loop(), asyncio.current_task()
    assert task

    def stop() -> None:
        if lifeline is not None:
            loop.remove_reader(lifeline)
        task.cancel()

    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) is not signal.SIG_IGN:
            loop.add_signal_handler(number, stop)
    if lifeline is not None:
        loop.add_reader(lifeline, stop)


async def _follow(site: Site) -> None:
    """Read the events until the run ends, and tell the pages how it did."""
    run, history = site.run, site.run.history
    try:
        while not history.ending:
            ask_for_records(run.folder)
            is_going = run.events.is_being_written()
            run.read_on()
            if not is_going and not (run.events.is_behind and site.pages):
                history.ending = history.ending or RunEnded("killed", None)
            await asyncio.sleep(0 if run.events.is_behind or history.ending else _LOOK_EVERY_S)
    except asyncio.CancelledError:
        run.read_on()  # the same Ctrl-C may have ended the run
        if not (history.ending or run.events.is_behind or run.events.is_being_written()):
            history.ending = RunEnded("killed", None)
        raise
    finally:
        if history.ending:
            site.tell_pages(ending=run.ending())


async def _hand_over_report(site: Site) -> None:
    """Send the report to the open pages, so that the server can exit."""
    if not site.pages:
        return
    try:
        site.report = await in_thread(lambda: report_html([load_run(site.run.folder)]))
    except WncsError as error:
        site.tell_pages(no_report=str(error))
    else:
        site.tell_pages(has_report=True)
    deadline_s = time.monotonic() + _HAND_OVER_S
    while site.pages and time.monotonic() < deadline_s:
        await asyncio.sleep(_LOOK_EVERY_S)
