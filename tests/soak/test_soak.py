"""Many runs, and runs on a crowded host: no hang, no leftover, the same digest."""

import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from processes import two_plants

from wncs.emulator import run


def leftovers():
    sockets = Path("/proc/net/unix").read_text().count("@wncs-")
    me = psutil.Process()
    return me.children(recursive=True), me.num_fds(), me.num_threads(), sockets


def test_200_short_runs_in_a_row():
    scenario = two_plants(rounds=2, symbols=20)
    digest = run(scenario, engine="local").digest
    assert run(scenario).digest == digest
    before = leftovers()
    for index in range(200):
        result = run(scenario, engine="shm" if index % 5 == 0 else "zmq")
        assert (result.status, result.digest) == ("completed", digest)
    assert leftovers() == before


@pytest.mark.parametrize("options", [{}, {"engine": "shm"}, {"engine": "shm", "pace": 1}])
def test_runs_beside_a_hog_on_every_core(options):
    scenario = two_plants(rounds=10, symbols=500)
    spin = "import time\nend = time.monotonic() + 300\nwhile time.monotonic() < end: pass"
    hogs = [subprocess.Popen([sys.executable, "-c", spin]) for _ in os.sched_getaffinity(0)]
    try:
        digests = {run(scenario, **options).digest for _ in range(3)}
    finally:
        for hog in hogs:
            hog.kill()
            hog.wait()
    assert digests == {run(scenario, engine="local").digest}


@pytest.mark.parametrize(("plants", "group"), [(100, 1), (1000, 50)])
def test_a_large_run_finishes(plants, group):
    scenario = {
        "run": {"rounds": 3, "symbols": 100},
        "controller": {"power": "40 dBm"},
        "plants": [{"count": plants}],
    }
    result = run(scenario, group=group)
    assert result.status == "completed"
    assert len({node["pid"] for node in result.summary["nodes"]}) == 2 + 2 * plants // group
    assert result.digest == run(scenario, engine="local").digest
