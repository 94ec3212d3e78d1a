"""Slots on time in a paced `zmq` run: alone, with the live page served, and with a browser on it.

Needs `chromium` on the PATH. Usage: python benchmarks/watch.py [SECONDS_A_RUN [REPEATS]]
"""

import shutil
import statistics
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from measuring import show

from wncs.emulator import Scenario, load_run

# In place of this folder, where `watch` would mean this file.
sys.path[0] = str(Path(__file__).resolve().parents[1] / "tests")
from watch.live import WNCS, Page, Served  # noqa: E402

PLANTS, SYMBOLS, SAMPLE_S = 2, 100, 0.01


def alone(command, folder):
    subprocess.run([*WNCS, *command], check=True, capture_output=True)


def served(command, folder):
    with Served(*command, "--watch") as server:
        server.process.communicate()


def watched(command, folder):
    """The browser is up before the run, and loads the page while that goes on."""
    with closing(Page(shutil.which("chromium"), folder / "profile")) as page:
        with Served(*command, "--watch") as server:
            page.visit(server.url)
            server.process.communicate()
        assert page.js("!!document.querySelector('#charts .js-plotly-plot')"), "nothing was drawn"


def on_time(way, seconds):
    keys = {"rounds": max(2, round(seconds / SAMPLE_S / SYMBOLS)), "symbols": SYMBOLS}
    scenario = Scenario(run=keys | {"sample_time": f"{SAMPLE_S} s"}, plants=[{"count": PLANTS}])
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        scenario.save(folder / "paced.toml")
        way(["run", folder / "paced.toml", "--pace=1", "--out", folder / "run"], folder)
        return 100 * load_run(folder / "run").summary["timing"]["on_time_ratio"]


def main(seconds=60, repeats=3):
    if not shutil.which("chromium"):
        sys.exit("chromium is not on the PATH")
    ways = {"no page": alone, "the page served": served, "a browser attached": watched}
    shares = {name: [] for name in ways}
    for _ in range(repeats):
        for name, way in ways.items():
            shares[name].append(on_time(way, seconds))
    for name, values in shares.items():
        note = f"on time; from {min(values):.2f} to {max(values):.2f}"
        title = f"zmq, {PLANTS} plants, {1000 * SAMPLE_S:g} ms, {name}"
        show(title, statistics.median(values), "%", note)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
