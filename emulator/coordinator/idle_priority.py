"""Run the coordinator only while a node sleeps, where the nodes have all the cores.

At its usual priority it would take a node's core for milliseconds at a time. A thread cannot
raise its priority again, so the event loop moves between this thread and short-lived idle ones.
"""

from __future__ import annotations

import asyncio
import contextlib
import os
import threading
import time
from collections.abc import Callable

_LOOK_EVERY_S = 0.07
# Below what the nodes can queue; a full queue blocks them until it is half empty.
_MOST_BACKLOG_S = 0.3
_CAUGHT_UP_S = 0.1
_STARVED_S = 0.5
_THREAD_NAME = "wncs idle coordinator"


def give_way() -> None:
    """Yield the core between steps, since Linux sometimes gives an idle thread a whole tick."""
    if threading.current_thread().name == _THREAD_NAME:
        os.sched_yield()


def finish_at_idle_priority(task: asyncio.Task[None], backlog_s: Callable[[], float]) -> None:
    """Run the task's loop, which is stopped, until the task is done or other programs starve it.

    `backlog_s` tells how far the records are behind the nodes, in wall time.
    """
    loop = task.get_loop()

    async def catch_up() -> None:
        while not task.done() and backlog_s() > _CAUGHT_UP_S:
            await asyncio.wait([task], timeout=_CAUGHT_UP_S / 10)

    while not task.done():
        was_starved = _run_until_behind(task, backlog_s)
        if was_starved or task.done():
            return
        loop.run_until_complete(catch_up())


def _run_until_behind(task: asyncio.Task[None], backlog_s: Callable[[], float]) -> bool:
    """Say whether the idle thread got so little time that it must not be used again."""
    loop = task.get_loop()
    recalled = loop.create_future()

    def run_idle() -> None:
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
        with contextlib.suppress(KeyboardInterrupt, SystemExit):  # the task stores the exception
            loop.run_until_complete(asyncio.wait([task, recalled], return_when="FIRST_COMPLETED"))

    thread = threading.Thread(target=run_idle, name=_THREAD_NAME)
    looked_s = time.monotonic()
    thread.start()
    try:
        while thread.is_alive() and backlog_s() < _MOST_BACKLOG_S:
            if time.monotonic() - looked_s > _STARVED_S:  # it was stopped as it held the GIL
                break
            looked_s = time.monotonic()
            thread.join(_LOOK_EVERY_S)
    finally:
        loop.call_soon_threadsafe(recalled.cancel)
        thread.join()
    return time.monotonic() - looked_s > _STARVED_S
