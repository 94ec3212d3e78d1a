"""Selection by the plants' present states."""

import math

import numpy as np
import pytest

from wncs.controller.design.plans.urgency import log_cost_if_left
from wncs.emulator import design, run
from wncs.emulator.plugins import Candidate
from wncs.protocol.settings import PlantSettings


def one_at_a_time(selection=None, **run_keys):
    """The power stabilises either plant but not both, and the first has the better channel."""
    controller = {"power": "-13 dBm"} | ({"selection": selection} if selection else {})
    return {
        "run": {"rounds": 200, "symbols": 10, "between_rounds": "hold", **run_keys},
        "header": {"link": "ideal"},
        "controller": controller | {"margin": "20 dB"},
        "plants": [{"a": 1.02, "power_gain": gain} for gain in (1.2e-2, 1e-2)],
    }


@pytest.mark.parametrize("samples", [1, 2, 7, 100])
def test_the_cost_if_left_alone_is_the_sum_over_the_round(samples):
    a, q, x = np.array([[1.1, 0.4], [-0.2, 0.7]]), np.diag([1.0, 3.0]), np.array([0.5, -2.0])
    plant = PlantSettings("p", 0, tuple(a.ravel()), (0.0, 1.0), tuple(q.ravel()))
    states = [np.linalg.matrix_power(a, t) @ x for t in range(samples)]
    expected = math.log(sum(state @ q @ state for state in states))
    assert log_cost_if_left(plant, x, samples) == pytest.approx(expected)


def test_a_cost_beyond_any_float_still_has_its_logarithm():
    cost = log_cost_if_left(PlantSettings("p", 0), np.array([2.0]), 10**6)
    assert cost == pytest.approx(math.log(4 / 1.25) + 10**6 * math.log(2.25))


def test_urgency_serves_the_larger_state_and_beats_the_choice_by_channel():
    by_channel, by_urgency = (run(one_at_a_time(s), engine="local") for s in (None, "urgency"))
    assert by_channel.plant("plant-2")["remote_rounds"] == 0 < by_channel.plant("plant-2")["trips"]
    x = by_urgency.signal("x")
    served = np.array([by_urgency.trace(name).mode == "remote" for name in by_urgency.plant_names])
    assert (served.sum(axis=0) == 1).all()
    np.testing.assert_array_equal(served.argmax(axis=0)[1:], np.abs(x[1:, 0]).argmax(axis=1))
    assert (x**2).mean() < 2 and (by_channel.signal("x") ** 2).mean() > 1e6


def test_an_urgent_plant_that_does_not_fit_keeps_no_other_out():
    """The most urgent needs far more than all the power, and the others each need most of it."""
    scenario = one_at_a_time("urgency", rounds=1)
    scenario["plants"][1]["initial_state"] = 1
    scenario["plants"].append({"a": 1.02, "power_gain": 1e-4, "initial_state": 5})
    plants = run(scenario, engine="local").summary["plants"]
    assert [plant["remote_rounds"] for plant in plants] == [0, 1, 0]


def test_a_plant_that_has_tripped_is_seen_at_its_initial_state():
    def second_if_the_first_is_at_one(candidates, budget_w):
        return [candidates[1].name] if candidates[0].state[0] == 1 else []

    scenario = one_at_a_time(second_if_the_first_is_at_one, rounds=4, symbols=2)
    scenario["plants"][0] = {"a": 2, "disturbance_variance": 0, "initial_state": 1, "trip_limit": 9}
    result = run(scenario, engine="local")
    assert result.signal("x")[:, 0, 0].tolist() == [1, 4, 1, 4]
    assert list(result.trace("plant-2").mode) == ["remote", "self-control"] * 2


def test_a_selection_policy_sees_each_state():
    def largest(candidates, budget_w):
        return [max(candidates, key=lambda plant: abs(plant.state[0])).name]

    own = run(one_at_a_time(largest, rounds=30), engine="local")
    x, modes = own.signal("x")[1:, 0], own.trace("plant-2").mode[1:]
    np.testing.assert_array_equal(modes == "remote", np.abs(x).argmax(axis=1))


@pytest.mark.parametrize("plant", [{"a": 1.2}, {"a": [[1.2, 1], [0, 0.5]], "b": [0, 1], "r": 0.3}])
def test_the_gains_allow_for_the_present_state(plant):
    start = [20.0] if plant["a"] == 1.2 else [20.0, -5.0]
    scenario = {
        "run": {"rounds": 60, "symbols": 200},
        "controller": {"selection": "urgency"},
        "plants": [plant | {"initial_state": start}],
    }
    (entry,) = run(scenario, engine="local").summary["plants"]
    assert entry["power_w"] == pytest.approx(0.1, rel=0.03)
    assert entry["cost"] == pytest.approx(entry["predicted_cost"], rel=0.03)


def test_a_candidate_still_unpacks_into_three():
    name, gain, least_w = Candidate("arm", 1e-4, 1e-3, state=[2.0])
    assert (name, gain, least_w) == ("arm", 1e-4, 1e-3)


def test_urgency_warns_where_no_state_carries_over():
    (warning,) = design(one_at_a_time("urgency", between_rounds="reset", symbols=500)).warnings
    assert "sees only the initial states" in warning


@pytest.mark.parametrize("between", ["hold", "evolve"])
def test_the_error_is_measured_from_the_reference_in_force(between):
    plants = [
        {"name": "stepped", "a": 1.01, "reference": [["0 s", 0], ["200 ms", 1000]]},
        {"name": "drifted", "a": 1.01, "initial_state": 50},
    ]
    scenario = {
        "run": {"rounds": 2, "symbols": 20, "between_rounds": between, "sample_time": "10 ms"},
        "header": {"link": "ideal"},
        "controller": {"selection": "urgency", "power": "30 uW"},
        "plants": plants,
    }
    result = run(scenario, engine="local")
    assert list(result.trace("drifted").mode) == ["remote", "self-control"]
    assert list(result.trace("stepped").mode) == ["self-control", "remote"]
