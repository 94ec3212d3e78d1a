"""Start-up time, memory, and how they grow with a run."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import psutil
from measuring import medians, scenario, show

from wncs.emulator import Scenario

RUN = [sys.executable, "-m", "wncs.emulator", "run"]
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def command(case, *options):
    """Seconds that `wncs run` takes, and the peak PSS of all its processes together, in MB."""
    with tempfile.TemporaryDirectory() as folder:
        Scenario(**case).save(path := Path(folder, "case.toml"))
        began_s, peak_mb = time.perf_counter(), 0
        with psutil.Popen([*RUN, path, "--out", Path(folder, "run"), *options], **QUIET) as process:
            while process.poll() is None:
                with contextlib.suppress(psutil.Error):
                    family = [process, *process.children(recursive=True)]
                    peak_mb = max(peak_mb, sum(p.memory_full_info().pss for p in family) / 1e6)
                time.sleep(0.2)
        seconds = time.perf_counter() - began_s
        assert json.loads(Path(folder, "run/summary.json").read_text())["status"] == "completed"
        return seconds, peak_mb


def scaling(engine, sizes, *options):
    for plants, rounds, symbols in sizes:
        case = scenario(plants, rounds=rounds, symbols=symbols)
        seconds, peak_mb = command(case, "--engine", engine, *options)
        name = f"{engine}, {plants:,} plants, {rounds:,} rounds of {symbols:,}"
        show(name, seconds, "s", f"{peak_mb:.0f} MB")


def first_round_s(*options, **variables):
    """From the start of `wncs run` to its first recorded round."""
    with tempfile.TemporaryDirectory() as folder:
        words = [*RUN, "--set=run.rounds=1", "--set=run.symbols=1", "--out", folder, *options]
        began_s = time.time()
        subprocess.run(words, env=os.environ | variables, check=True, **QUIET)
        return Path(folder, "trace/x.f64").stat().st_mtime - began_s


def main():
    for engine in ("zmq", "shm", "local"):
        start = partial(first_round_s, "--engine", engine)
        show(f"the first symbol on {engine}", medians({"warm": start})["warm"], "s")
        with tempfile.TemporaryDirectory() as empty:
            show("  with nothing compiled yet", start(NUMBA_CACHE_DIR=empty), "s")
    scaling("zmq", [(2, 20, 500), (2, 100, 500)])
    scaling("shm", [(2, 500, 500), (2, 5000, 500)], "--pace=1")
    scaling("local", [(10, 200, 5000), (10, 2000, 5000), (100, 200, 5000)], "--set=run.trace=false")


if __name__ == "__main__":
    main()
