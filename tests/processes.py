"""Real runs and nodes for tests, watched through their events rather than by sleeping."""

import json
import os
import select
import subprocess
import sys
import time

import psutil
import pytest

WNCS = [sys.executable, "-m", "wncs.emulator"]
ENDLESS = 10**9

_REPORTING_RUN = """
import json, sys
from wncs.emulator import RunError, run
scenario, options = json.loads(sys.argv[1])
try:
    run(scenario, on_event=lambda event: print(json.dumps(event), flush=True), **options)
except KeyboardInterrupt:
    sys.exit(130)
except RunError as error:
    sys.exit(str(error))
"""


def slow(*values):
    """A case of a parametrised test that `make test` leaves to `make test-slow`."""
    return pytest.param(*values, marks=pytest.mark.slow)


def two_plants(**run):
    plants = [{"name": "arm"}, {"name": "belt", "power_gain": 4e-4}]
    return {"run": {"rounds": 4, "symbols": 40} | run, "plants": plants}


def pid_of(events, role, plant=None):
    joined = [e for e in events if e["event"] == "node_joined" and e["role"] == role]
    return [e["pid"] for e in joined if plant is None or plant in e["plants"]][-1]


def all_end_within(pids, seconds):
    """A zombie counts as ended: in a container, nobody may be there to reap an orphan."""
    deadline = time.monotonic() + seconds
    for pid in pids:
        try:
            handle = os.pidfd_open(pid)
        except ProcessLookupError:
            continue
        ended = select.select([handle], [], [], max(0, deadline - time.monotonic()))[0]
        os.close(handle)
        if not ended:
            return False
    return True


class Coordinator:
    """A run in a process of its own."""

    def __init__(self, scenario, preexec_fn=None, **options):
        self.process = subprocess.Popen(
            [sys.executable, "-c", _REPORTING_RUN, json.dumps([scenario, options], default=str)],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=preexec_fn,
        )
        self.events = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.communicate()

    def until(self, kind, **fields):
        for line in self.process.stdout:
            self.events.append(event := json.loads(line))
            if "will be full" in event.get("text", ""):  # as is said of every ENDLESS run
                continue
            if event["event"] == kind and fields.items() <= event.items():
                return event
        raise AssertionError(f"no {kind} came: {self.process.stderr.read()}")

    def family(self):
        children = psutil.Process(self.process.pid).children(recursive=True)
        return [self.process.pid, *(child.pid for child in children)]

    def finish(self, seconds=60):
        _, errors = self.process.communicate(timeout=seconds)
        return self.process.returncode, errors
