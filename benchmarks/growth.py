"""Time a symbol from 1 to 1,000 plants in one group, and the most plants that hold 4 µs."""

from functools import partial

from measuring import ONE_CORE, TWO_CORES, medians, scenario, show, timing, us_per_symbol

COUNTS = (1, 10, 100, 1000)
ON_TIME = 0.9


def growth(engine, symbols, **options):
    def measure(plants):
        slots = symbols // max(1, plants // 20)
        return us_per_symbol(scenario(plants, rounds=2, symbols=slots), engine=engine, **options)

    figures = medians({plants: partial(measure, plants) for plants in COUNTS}, repeats=3)
    for plants, us in figures.items():
        show(f"{engine}, {plants:,} plants", us, "µs", f"{us / figures[1]:,.1f} × one plant")


def holds(plants):
    def on_time():
        case = scenario(plants, rounds=40, symbols=5000)
        return timing(case, engine="shm", pace=1, cores=TWO_CORES)["on_time_ratio"]

    return medians({"share": on_time}, repeats=3)["share"] >= ON_TIME


def most_plants():
    low, high = 0, 256
    while high - low > max(1, low // 16):
        middle = (low + high) // 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


if __name__ == "__main__":
    growth("zmq", 4000, group=1000, cores=ONE_CORE)
    growth("shm", 200_000, pack=True, cores=TWO_CORES)
    growth("local", 500_000)
    show(f"most plants with {ON_TIME:.0%} of 4 µs slots on time", most_plants(), "")
