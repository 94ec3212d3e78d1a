"""The coordinator's loop moves between its own thread and idle ones."""

import asyncio
import os
import threading

import pytest

from wncs.emulator.coordinator.idle_priority import finish_at_idle_priority


def finish(work, backlog_s=lambda: 0.0):
    with asyncio.Runner() as runner:
        task = runner.get_loop().create_task(work())
        finish_at_idle_priority(task, backlog_s)
        if not task.done():  # other tests starved it
            runner.get_loop().run_until_complete(task)
        return task.result()


def test_it_works_at_idle_priority_until_it_falls_behind():
    backlog_s, threads = [0.0], threading.active_count()

    async def work():
        first, backlog_s[0] = os.sched_getscheduler(0), 10.0
        while os.sched_getscheduler(0) == first:
            await asyncio.sleep(0.01)
        return first, os.sched_getscheduler(0)

    assert finish(work, lambda: backlog_s[0]) == (os.SCHED_IDLE, os.SCHED_OTHER)
    assert (os.sched_getscheduler(0), threading.active_count()) == (os.SCHED_OTHER, threads)


@pytest.mark.parametrize("error", [KeyError, KeyboardInterrupt])
def test_an_error_reaches_the_caller(error):
    async def work():
        raise error

    with pytest.raises(error):
        finish(work)
