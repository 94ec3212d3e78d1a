"""The `shm` engine beside bare compiled loops, on two cores."""

import statistics
from functools import partial

from bare_shm import paced_pair_on_time, ring_us
from measuring import TWO_CORES, medians, scenario, show, timing, us_per_symbol


def unpaced():
    low, high = TWO_CORES
    one = scenario(rounds=4, symbols=100_000)
    ours = "shm, 1 plant, four processes"
    figures = medians(
        {
            "bare ring, cores in turn": partial(ring_us, 400_000, [low, high, low, high]),
            "bare ring, cores in pairs": partial(ring_us, 400_000, [low, low, high, high]),
            ours: partial(us_per_symbol, one, engine="shm", cores=TWO_CORES),
            "shm, 1 plant, packed": partial(
                us_per_symbol, one, engine="shm", cores=TWO_CORES, pack=True
            ),
        }
    )
    for name, us in figures.items():
        show(name, us, "µs")
    bare_us = min(us for name, us in figures.items() if name.startswith("bare"))
    show("four processes / bare ring", figures[ours] / bare_us, "×", "target: at most 1.15")


def paced():
    runs = []

    def ours():
        eight = scenario(8, rounds=100, symbols=25_000)
        runs.append(timing(eight, engine="shm", pace=1, cores=TWO_CORES))
        return runs[-1]["on_time_ratio"]

    def median(*keys):
        return statistics.median(t[keys[0]][keys[1]] if keys[1:] else t[keys[0]] for t in runs)

    bare = partial(paced_pair_on_time, 2_500_000, 25_000, TWO_CORES)
    on_time = medians({"bare": bare, "ours": ours})
    print("--pace 1, packed, 8 plants, 25,000-symbol rounds, 10 s:")
    show("  a payload symbol", median("wall_us_per_symbol"), "µs", "target: 4.0")
    show("  slots on time", 100 * on_time["ours"], "%", "target: within 2 points of the next")
    show("  slots on time in a bare two-process loop", 100 * on_time["bare"], "%")
    for name in ("loop_us", "lateness_us", "gap_us"):
        for figure in ("median", "p99", "worst"):
            show(f"  {name.removesuffix('_us')}, {figure}", median(name, figure), "µs")
    show("  real-time factor, gaps included", median("real_time_factor"), "")


if __name__ == "__main__":
    unpaced()
    paced()
