"""Time a symbol across containers, with and without CURVE, beside the same run on one host.

Needs what `make test-containers` needs. Usage: python benchmarks/containers.py [REPEATS]
"""

import statistics
import sys
from pathlib import Path

import yaml

from wncs.emulator import Scenario, load_run, run

# In place of this folder, where `containers` would mean this file.
sys.path[0] = str(Path(__file__).resolve().parents[1] / "tests")
from containers.sandbox import open_sandbox  # noqa: E402

SCENARIO = Scenario(run={"rounds": 10, "symbols": 500}, plants=[{"count": 2}])


def without_curve(project):
    """Start the containers with plain `wncs`, which makes no keys."""
    path = project.folder / "docker-compose.yml"
    document = yaml.safe_load(path.read_text())
    for service in document["services"].values():
        del service["entrypoint"]
        service["command"].append("--insecure")
    document["services"]["coordinator"]["command"].append("timed.toml")
    path.write_text(yaml.safe_dump(document))
    return project


def in_containers(project, scenario=SCENARIO, pace=None):
    scenario.save(project.folder / "timed.toml")
    project.compose("up", scenario="timed.toml", pace=pace)
    return load_run(project.runs()[-1])


def main(repeats):
    with open_sandbox() as sandbox:
        plain, curve = without_curve(sandbox.clone("plain")), sandbox.clone("curve")
        ways = {
            "one host": lambda: run(SCENARIO),
            "containers, no CURVE": lambda: in_containers(plain),
            "containers, CURVE": lambda: in_containers(curve),
        }
        expected = run(SCENARIO, engine="local").digest
        times_us = {name: [] for name in ways}
        for _ in range(repeats):  # interleaved, so that the host's drift falls on all alike
            for name, way in ways.items():
                result = way()
                if result.digest != expected:
                    sys.exit(f"{name}: the run is {result.status}, with another digest")
                times_us[name].append(result.summary["timing"]["wall_us_per_symbol"])
        at_100_hz = SCENARIO.with_values({"run.sample_time": "10 ms", "run.rounds": 6})
        paced = in_containers(curve, at_100_hz, pace="1").summary["timing"]

    print(f"Two plants, six nodes; µs a symbol, median of {repeats} (least to most)")
    baseline_us = statistics.median(times_us["one host"])
    for name, times in times_us.items():
        median_us = statistics.median(times)
        spread = f"({min(times):.0f} to {max(times):.0f})"
        print(f"{name:22}{median_us:7.0f}  {spread:16}{median_us / baseline_us:5.2f} × one host")
    print(
        f"At 10 ms in real time, with CURVE: {paced['on_time_ratio']:.2%} of slots on time, "
        f"real-time factor {paced['real_time_factor']:.3f}"
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 3)
