"""[[expect]] is judged by what was measured, and fails if its quantity could not be measured."""

from types import SimpleNamespace

import numpy as np
import pytest

from wncs.emulator import Scenario, run
from wncs.emulator.cli import main
from wncs.emulator.results.events import PlantRound
from wncs.emulator.results.expectations import judge

NETWORK = {
    "run": {"rounds": 4, "symbols": 100},
    "plants": [{"name": "arm"}, {"name": "oven", "a": 0.9, "count": 2}],
    "faults": [
        {"name": "cut", "kind": "drop", "target": "header", "plant": "arm", "rounds": 2},
        {"kind": "drop", "target": "ack", "plant": "oven-2", "rounds": [0, 1], "attempts": 0},
        {"kind": "drop", "target": "pilot", "plant": "oven-1", "rounds": 3},
    ],
}
ARM, OVENS = {"plant": "arm"}, {"plant": "oven"}


@pytest.mark.parametrize(
    ("expectation", "passed", "text"),
    [
        (ARM | {"rounds": "0-1", "max_cost": 0.2}, True, "rounds 0-1: wanted cost at most 0.2;"),
        (ARM | {"rounds": 0, "max_cost": 0.01}, False, "measured 0."),
        (ARM | {"min_cost": 0.05}, True, "over 3 remote rounds of 4"),
        (ARM | {"min_cost": 5}, False, "wanted cost at least 5;"),
        (ARM | {"max_cost": 1e30}, False, "tripped in round 2"),
        ({"plant": "oven-1", "rounds": 3, "max_cost": 1e30}, False, "never remote"),
        ({"plant": "oven-1", "rounds": 3, "min_cost": 0}, False, "never remote"),
        (ARM | {"mode": "remote"}, False, "in 3 of 4 rounds, and self-control first in round 2"),
        (ARM | {"mode": "self-control", "rounds": 2}, True, "in 1 of 1 round"),
        ({"mode": "remote", "rounds": [0, 1]}, True, "all 3 passed"),
        (OVENS | {"max_retries": 1}, False, "measured 2 (1 of 2 failed; this is oven-2)"),
        (OVENS | {"max_retries": 2}, True, "measured 2"),
        (OVENS | {"min_retries": 1}, False, "measured 0 (1 of 2 failed; this is oven-1)"),
        (ARM | {"min_retries": 3}, True, "measured 3"),
        ({"max_trips": 0}, False, "all plants: wanted trips at most 0; measured 1"),
        (ARM | {"min_trips": 1}, True, "measured 1"),
        ({"fired": "cut"}, True, "fired 4 times"),
        ({"fired": "cut", "rounds": 3}, False, "fired 0 times"),
        (OVENS | {"fired": "cut"}, False, "fired 0 times"),
    ],
    ids=str,
)
def test_a_verdict_says_what_was_wanted_and_measured(expectation, passed, text):
    result = run(NETWORK | {"expect": [expectation]}, engine="local")
    [verdict] = result.summary["expectations"]
    assert (verdict["passed"], result.passed) == (passed, passed)
    assert text in verdict["text"]


def test_the_cost_is_the_mean_square_of_the_trace_in_the_chosen_rounds():
    expectation = ARM | {"rounds": [0, 3], "min_cost": 0, "max_cost": 1}
    result = run(NETWORK | {"expect": [expectation]}, engine="local")
    mean_square = np.mean(result.trace("arm").x[[0, 3]] ** 2)
    measured = [verdict["measured"] for verdict in result.summary["expectations"]]
    assert measured == pytest.approx([mean_square] * 2)


def test_a_plant_that_was_offline_meets_no_bound():
    bounds = {"max_cost": 1, "mode": "self-control", "max_retries": 0, "max_trips": 0}
    offline = PlantRound(0, "arm", "offline")
    result = SimpleNamespace(
        scenario=Scenario(run={"rounds": 1}, plants=[{"name": "arm"}], expect=[bounds]),
        plant_names=["arm"],
        _events=lambda *_: [offline],
    )
    assert [(v.passed, "offline" in v.text) for v in judge(result)] == [(False, True)] * 4


@pytest.mark.parametrize(("trips", "status"), [(1, 0), (0, 1)])
def test_expectations_set_the_exit_status(trips, status, tmp_path, capsys):
    path = tmp_path / "scenario.toml"
    Scenario(**NETWORK, expect=[{"max_trips": trips}]).save(path)
    assert main(["run", str(path), "--engine", "local", "--out", str(tmp_path / "run")]) == status
    assert not status or "wanted trips at most 0" in "".join(capsys.readouterr())
