import itertools
import os
import signal
import subprocess
import sys

import psutil
import pytest

from wncs.emulator.support.workers import run_tasks

# The regular expression holds the interpreter, as compiled code would.
STUCK = """
import os, re
from wncs.emulator.support.workers import run_tasks

def stuck(_):
    os.write(2, b"%d\\n" % os.getpid())
    re.match("(a+)+b", "a" * 34)

with run_tasks(stuck, range(4), 2) as outcomes:
    list(outcomes)
"""


def test_a_task_that_fails_or_kills_its_worker_affects_no_other():
    def square(n):
        print("this must not reach the pipe")
        if n == 1:
            os.kill(os.getpid(), signal.SIGKILL)
        if n == 2:
            os._exit(7)
        if n == 3:
            raise ValueError("three")
        if n == 4:
            sys.exit(4)
        return n * n

    with run_tasks(square, range(8), 2) as outcomes:
        found = {task: error or value for task, value, error in outcomes}
    assert "signal 9" in found.pop(1)
    assert "status 7" in found.pop(2)
    assert found == {0: 0, 3: "ValueError: three", 4: "SystemExit: 4", 5: 25, 6: 36, 7: 49}


def test_leaving_early_ends_the_workers():
    pids = set()
    with run_tasks(lambda _: os.getpid(), itertools.count(), 2) as outcomes:
        while len(pids) < 2:
            pids.add(next(outcomes).value)
    assert not any(map(psutil.pid_exists, pids))


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a worker must be able to run Python")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_busy_workers_end_with_their_parent(number):
    def hear_ctrl_c():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    command = [sys.executable, "-c", STUCK]
    with subprocess.Popen(command, stderr=subprocess.PIPE, preexec_fn=hear_ctrl_c) as parent:
        assert len({int(parent.stderr.readline()) for _ in range(2)}) == 2
        parent.send_signal(number)
        parent.communicate(timeout=20)  # the workers hold this pipe open while they live
    assert parent.returncode == -number
