"""What the last release pickled still loads and works, and the paths in its manual still import.

The files in pickles/ are a scenario, its run, its design and a sweep of its power.
"""

import gzip
import pickle
import pkgutil
from pathlib import Path

import numpy as np
import pytest

from wncs.emulator import design, run
from wncs.emulator.scenario import resolve

DIGEST = "8ad58f15eb4299ad6d9367d82dec43ee"
# Beyond what the package exports. The last two are in a scenario that has an FMU.
PATHS = """api.plant_link.PlantLink api.plant_link.Round results.plant_trace.PlantTrace
    results.step_responses.StepResponse api.designs.Design api.designs.PlantDesign
    scenario.traces.records.PlantTrace studies.result.SweepResult checks.pytest_plugin.wncs_run
    checks.pytest_plugin.wncs_run_async scenario.fmu_keys.FmuFile scenario.fmu_keys.Parameters"""


def load(name):
    path = Path(__file__).parent / "pickles" / f"{name}.pickle.gz"
    return pickle.loads(gzip.decompress(path.read_bytes()))


@pytest.mark.parametrize("path", PATHS.split())
def test_a_released_path_is_found(path):
    module, _, name = f"wncs.emulator.{path}".rpartition(".")
    assert pkgutil.resolve_name(f"{module}:{name}").__name__ == name


def test_a_scenario_runs_and_can_be_changed():
    scenario = load("scenario")
    assert run(scenario, engine="local").digest == DIGEST
    assert resolve(scenario.with_values({"run.seed": 1, "run.rounds": 2})) == resolve(scenario)


def test_a_result_can_be_read():
    result = load("run")
    assert (result.digest, result.passed) == (DIGEST, True)
    assert result.plant("arm")["cost"] == 0.1622799684773109
    assert {"arm", "belt"} <= {event.get("plant") for event in result.events()}
    again = run(result.scenario, engine="local")
    np.testing.assert_array_equal(result.trace("belt").x, again.trace("belt").x)


def test_a_design_can_be_read():
    old, new = load("design").plant("arm"), design(load("scenario")).plant("arm")
    assert old.k == pytest.approx(new.k)
    assert old.trace == new.trace


def test_a_sweep_can_be_read():
    sweep = load("sweep")
    assert list(sweep.plant_names) == ["arm", "belt"]
    assert DIGEST in np.ravel(sweep.digests)
    assert {row["controller.power"] for row in sweep.rows} == {10, 20}


def test_a_scenario_with_faults_gets_the_defaults_of_newer_keys(tmp_path):
    result = run(load("faulty-scenario"), engine="local", out=tmp_path)
    assert (result.digest, result.passed) == ("731b9705740526833a33c19ccebc47d4", True)
