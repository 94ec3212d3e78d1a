import json
import subprocess
import sys

import pytest

from wncs.emulator import run

SCENARIO = {"run": {"rounds": 1, "symbols": 20}, "plants": [{}]}
# conda-forge's Python has no memfd_create. One with a file capability, such as CAP_SYS_NICE, is
# not dumpable, so its nodes cannot open its /proc/PID/fd. Root could, but for the dropped right.
PROGRAM = """
import ctypes, json, os, sys
PR_SET_DUMPABLE, PR_CAPBSET_DROP, CAP_SYS_PTRACE = 4, 24, 19
vars(os).pop("memfd_create", None)
prctl = ctypes.CDLL(None).prctl
prctl(PR_CAPBSET_DROP, ctypes.c_ulong(CAP_SYS_PTRACE))
assert prctl(PR_SET_DUMPABLE, ctypes.c_ulong(0)) == 0
from wncs.emulator import run
print(run(json.loads(sys.argv[1]), engine="shm", pack=False).digest)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="shm needs Linux")
def test_shm_needs_neither_memfd_create_nor_access_to_the_coordinators_files():
    printed = subprocess.check_output([sys.executable, "-P", "-c", PROGRAM, json.dumps(SCENARIO)])
    assert printed.decode().strip() == run(SCENARIO, engine="local").digest
