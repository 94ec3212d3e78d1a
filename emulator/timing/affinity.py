"""Ask the system for cores and real-time priority, on behalf of this process."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Collection
from pathlib import Path

_PRIORITY = 10  # lower than the kernel's own interrupt threads


def claim_cores(cores: Collection[int], priority: bool) -> list[str]:
    """Returns a sentence for each thing that the system refused."""
    if sys.platform != "linux":
        return ["real-time priority needs Linux, so the run goes on without it"] * priority
    refusals = []
    try:
        for thread in Path("/proc/self/task").iterdir() if cores else ():
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread.name), cores)
    except OSError as error:
        refusals.append(
            f"the system refused to pin the nodes ({error.strerror}), so they may run on any core"
        )
    try:
        if priority:
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(_PRIORITY))
    except OSError as error:
        refusals.append(
            f"the system refused real-time priority ({error.strerror}), so the run goes on "
            f"without it; it needs CAP_SYS_NICE, or `ulimit -r` of {_PRIORITY} or more"
        )
    return refusals
