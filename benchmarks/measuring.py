"""What the benchmarks share: interleaved repeats, medians, and runs of the emulator."""

import multiprocessing
import os
import statistics
import tempfile

from wncs.emulator import run

CORES = sorted(os.sched_getaffinity(0))
START_METHODS = ("fork", "spawn")
ONE_CORE, TWO_CORES = CORES[-1:], CORES[-2:]


def medians(measures, repeats=5):
    """Take turns among the measures, so that a drifting host touches them all alike."""
    samples = {name: [] for name in measures}
    for _ in range(repeats):
        for name, measure in measures.items():
            samples[name].append(measure())
    return {name: statistics.median(values) for name, values in samples.items()}


def fastest(variants):
    """Try each way to run a baseline twice, and return the name and the measure of the best."""
    times = {name: min(measure(), measure()) for name, measure in variants.items()}
    best = min(times, key=times.get)
    return best, variants[best]


def show(name, value, unit, note=""):
    print(f"{name:<58}{value:>12,.2f} {unit:<6}{note}", flush=True)


def scenario(plants=1, **run_keys):
    """Every plant gets the power that one has by default, so that all are selected."""
    power = f"{100 * plants} mW"
    return {"run": run_keys, "controller": {"power": power}, "plants": [{"count": plants}]}


def timing(scenario, **options):
    """A run's timing, with its records going to disk as a user's would."""
    with tempfile.TemporaryDirectory() as folder:
        return run(scenario, out=folder, **options).summary["timing"]


def us_per_symbol(scenario, **options):
    return timing(scenario, **options)["wall_us_per_symbol"]


def in_processes(start_method, function, count, *arguments):
    """Call function(place, *arguments) in `count` processes, and return the first one's result."""
    context = multiprocessing.get_context(start_method)
    with context.Pool(count, maxtasksperchild=1) as pool:
        calls = [pool.apply_async(function, (place, *arguments)) for place in range(count)]
        return next(iter([call.get(timeout=300) for call in calls]))
