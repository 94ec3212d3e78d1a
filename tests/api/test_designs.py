import json
import math

import control
import numpy as np
import pytest

from wncs.emulator.api.designs import design
from wncs.emulator.cli import main
from wncs.emulator.support.errors import InputError

TWO = [{"name": "far", "power_gain": 1e-4}, {"name": "near", "power_gain": 4e-4}]


def printed(capsys, *arguments):
    assert main(["design", *arguments]) == 0
    return capsys.readouterr().out


def test_one_plant_has_the_reference_values():
    plant = design({"plants": [{}]}).plants[0]
    assert (plant.mode, plant.scheme) == ("remote", "coding-free")
    assert (plant.k, plant.g, plant.predicted_cost, plant.power_w) == pytest.approx(
        (-0.98879865, 150.197263, 0.10227848, 0.1)
    )


def test_json_has_null_for_what_a_plant_in_self_control_lacks(capsys):
    result = json.loads(printed(capsys, "--json", "--set", "controller.power=1 dBm"))
    left_out, kept = result["plants"]
    assert (left_out["mode"], kept["mode"]) == ("self-control", "remote")
    assert [left_out[key] for key in ("k", "g", "predicted_cost", "scheme")] == [None] * 4
    assert left_out["power_w"] == 0 and "needs 0.97 dBm" in left_out["reason"]
    assert kept["power_w"] == pytest.approx(10**0.1 / 1000) and isinstance(kept["k"], float)


@pytest.mark.parametrize(
    ("controller", "key", "expected"),
    [
        ({"design": "fixed-g", "g": 1000, "power": "6 dBm"}, "k", [-0.11629097, -0.06738064]),
        ({"design": "fixed-k", "k": -0.1}, "g", [1086.7995, 641.6982]),
        ({"design": "coded", "power": "30 dBm"}, "predicted_cost", [0.578125, 0.578125]),
        ({"design": "coded"}, "scheme", ["bch(7,4)/16qam"] * 2),
        ({"design": "adaptive", "power": "40 dBm"}, "predicted_cost", [0.1, 0.1]),
    ],
)
def test_each_design(controller, key, expected):
    result = design({"controller": controller, "plants": TWO})
    assert [getattr(plant, key) for plant in result.plants] == pytest.approx(expected)
    assert json.loads(json.dumps(result.as_dict(), allow_nan=False)) == result.as_dict()


def test_unstable_manual_gains_are_warned_of(capsys):
    changes = ["controller.design=manual", "plants.*.k=-0.1", "plants.*.g=1"]
    text = printed(capsys, *(f"--set={change}" for change in changes))
    assert (
        "unbounded" in text and "warning: plant-1, plant-2: the manual gains are unstable" in text
    )


@pytest.mark.parametrize(
    ("channel", "gain", "said"),
    [
        ({"fading": "rayleigh", "antennas": 2, "doppler": "10 Hz"}, 2e-4, "mean power gain"),
        ({"fading": "rician", "k_factor": 3}, 1e-4, "mean power gain"),
        ({"fading": "fast"}, 1e-4, "variance"),
        ({"fading": "trace", "trace": [1e-4, 5e-4], "trace_unit": "power"}, 3e-4, "in the trace"),
    ],
)
def test_the_assumed_gains_are_stated(channel, gain, said):
    result = design({"run": {"rounds": 2}, "channel": channel, "plants": [{}]})
    assert result.plants[0].power_gain == pytest.approx(gain)
    assert said in result.assumptions[0]
    assert any("heavy tails" in text for text in result.warnings) == (channel["fading"] == "fast")


def test_a_state_space_plant_nears_the_lqr_gain_as_the_noise_vanishes():
    from scipy.linalg import solve_discrete_are

    a, b = np.array([[1.1, 0.2], [0.0, 0.9]]), np.array([[0.0], [1.0]])
    p = solve_discrete_are(a, b, np.eye(2), 0.5)
    lqr = (b.T @ p @ a / (0.5 + b.T @ p @ b)).ravel()
    plant = design({"channel": {"noise": "-120 dBm"}, "plants": [{"a": a, "b": b, "r": 0.5}]})
    (plant,) = plant.plants
    assert isinstance(plant.k, list)
    assert plant.g * 0.01 * np.array(plant.k) == pytest.approx(-lqr)


def test_nonlinear_dynamics_are_designed_for_by_their_slope():
    result = design({"plants": [{"dynamics": lambda x, u: 1.5 * math.sin(x[0]) + u}]})
    assert result.plants[0].predicted_cost == pytest.approx(0.10227848)
    assert "linear" in result.assumptions[0]


