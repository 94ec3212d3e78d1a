"""The `zmq` engine beside a bare pyzmq ring and HELICS, each at its best placement."""

import importlib.util
import itertools
from functools import partial

from bare_zmq import helics_ring_us, pyzmq_ring_us
from measuring import (
    CORES,
    ONE_CORE,
    START_METHODS,
    fastest,
    medians,
    scenario,
    show,
    us_per_symbol,
)

PLACES = {"one core": ONE_CORE, "all cores": CORES}


def baselines():
    ring, helics = {}, {}
    for where, method in itertools.product(PLACES, START_METHODS):
        ring[f"{method}, {where}"] = partial(pyzmq_ring_us, 4000, PLACES[where], method)
        for core in ("tcp", "zmq") if importlib.util.find_spec("helics") else ():
            measure = partial(helics_ring_us, 300, PLACES[where], method, core)
            helics[f"{core} core, {method}, {where}"] = measure
    return {name: fastest(ways) for name, ways in (("ring", ring), ("HELICS", helics)) if ways}


def main():
    one, many = (scenario(plants, rounds=20) for plants in (1, 64))
    best = baselines()
    measures = {name: measure for name, (_, measure) in best.items()}
    measures["1 plant"] = partial(us_per_symbol, one)
    measures["long"] = partial(us_per_symbol, scenario(1, rounds=50))
    measures["64 plants"] = partial(us_per_symbol, many, group=64)
    us = medians(measures, repeats=5)
    show(f"bare pyzmq ring: {best['ring'][0]}", us["ring"], "µs")
    show("zmq, 1 plant", us["1 plant"], "µs", f"{us['1 plant'] / us['ring']:.2f} × the ring")
    show("  in a run of 50 rounds, compiled", us["long"], "µs", f"{us['long'] / us['ring']:.2f} ×")
    ratio = us["64 plants"] / us["1 plant"]
    show("zmq, 64 plants in one group", us["64 plants"], "µs", f"{ratio:.2f} × one plant")
    if "HELICS" in us:
        ratio = us["HELICS"] / us["1 plant"]
        show(f"HELICS: {best['HELICS'][0]}", us["HELICS"], "µs", f"{ratio:.1f} × zmq")


if __name__ == "__main__":
    main()
