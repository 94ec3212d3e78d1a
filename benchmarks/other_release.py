"""This install beside another one, run for run: other_release.py OTHER_PYTHON [WORD ...].

Words choose the cases whose names have one. A ratio below 1 means that this install is faster.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time

from loops import REACTOR
from measuring import scenario, show

from wncs.emulator import Scenario, run

SECONDS_A_CASE, FEWEST_TURNS = 6, 5
RAYLEIGH = {"channel": {"fading": "rayleigh"}}


def reactors(**run_keys):
    return {"run": run_keys | {"sample_time": "100 ms"}, "plants": [REACTOR | {"count": 2}]}


def cases():
    for plants, rounds in ((2, 1000), (100, 50)):
        yield f"local, {plants} plants, static", "local", scenario(plants, rounds=rounds)
        fading = scenario(plants, rounds=rounds) | RAYLEIGH
        yield f"local, {plants} plants, Rayleigh", "local", fading
    for plants in (1, 2, 8, 100):
        long = scenario(plants, rounds=2, symbols=2_000_000 // plants, trace=False)
        yield f"local, {plants} plants, long rounds", "local", long
    yield "local, 2 reactors", "local", reactors(rounds=400)
    yield "zmq, 2 plants", "zmq", scenario(2, rounds=10)
    yield "zmq, 2 reactors", "zmq", reactors(rounds=10)
    yield "shm, 2 plants", "shm", scenario(2, rounds=200)
    yield "shm, 2 reactors", "shm", reactors(rounds=200)


def serve():
    """On `local` the whole call counts. Across processes, all rounds do, but not the start."""
    for line in sys.stdin:
        engine, tables = json.loads(line)
        checked = Scenario(**tables)
        with tempfile.TemporaryDirectory() as folder:
            began_s = time.perf_counter()
            summary = run(checked, engine=engine, out=folder).summary
            took_s = time.perf_counter() - began_s
        took_s = took_s if engine == "local" else summary["timing"]["wall_seconds"]
        print(1e6 * took_s / summary["rounds"], flush=True)


def first_run_s(python, engine):
    """With nothing compiled yet."""
    with tempfile.TemporaryDirectory() as cache:
        command = [python, "-P", "-c", f"from wncs.emulator import run; run(engine={engine!r})"]
        began_s = time.perf_counter()
        subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)
        return time.perf_counter() - began_s


def compare(name, unit, measure, installs, fewest_turns=FEWEST_TURNS):
    turns, end_s = [], time.monotonic() + SECONDS_A_CASE
    while len(turns) < fewest_turns or time.monotonic() < end_s:
        turns.append([measure(install) for install in installs])
    ratio = statistics.median(ours / theirs for ours, theirs in turns)
    show(name, statistics.median(ours for ours, _ in turns), unit, f"{ratio:.2f} × the other")


def main(other_python, *words):
    pythons, pipe = (sys.executable, other_python), subprocess.PIPE
    servers = [
        subprocess.Popen([python, __file__, "--serve"], stdin=pipe, stdout=pipe, text=True)
        for python in pythons
    ]

    def is_chosen(name):
        return not words or any(word in name for word in words)

    for name, *case in cases():

        def round_us(server, case=case):
            print(json.dumps(case), file=server.stdin, flush=True)
            return float(server.stdout.readline())

        if is_chosen(name):
            list(map(round_us, servers))  # which loads the compiled code
            compare(f"a round: {name}", "µs", round_us, servers)
    for server in servers:
        server.communicate()
    for engine in ("local", "shm"):
        if is_chosen(name := f"first compilation for {engine}"):
            compare(name, "s", lambda python, e=engine: first_run_s(python, e), pythons, 3)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    serve() if sys.argv[1] == "--serve" else main(*sys.argv[1:])
