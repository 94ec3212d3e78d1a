"""Overshoot and settling time, against python-control's step_info."""

import control
import numpy as np
import pytest
from loop_examples import REACTOR, ran_loops

from wncs.emulator import InputError
from wncs.emulator.results import step_responses
from wncs.emulator.results.loop_phrases import step_figures

SLOT_S, AMPLE = 0.006, "90 dBm"
MOTOR = {"name": "motor", "continuous": True, "num": [200], "den": [1, 14, 0]}
MOTOR |= {"control": {"kp": 1}, "reference": 1}
FIGURES = ("overshoot_percent", "settling_time_s")


def step_info(sample_time_s=SLOT_S):
    loop = control.feedback(control.c2d(control.tf(MOTOR["num"], MOTOR["den"]), sample_time_s))
    info = control.step_info(loop, np.arange(200) * sample_time_s)
    return pytest.approx([info["Overshoot"], info["SettlingTime"]], rel=1e-3)


def figures(step):
    return [step[key] for key in FIGURES]


@pytest.mark.parametrize("slots", [1, 3])
def test_a_step_has_the_figures_of_the_wired_loop(slots):
    plant = MOTOR | {"sample_time": f"{6 * slots} ms"}
    [step] = ran_loops(plant, power=AMPLE).step_responses("motor")
    assert figures(step) == step_info(slots * SLOT_S)
    assert (step["repeats"], step["settled_repeats"], step["duration_s"]) == (3, 3, 1.2)


@pytest.mark.parametrize(
    "run_keys",
    [
        {"rounds": 2, "symbols": 900},
        {"rounds": 13, "symbols": 70, "between_rounds": "hold"},
        {"rounds": 13, "symbols": 70, "between_rounds": "evolve"},
    ],
)
def test_later_and_downward_steps_count_from_their_own_time(run_keys, monkeypatch):
    monkeypatch.setattr(step_responses, "_VALUES_IN_A_BLOCK", 50)
    reference = [["0.3 s", 2], ["1.2 s", 2], ["2.7 s", -3], ["60 s", 0]]
    result = ran_loops(MOTOR | {"reference": reference}, power=AMPLE, **run_keys)
    up, down = result.step_responses("motor")
    assert [(s["time_s"], s["start"], s["target"]) for s in (up, down)] == [
        (0.3, 0, 2),
        (2.7, 2, -3),
    ]
    assert figures(up) == step_info()
    assert figures(down) == step_info()


def test_each_output_that_steps_is_measured_on_the_mean_of_the_remote_rounds():
    plant = REACTOR | {"reference": [["0 s", [1, 0]], ["1.2 s", [1, -1]]]}
    plant |= {"initial_state": [0, 0, 0.5, 0.5]}  # its outputs start at 0, but for noise
    lost = {"kind": "drop", "target": "header", "rounds": [1]}
    result = ran_loops(plant, rounds=5, symbols=400, faults=[lost])
    first, second = result.step_responses("reactor")
    assert [(step["output"], step["repeats"]) for step in (first, second)] == [(0, 4), (1, 4)]
    rounds = -result.trace("reactor").y[[0, 2, 3, 4], 200:, 1]
    info = control.step_info(rounds.mean(axis=0), np.arange(200) * SLOT_S, final_output=1)
    assert figures(second) == pytest.approx([info["Overshoot"], info["SettlingTime"]])
    assert second["worst_overshoot_percent"] == pytest.approx(100 * (rounds.max() - 1))


@pytest.mark.parametrize("rounds", [4, 36])
def test_the_noise_is_the_standard_error_of_the_mean_response(rounds):
    """The loop hardly passes the sensor's noise on, so y has about that noise: 5% of the step."""
    plant = {"name": "lag", "a": 0.5, "b": 0.5, "c": 1, "measurement_covariance": 0.01}
    plant |= {"control": {"gain": 0.01, "reference_gain": 1.01}, "reference": 2}
    result = ran_loops(plant, power=AMPLE, rounds=rounds, symbols=2000)
    [step] = result.step_responses("lag")
    assert step["noise_percent"] == pytest.approx(5 / rounds**0.5, rel=0.1)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"den": [1, 14, 50]}, "does not settle in 1.20 s and ends 20.0% short"),
        ({"den": [1, 1.5, 0]}, "does not settle in 1.20 s"),
        ({"measurement_covariance": 0.01}, "does not settle within 2%, as it has noise of"),
        ({"trip_limit": 1.1}, "does not settle, as it tripped"),
    ],
)
def test_a_step_that_does_not_settle_says_why(keys, words):
    [step] = ran_loops(MOTOR | keys, power=AMPLE).step_responses("motor")
    assert step["settling_time_s"] is None
    assert words in step_figures(step)


def test_a_trip_spoils_only_the_steps_that_it_reaches():
    plant = MOTOR | {"reference": [["0 s", 1], ["1.2 s", 5]], "trip_limit": 3}
    before, after = ran_loops(plant, power=AMPLE, symbols=400).step_responses("motor")
    assert figures(before) == step_info()
    assert (after["repeats"], after["tripped_repeats"], *figures(after)) == (0, 3, None, None)


def test_steps_need_a_reference_and_a_trace():
    result = ran_loops(MOTOR, {"name": "plain"}, trace=False, rounds=1)
    assert result.step_responses("plain") == []
    with pytest.raises(InputError, match=r"run\.trace"):
        result.step_responses("motor")
