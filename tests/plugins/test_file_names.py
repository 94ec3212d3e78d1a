"""Plug-ins whose paths are in a legacy code page, and so are not UTF-8."""

import os

import pytest

from wncs.emulator import InputError, RunError, Scenario, load_run, run

NAME = os.fsdecode("Kühler".encode("latin-1"))
SOURCE = """
from cooling_constants import A

def step(x, u):
    return float(A) * x[0] + u

def broken(x, k):
    raise ValueError(__file__ + str(A))
"""


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("plug-ins") / NAME).mkdir()
    (folder / "cooling_constants.py").write_text("import fractions\nA = fractions.Fraction(3, 2)")
    (folder / f"{NAME}.py").write_text(SOURCE)
    return lambda function, key="dynamics": Scenario(
        run={"rounds": 1, "symbols": 10, "join_timeout": "30 s"},
        plants=[{key: f"{folder / NAME}.py:{function}"}],
    )


def test_it_runs_on_nodes_and_its_folder_replays(scenario, tmp_path):
    result = run(scenario("step"), engine="zmq", out=tmp_path / NAME)
    assert result.status == "completed"
    assert run(load_run(tmp_path / NAME).scenario, engine="local").digest == result.digest


def test_a_node_reports_an_error_that_quotes_the_path(scenario):
    with pytest.raises(RunError) as failure:
        run(scenario("broken", "law"), engine="zmq")
    assert f"{NAME}/{NAME}.py, line 8" in str(failure.value)


def test_saving_a_reference_to_it_is_refused(scenario, tmp_path):
    with pytest.raises(InputError, match="not UTF-8"):
        scenario("step").save(tmp_path / "cell.toml")
    assert not any(tmp_path.iterdir())