def test_a_policy_decides_the_selection_and_its_error_is_bad_input():
    result = design({"controller": {"selection": lambda *_: ["far"]}, "plants": TWO})
    assert (result.plant("far").mode, result.plant("near").mode) == ("remote", "self-control")
    with pytest.raises(InputError, match=r"test_designs.py, line \d+.*'fra'"):
        design({"controller": {"selection": lambda *_: ["fra"]}, "plants": TWO})
    with pytest.raises(InputError, match="far"):
        result.plant("fra")


def test_the_table_shows_names_as_text_and_every_number(capsys, tmp_path):
    path = tmp_path / "s.toml"
    path.write_text('[[plants]]\nname = "[bold]腕"\n', encoding="utf-8")
    row = next(line for line in printed(capsys, str(path)).splitlines() if "remote" in line)
    assert row.split() == [
        "[bold]腕",
        "remote",
        "-40.0",
        "dB",
        "100",
        "mW",
        "-0.988799",
        "150.197",
        "0.102278",
    ]


@pytest.mark.parametrize(
    ("tables", "plant", "least_w"),
    [
        ({}, {}, 1.25e-3),
        ({"controller": {"margin": "3 dB", "power": "0 dBm"}}, {}, 1.25e-3),
        ({}, {"a": 0.5}, 0.0),
        ({"channel": {"fading": "fast"}}, {"a": 1.7}, None),
        ({"controller": {"design": "fixed-g", "g": 1000}}, {}, 2.5e-3),
        ({"controller": {"design": "fixed-k", "k": -0.1}}, {}, 0.1**2 * 0.2630197),
        ({"controller": {"design": "coded"}}, {}, 10**0.77 / 1000),
        ({"controller": {"design": "manual"}}, {"k": -1, "g": 1, "r": 1}, 1.25e-3),
        ({}, {"dead_time": 2}, 1.5**4 * 1.25e-3),
        ({}, {"dead_time": 3, "predictor": False}, None),
    ],
)
def test_every_plant_has_its_least_power(tables, plant, least_w):
    found = design(tables | {"plants": [plant]}).plants[0].least_power_w
    assert found == (least_w and pytest.approx(least_w, rel=0.012))


def test_several_inputs_and_a_filter_are_shown_as_matrices(capsys, tmp_path):
    a, c, identity = np.array([[1.5, 1], [0, 1.2]]), np.array([[1.0, 0]]), np.eye(2)
    path = tmp_path / "s.toml"
    path.write_text(
        '[channel]\nnoise = "-150 dBm"\n[[plants]]\na = "[1.5 1; 0 1.2]"\nb = "[1 0; 0 1]"\n'
        'c = "[1 0]"\nq = 1\nr = 1\nmeasurement_covariance = 0.01\ndisturbance_covariance = 0.1\n'
    )
    (plant,) = json.loads(printed(capsys, str(path), "--json"))["plants"]
    gain = -0.01 * np.array(plant["g"]) @ plant["k"]
    assert gain == pytest.approx(control.dlqr(a, identity, identity, identity)[0], abs=1e-4)
    kalman = control.dlqe(a, identity, c, 0.1 * identity, 0.01)[0]
    assert a @ plant["filter_gain"] == pytest.approx(kalman)
    text = printed(capsys, str(path))
    for name, key in (("K", "k"), ("G", "g"), ("filter gain", "filter_gain")):
        shown = json.JSONDecoder().raw_decode(text.partition(f"  {name} = ")[2])[0]
        assert np.array(shown) == pytest.approx(np.array(plant[key]), rel=1e-5)


def test_an_own_gain_is_shown_on_the_state_and_a_function_by_its_scale():
    plants = [
        {"name": "gain", "a": [[1.1, 0.2], [0, 0.9]], "b": [0, 1], "control": {"gain": [[1, 0.8]]}},
        {"name": "function", "control": lambda y, reference, memory: -y[0]},
    ]
    result = design({"plants": plants})
    gain, function = result.plants
    assert 0.01 * gain.g * np.array(gain.k) == pytest.approx([-1, -0.8])
    assert 0.01 * function.g * function.k == pytest.approx(1)
    assert gain.filter_gain is None and "simulated" in function.reason
    assert function.least_power_w == pytest.approx(1e-3 / 0.75, rel=0.05)
    assert [text.partition(":")[0] for text in result.assumptions] == ["function"] * 2


def test_limits_and_references_are_among_the_assumptions():
    limit, reference = design({"plants": [{"reference": 1, "input_limit": 5}]}).assumptions
    assert "input limit" in limit and "reference" in reference
