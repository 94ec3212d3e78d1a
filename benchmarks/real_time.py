"""`shm` at --pace 1 on two cores, in turns with a bare paced pair, and timed from outside too.

Usage: python benchmarks/real_time.py [--seconds S] [--repeats N] [--no-probe] [ROW...]
"""

import argparse
import statistics
import tempfile
from collections import defaultdict

import numpy as np
from bare_shm import SLOT_NS, paced_pair
from loops import REACTOR
from measuring import TWO_CORES

from wncs.emulator import run
from wncs.emulator.node.shm_link import monotonic_ns

OPTIONS = {"engine": "shm", "pace": 1, "cores": TWO_CORES}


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


def paper_plants(count, symbols=500, **tables):
    return {"run": {"symbols": symbols}, "plants": [{"count": count}], **tables}


ROWS = {
    "2 plants": paper_plants(2),
    "2 plants, Rayleigh fading": paper_plants(2, channel={"fading": "rayleigh"}),
    "2 plants, 1% of the payload dropped": paper_plants(
        2, faults=[{"kind": "drop", "target": "payload", "probability": 0.01}]
    ),
    "8 plants": paper_plants(8),
    "8 plants, 25,000-symbol rounds": paper_plants(8, 25_000),
    "16 plants": paper_plants(16),
    "32 plants": paper_plants(32),
}
UNPROBED_ROWS = {
    "2 plants with 4 states and 2 inputs": paper_plants(2, plants=[REACTOR | {"count": 2}]),
    "8 plants under largest-error": paper_plants(
        8, plants=[{"a": 1.2, "count": 8}], controller={"slots": 2, "scheduler": "largest-error"}
    ),
}


def lasting(seconds, scenario):
    """The scenario with rounds for that long, and the usual airtime of its handshakes."""
    trial = run(scenario | {"run": {"rounds": 21, "symbols": 1}}, engine="local")
    assert all(plant["remote_rounds"] for plant in trial.summary["plants"])
    airtime = statistics.median(event["airtime_symbols"] for event in trial.events("round"))
    symbols = scenario["run"]["symbols"]
    rounds = max(2, round(1e9 * seconds / SLOT_NS / (symbols + airtime)))
    return scenario | {"run": {"rounds": rounds, "symbols": symbols}}, airtime


def from_inside(scenario):
    """The run's own figures, with its trace and events going to disk as a user's would."""
    with tempfile.TemporaryDirectory() as folder:
        timing = run(scenario, out=folder, **OPTIONS).summary["timing"]
    return {
        "on time": timing["on_time_ratio"],
        "factor": timing["real_time_factor"],
        "pause": timing["longest_pause_us"] / 1e3,
        "loop": timing["loop_us"]["median"],
        "recording": timing["recording_seconds"] / timing["wall_seconds"],
    }


def from_outside(scenario):
    """One plant reads the wall clock. The schedule is fitted to the earliest of its readings."""
    plants = [PROBE, {"count": scenario["plants"][0]["count"] - 1}]
    with tempfile.TemporaryDirectory() as folder:
        result = run(scenario | {"plants": plants}, out=folder, **OPTIONS)
        stepped_ns = np.array(result.trace("probe").x[:, 1:, 1])
        first_ticks = np.array([event["tick"] for event in result.iter_events("round")])
    due_ns = SLOT_NS * (first_ticks[:, None] + np.arange(stepped_ns.shape[1]))
    lateness_ns = (stepped_ns - due_ns)[stepped_ns > 0]  # a plant that has tripped reads nothing
    on_time = np.mean(lateness_ns - lateness_ns.min() <= SLOT_NS)
    return {"probed": result.summary["timing"]["on_time_ratio"], "probe": on_time}


def measure_row(scenario, seconds, repeats, is_probed):
    """Each figure of each run. The bare pair keeps the same schedule."""
    scenario, airtime = lasting(seconds, scenario)
    figures = defaultdict(list)
    for _ in range(repeats):
        bare, _ = paced_pair(*scenario["run"].values(), airtime, TWO_CORES)
        measured = from_inside(scenario) | (from_outside(scenario) if is_probed else {})
        for name, value in (measured | {"bare": bare}).items():
            figures[name].append(value)
    return figures


COLUMNS = {
    "bare": ("bare pair", ".1%"),
    "on time": ("on time", ".1%"),
    "probed": ("with probe", ".1%"),
    "probe": ("by probe", ".1%"),
    "factor": ("factor", ".3f"),
    "loop": ("loop, µs", ".1f"),
    "pause": ("pause, ms", ".1f"),
    "recording": ("recording", ".1%"),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", help="only the rows of these names")
    parser.add_argument("--seconds", type=float, default=2.0, help="the length of each run")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--no-probe", action="store_true")
    given = parser.parse_args()
    print("`recording` is what is left after the last round, as a share of the run's length.")
    title = f"medians of {given.repeats} runs of {given.seconds:g} s"
    print(f"{title:<37}{''.join(f'{head:>11}' for head, _ in COLUMNS.values())}  on time, range")
    for name, scenario in (ROWS | UNPROBED_ROWS).items():
        if not given.rows or name in given.rows:
            is_probed = name in ROWS and not given.no_probe
            figures = measure_row(scenario, given.seconds, given.repeats, is_probed)
            cells = "".join(
                f"{statistics.median(figures[key]):>11{form}}" if key in figures else " " * 11
                for key, (_, form) in COLUMNS.items()
            )
            spread = f"{min(figures['on time']):.1%} to {max(figures['on time']):.1%}"
            print(f"{name:<37}{cells}  {spread}", flush=True)


if __name__ == "__main__":
    main()
