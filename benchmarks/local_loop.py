"""The `local` engine on one core, beside a NumPy script vectorised over 10,000 runs."""

import os
import tempfile
import time
from functools import partial

import numpy as np
from measuring import ONE_CORE, medians, scenario, show

from wncs.emulator import Scenario, run


def numpy_ns(runs=10_000, symbols=1000):
    a, k, h, g = 1.5, -0.98879865, 0.01, 150.197263
    random = np.random.default_rng(1)
    x, cost, energy = np.zeros((3, runs))
    began_s = time.perf_counter()
    for _ in range(symbols):
        v = k * x
        r = h * v + random.normal(0, 1e-7**0.5, runs)
        cost += x * x
        energy += v * v
        x = a * x + g * r + random.normal(0, 0.1**0.5, runs)
    return 1e9 * (time.perf_counter() - began_s) / runs / symbols


def local_ns(plants, rounds, symbols):
    """The whole call, with handshakes, the digest and the events written to disk."""
    checked = Scenario(**scenario(plants, rounds=rounds, symbols=symbols, trace=False))
    with tempfile.TemporaryDirectory() as folder:
        began_s = time.perf_counter()
        run(checked, engine="local", out=folder)
        return 1e9 * (time.perf_counter() - began_s) / (plants * rounds * symbols)


def main():
    os.sched_setaffinity(0, ONE_CORE)
    local_ns(1, 1, 1)
    shapes = [(1, 8, 10**6), (2, 4, 10**6), (8, 4, 250_000), (100, 2, 50_000)]
    shapes += [(2, 1000, 500), (100, 50, 500)]
    measures = {"NumPy": numpy_ns} | {shape: partial(local_ns, *shape) for shape in shapes}
    figures = medians(measures)
    baseline_ns = figures.pop("NumPy")
    show("NumPy, a plant-symbol", baseline_ns, "ns")
    for (plants, _, symbols), ns in figures.items():
        note = f"{baseline_ns / ns:.2f} × NumPy's speed"
        show(f"local, {plants} plants, {symbols:,}-symbol rounds", ns, "ns", note)


if __name__ == "__main__":
    main()
