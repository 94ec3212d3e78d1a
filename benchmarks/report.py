"""The time and size of a report on 10^7 plant-symbols, beside the least that reading it takes.

    python benchmarks/report.py

The baseline is one NumPy pass over the state, and one over the bytes of the events.
"""

import statistics
import tempfile
import time
from pathlib import Path

import numpy as np

from wncs.emulator import load_run, run
from wncs.emulator.report import write_report

REPEATS = 3

JAMMED = [{"kind": "jam", "target": "payload", "power": "-60 dBm"}]
CASES = {  # plants, rounds, symbols, faults
    "long rounds": (10, 40, 25_000, []),
    "many rounds": (2, 10_000, 500, []),
    "many plants": (10_000, 10, 100, []),
    "a fault on every symbol": (10, 40, 25_000, JAMMED),
}


def baseline_s(folder: Path) -> float:
    started = time.perf_counter()
    np.abs(load_run(folder).signal("x")).max()
    with (folder / "events.jsonl").open("rb") as events:
        while chunk := events.read(1 << 20):
            chunk.count(b"\n")
    return time.perf_counter() - started


def report_s(folder: Path) -> float:
    started = time.perf_counter()
    write_report([load_run(folder)], folder / "report.html")
    return time.perf_counter() - started


def main() -> None:
    print(f"{'10^7 plant-symbols':24} {'report s':>9} {'baseline s':>11} {'ratio':>6} {'MB':>5}")
    for name, (plants, rounds, symbols, faults) in CASES.items():
        scenario = {
            "run": {"rounds": rounds, "symbols": symbols},
            "controller": {"power": f"{plants * 50} mW"},
            "header": {"link": "ideal"},
            "plants": [{"count": plants}],
            "faults": faults,
        }
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch) / "run"
            run(scenario, out=folder, engine="local")
            pairs = [(report_s(folder), baseline_s(folder)) for _ in range(REPEATS)]
            megabytes = (folder / "report.html").stat().st_size / 1e6
        seconds, baseline = map(statistics.median, zip(*pairs, strict=True))
        print(
            f"{name:24} {seconds:9.2f} {baseline:11.3f} {seconds / baseline:6.1f} {megabytes:5.1f}"
        )


if __name__ == "__main__":
    main()
