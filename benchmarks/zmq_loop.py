"""The `zmq` engine beside a bare pyzmq ring and HELICS, each at its best placement."""

import importlib.util
from functools import partial

from bare_zmq import helics_ring_us, pyzmq_ring_us
from measuring import CORES, ONE_CORE, medians, scenario, show, us_per_symbol


def main():
    one, many = (scenario(plants, rounds=4, symbols=4000) for plants in (1, 64))
    measures = {}
    for where, cores in (("one core", ONE_CORE), ("all cores", CORES)):
        measures["bare pyzmq ring", where] = partial(pyzmq_ring_us, 16_000, cores)
        measures["zmq, 1 plant", where] = partial(us_per_symbol, one, cores=cores)
        measures["zmq, 64 plants, grouped", where] = partial(
            us_per_symbol, many, group=64, cores=cores
        )
        for core in ("tcp", "zmq") if importlib.util.find_spec("helics") else ():
            measures["HELICS", f"{core} core, {where}"] = partial(helics_ring_us, 1000, cores, core)
    best = {}
    for (name, where), us in medians(measures).items():
        show(f"{name}, {where}", us, "µs")
        best[name] = min(us, best.get(name, us))
    ours = best["zmq, 1 plant"]
    show("1 plant / bare ring", ours / best["bare pyzmq ring"], "×", "target: at most 1.2")
    show("64 plants / 1 plant", best["zmq, 64 plants, grouped"] / ours, "×", "target: at most 2")
    if "HELICS" in best:
        show("HELICS / 1 plant", best["HELICS"] / ours, "×", "target: at least 4")


if __name__ == "__main__":
    main()
