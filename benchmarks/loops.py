"""What the richer loops and the schedulers cost on `local`, beside the paper's scalar plant."""

import math
import os
import tempfile
import time
from functools import partial

from measuring import ONE_CORE, medians, show

from wncs.emulator import Scenario, design, run

REACTOR = {
    "continuous": True,
    "a": "[1.38 -0.2077 6.715 -5.676; -0.5814 -4.29 0 0.675; 1.067 4.273 -6.654 5.893; "
    "0.048 4.273 1.343 -2.104]",
    "b": "[0 0; 5.679 0; 1.136 -3.146; 1.136 0]",
    "c": "[1 0 1 -1; 0 1 0 0]",
    "measurement_covariance": 0.01,
    "r": 1,
}
SERVO = {
    "continuous": True,
    "num": [1000],
    "den": [1, 1, 0],
    "control": {"kp": 0.96, "ki": 8, "kd": 0.047, "derivative_filter": "4.9 ms"},
    "reference": 1,
}
LOOPS = {
    "the scalar plant": ({}, "4 us"),
    "4 states, 2 inputs and a filter": (REACTOR, "100 ms"),
    "a servo with its own PID": (SERVO, "6 ms"),
}


def timed_ns(scenario):
    """The whole call, for each plant and slot."""
    with tempfile.TemporaryDirectory() as folder:
        began_s = time.perf_counter()
        result = run(scenario, engine="local", out=folder)
        took_s = time.perf_counter() - began_s
    assert all(plant["remote_rounds"] == result.rounds for plant in result.summary["plants"])
    return 1e9 * took_s / (len(result.plant_names) * result.rounds * scenario.run.symbols)


def two_of(plant, sample_time):
    keys = {"rounds": 4, "symbols": 400_000, "trace": False, "sample_time": sample_time}
    return Scenario(run=keys, plants=[plant | {"count": 2}])


def scheduled_slot_us(plants):
    """A quarter of the plants are served in each symbol. The design's simulation is left out."""
    keys = {"rounds": 2, "symbols": 2_000_000 // plants, "trace": False}
    shared = {"slots": plants // 4, "scheduler": "largest-error", "power": f"{25 * plants} mW"}
    scenario = {"run": keys, "controller": shared, "plants": [{"a": 1.2, "count": plants}]}
    return run(scenario, engine="local").summary["timing"]["wall_us_per_symbol"]


def design_s(scenario):
    began_s = time.perf_counter()
    design(scenario)
    return time.perf_counter() - began_s


def main():
    os.sched_setaffinity(0, ONE_CORE)
    scenarios = {name: two_of(*loop) for name, loop in LOOPS.items()}
    for name, scenario in scenarios.items():
        show(f"the first design of {name}", design_s(scenario), "s")
        run(scenario.with_values({"run.symbols": 10}), engine="local")
    figures = medians({name: partial(timed_ns, each) for name, each in scenarios.items()}, 3)
    for name, ns in figures.items():
        show(f"a sample of {name}", ns, "ns", f"{ns / figures['the scalar plant']:.1f} × scalar")
    slots_us = medians({count: partial(scheduled_slot_us, count) for count in (8, 100, 1000)}, 3)
    for count, us in slots_us.items():
        growth = us / slots_us[8] / (count * math.log(count) / (8 * math.log(8)))
        show(f"a slot of {count:,} plants under largest-error", us, "µs", f"{growth:.2f} × n·log n")


if __name__ == "__main__":
    main()
