"""The unpaced `shm` engine beside a bare compiled ring, on two cores."""

from functools import partial

from bare_shm import ring_us
from measuring import START_METHODS, TWO_CORES, fastest, medians, scenario, show, us_per_symbol


def main():
    low, high = TWO_CORES
    orders = {"cores in turn": [low, high, low, high], "cores in pairs": [low, low, high, high]}
    way, ring = fastest(
        {
            f"{method}, {name}": partial(ring_us, 100_000, cores, method)
            for name, cores in orders.items()
            for method in START_METHODS
        }
    )
    ours = partial(us_per_symbol, scenario(rounds=2, symbols=100_000), engine="shm")
    us = medians({"ring": ring, "apart": ours, "packed": partial(ours, pack=True)})
    show(f"bare ring of four processes: {way}", us["ring"], "µs")
    ratio = us["apart"] / us["ring"]
    show("shm, 1 plant, four processes", us["apart"], "µs", f"{ratio:.2f} × the ring")
    show("shm, 1 plant, packed into two", us["packed"], "µs")


if __name__ == "__main__":
    main()
