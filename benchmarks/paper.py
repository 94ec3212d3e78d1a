"""The wall time and peak memory of `wncs paper`, over all its processes.

    python benchmarks/paper.py

Run it twice after installing: the first run also compiles the engine.
"""

import contextlib
import subprocess
import sys
import tempfile
import time

import psutil

SAMPLE_S = 0.05


def resident_mb(parent: psutil.Process) -> float:
    """Shared libraries count once in each process, so this errs on the high side."""
    total = 0
    with contextlib.suppress(psutil.NoSuchProcess):
        for process in (parent, *parent.children(recursive=True)):
            with contextlib.suppress(psutil.NoSuchProcess):
                total += process.memory_info().rss
    return total / 1e6


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "wncs.emulator", "paper", "--out", folder]
        started, peak_mb = time.perf_counter(), 0.0
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            parent = psutil.Process(process.pid)
            while process.poll() is None:
                peak_mb = max(peak_mb, resident_mb(parent))
                time.sleep(SAMPLE_S)
        wall_s = time.perf_counter() - started
    if process.returncode:
        return process.returncode
    times = psutil.Process().cpu_times()
    print(f"wall time    {wall_s:6.1f} s")
    print(f"CPU time     {times.children_user + times.children_system:6.1f} s")
    print(f"peak memory  {peak_mb:6.0f} MB, of all processes")
    return 0


if __name__ == "__main__":
    sys.exit(main())
