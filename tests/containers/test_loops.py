"""Users' own loops, schedulers, plants and FMUs, in files from `wncs compose`."""

import sys

import numpy as np
import pytest
from fmu.building import build
from real_plants import FILTERED, LINEAR, designed

from wncs.emulator import Scenario, load_run, run
from wncs.emulator.cli import main

pytestmark = pytest.mark.timeout(1200)  # a test may also build an image

RUN = {"rounds": 3, "symbols": 50, "sample_time": "1 ms"}
UP = ("up", "--exit-code-from", "coordinator")
LOOPS = {
    "plants": [designed(plant) for plant in (*LINEAR[:3], *FILTERED)],
    "faults": [{"kind": "delay", "target": "payload", "probability": 0.2, "jitter": 3}],
}
SCHEDULED = {
    "controller": {"slots": 1, "scheduler": "weighted", "antennas": 2},
    "plants": [{"a": 1.1, "count": 4}],
    "faults": [{"kind": "drop", "target": "grant", "probability": 0.1}],
}
OWN_PLANT = """
from wncs.emulator import join_as_plant

with join_as_plant("127.0.0.1:5555", "lag", key="node.key") as link:
    for round in link.rounds():
        x = 0.0
        for _ in range(round.symbols):
            x = 0.5 * x + round.exchange(x)
"""


def composed(project, scenario, *options):
    scenario.save(project.folder / "own.toml")
    out = ["--out", str(project.folder / "docker-compose.yml"), "--overwrite"]
    assert main(["compose", str(project.folder / "own.toml"), *options, *out]) == 0


@pytest.mark.parametrize("tables", [LOOPS, SCHEDULED], ids=["loops", "scheduled"])
def test_loops_and_schedulers_give_the_local_digest(project, tables):
    composed(project, scenario := Scenario(run=RUN, **tables), "--group", "3")
    project.compose(*UP)
    result = load_run(*project.runs())
    assert all(plant["remote_rounds"] for plant in result.summary["plants"])
    assert (result.status, result.digest) == ("completed", run(scenario, engine="local").digest)


def test_a_plant_on_the_host_joins_with_the_key_that_the_manual_fetches(project):
    lag = {"name": "lag", "a": 0.5, "c": 1, "control": {"kp": 0.2, "ki": 100}, "reference": 1}
    composed(project, Scenario(run=RUN, plants=[lag | {"external": True}]))
    project.compose("up", "--detach")
    project.await_log("channel", "joined the run")
    key = project.compose("exec", "-T", "channel", "cat", "/keys/node.key")
    (project.folder / "node.key").write_text(key)
    project.sandbox.run(sys.executable, "-P", "-c", OWN_PLANT, cwd=project.folder)
    assert project.wait("coordinator") == 0
    modelled = run(Scenario(run=RUN, plants=[lag]), engine="local")
    np.testing.assert_allclose(load_run(*project.runs()).trace("lag").y, modelled.trace("lag").y)


def test_an_fmu_runs_in_the_image_with_its_extra(project):
    tank = {"fmu": build(project.folder / "lags.fmu"), "inputs": ["inflow"], "outputs": ["lower"]}
    scenario = Scenario(run=RUN, plants=[tank | {"control": {"kp": 4, "ki": 3}, "reference": 1}])
    composed(project, scenario)
    project.build()
    project.compose(*UP)
    result = load_run(*project.runs())
    assert (result.status, result.digest) == ("completed", run(scenario, engine="local").digest)
