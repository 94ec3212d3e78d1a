"""`shm` at --pace 1 on two cores, beside a bare paced loop, and timed from outside as well.

Usage: python benchmarks/real_time.py [SECONDS [SYMBOLS_A_ROUND]]
"""

import sys
import tempfile

import numpy as np
from bare_shm import SLOT_NS, paced_pair
from loops import REACTOR
from measuring import TWO_CORES, timing

from wncs.emulator import run
from wncs.emulator.node.shm_link import monotonic_ns

OPTIONS = {"engine": "shm", "pace": 1, "cores": TWO_CORES}
MOST_PLANTS_TRIED = 64


def reads_the_clock(x, u):
    """The paper's plant, with a second state that holds the wall time of its last step."""
    return 1.5 * x[0] + u, float(monotonic_ns())


PROBE = {
    "name": "probe",
    "dynamics": reads_the_clock,
    "a": [[1.5, 0], [0, 0]],
    "b": [1, 0],
    "q": [1, 0],
    "disturbance_covariance": [0.1, 0],
    "trip_limit": 1e100,
}


RICHER = {
    "shm, 2 plants with 4 states and 2 inputs": {"plants": [REACTOR | {"count": 2}]},
    "shm, 8 plants under largest-error": {
        "controller": {"slots": 2, "scheduler": "largest-error"},
        "plants": [{"a": 1.2, "count": 8}],
    },
}


def lasting(seconds, symbols, **tables):
    """A scenario of that length with the default power, and the airtime of its handshakes."""
    first = run({"run": {"rounds": 1, "symbols": 1}, **tables}, engine="local")
    assert all(plant["remote_rounds"] for plant in first.summary["plants"])
    airtime = first.events("round")[0]["airtime_symbols"]
    rounds = max(2, round(1e9 * seconds / SLOT_NS / (symbols + airtime)))
    return {"run": {"rounds": rounds, "symbols": symbols}, **tables}, airtime


def show_row(name, real_time_factor, on_time, pause_us, note=""):
    factor = "" if real_time_factor is None else f"{real_time_factor:.3f}"
    print(f"{name:<44}{factor:>8}{on_time:>10.1%}{pause_us / 1e3:>10.1f} ms  {note}", flush=True)


def show_summary(name, figures):
    loop_us, gap_us = figures["loop_us"]["median"], figures["gap_us"]["median"]
    note = f"median loop {loop_us:.1f} µs, gap {gap_us:,.0f} µs"
    keys = ("real_time_factor", "on_time_ratio", "longest_pause_us")
    show_row(name, *map(figures.get, keys), note)


def beside_the_bare_loop(plants, seconds, symbols):
    """Print both, and say whether the run holds real time nearly as well as the bare loop."""
    scenario, airtime = lasting(seconds, symbols, plants=[{"count": plants}])
    on_time, pause_us = paced_pair(scenario["run"]["rounds"], symbols, airtime, TWO_CORES)
    show_row(f"bare pair, {airtime * SLOT_NS // 1000:,} µs between rounds", None, on_time, pause_us)
    figures = timing(scenario, **OPTIONS)
    show_summary(f"shm, {plants} plant{'s' * (plants > 1)}", figures)
    return figures["real_time_factor"] > 0.99 and figures["on_time_ratio"] > on_time - 0.05


def from_outside(plants, seconds, symbols):
    """One plant reads the wall clock. The schedule is fitted to the earliest of its readings."""
    scenario, _ = lasting(seconds, symbols, plants=[PROBE, {"count": plants - 1}])
    with tempfile.TemporaryDirectory() as folder:
        result = run(scenario, out=folder, **OPTIONS)
        stepped_ns = np.array(result.trace("probe").x[:, 1:, 1]).ravel()
        first_ticks = np.array([event["tick"] for event in result.iter_events("round")])
    due_ns = SLOT_NS * (first_ticks[:, None] + np.arange(symbols - 1)).ravel()
    lateness_ns = stepped_ns - due_ns
    lateness_ns -= lateness_ns.min()
    show_summary(f"shm, {plants} plants, one of them a probe", result.summary["timing"])
    factor = np.ptp(due_ns) / np.ptp(stepped_ns)
    pause_us = np.diff(lateness_ns).max() / 1e3
    show_row("  as the probe saw it", factor, np.mean(lateness_ns <= SLOT_NS), pause_us)


def most_plants(seconds, symbols):
    plants = 1
    while plants <= MOST_PLANTS_TRIED and beside_the_bare_loop(plants, seconds, symbols):
        plants *= 2
    return plants // 2


def main(seconds=30, symbols=500):
    print(f"{f'{seconds} s of {symbols:,}-symbol rounds':<44}  factor   on time  longest pause")
    for plants in (2, 8):
        beside_the_bare_loop(plants, seconds, symbols)
        from_outside(plants, seconds / 3, symbols)
    for name, tables in RICHER.items():
        show_summary(name, timing(lasting(seconds / 3, symbols, **tables)[0], **OPTIONS))
    most = most_plants(seconds / 6, symbols)
    print(f"most plants within 1% of real time and 5 points of the bare pair: {most}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
