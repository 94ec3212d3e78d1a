"""Start-up time, memory, how they grow with a run, and what measuring costs."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numba
import numpy as np
import psutil
from measuring import ONE_CORE, TWO_CORES, medians, scenario, show, us_per_symbol

from wncs.emulator import Scenario
from wncs.emulator.runtime.shm_waiting import OWN_WORDS, now_ns
from wncs.emulator.stations.lanes import Buffers
from wncs.emulator.stations.rounds import Order
from wncs.emulator.timing.stopwatch import Stopwatch


def command(case, *options):
    """Seconds that `wncs run` takes, and the peak MB of it and of its largest node."""
    with tempfile.TemporaryDirectory() as folder:
        Scenario(**case).save(path := Path(folder, "case.toml"))
        words = [sys.executable, "-m", "wncs.emulator", "run", path, "--out", Path(folder, "run")]
        began_s, peaks_mb = time.perf_counter(), {}
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with psutil.Popen([*words, *options], **quiet) as process:
            while process.poll() is None:
                with contextlib.suppress(psutil.Error):
                    for each in [process, *process.children(recursive=True)]:
                        mb = each.memory_info().rss / 1e6
                        peaks_mb[each.pid] = max(mb, peaks_mb.get(each.pid, 0))
                time.sleep(0.03)
        seconds = time.perf_counter() - began_s
        assert json.loads(Path(folder, "run/summary.json").read_text())["status"] == "completed"
        return seconds, peaks_mb.pop(process.pid), max(peaks_mb.values(), default=0)


def scaling(engine, sizes, *options):
    for plants, rounds, symbols in sizes:
        case = scenario(plants, rounds=rounds, symbols=symbols)
        seconds, own_mb, node_mb = command(case, "--engine", engine, *options)
        note = f"{own_mb:.0f} MB" + f", largest node {node_mb:.0f} MB" * (node_mb > 0)
        show(f"{engine}, {plants:,} plants, {rounds:,} rounds of {symbols:,}", seconds, "s", note)


@numba.njit
def read_clock(own, times):
    for slot in range(len(times)):
        times[slot] = now_ns(own)


def measuring_us(compiled, slots=65_536):
    """What a slot's measuring takes by itself: the controller's clock and its histograms."""
    watch = Stopwatch(["controller"]).open_round(Order(0, 0, slots, (0,)))
    times = watch.slot_times(0, slots, Buffers())
    began, ended = times.began.data, times.ended.data
    began_s = time.perf_counter()
    if compiled:
        read_clock(np.zeros(OWN_WORDS, np.int64), times.ended)
    for slot in () if compiled else range(slots):
        began[slot] = ended[slot] = time.monotonic_ns()
    watch.measure(times)
    watch.report()
    return 1e6 * (time.perf_counter() - began_s) / slots


def main():
    shortest = scenario(2, rounds=1, symbols=1)
    seconds = medians({"run": lambda: command(shortest)[0]})["run"]
    show("a whole zmq run of one symbol", seconds, "s", "target: the first symbol within 2")
    scaling("zmq", [(2, 20, 500), (2, 200, 500)])
    scaling("local", [(10, 500, 5000), (10, 5000, 5000), (100, 500, 5000)], "--set=run.trace=false")
    long = scenario(rounds=2, symbols=100_000)
    loops = {
        "zmq": partial(us_per_symbol, scenario(rounds=2, symbols=4000), cores=ONE_CORE),
        "shm": partial(us_per_symbol, long, engine="shm", cores=TWO_CORES),
        "shm, packed": partial(us_per_symbol, long, engine="shm", cores=TWO_CORES, pack=True),
    }
    for name, loop in loops.items():
        us = medians({"loop": loop, "measuring": partial(measuring_us, name != "zmq")}, repeats=3)
        show(f"measuring, of a {name} loop", 100 * us["measuring"] / us["loop"], "%", "target: 5")


if __name__ == "__main__":
    main()
