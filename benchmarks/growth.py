"""Time a symbol from 1 to 1,000 plants in one group."""

from functools import partial

from measuring import ONE_CORE, TWO_CORES, medians, scenario, show, us_per_symbol

COUNTS = (1, 10, 100, 1000)


def growth(engine, symbols, **options):
    def measure(plants):
        slots = symbols // max(1, plants // 20)
        return us_per_symbol(scenario(plants, rounds=2, symbols=slots), engine=engine, **options)

    figures = medians({plants: partial(measure, plants) for plants in COUNTS}, repeats=3)
    for plants, us in figures.items():
        show(f"{engine}, {plants:,} plants", us, "µs", f"{us / figures[1]:,.1f} × one plant")


if __name__ == "__main__":
    growth("zmq", 2000, group=1000, cores=ONE_CORE)
    growth("shm", 100_000, pack=True, cores=TWO_CORES)
    growth("local", 500_000)
