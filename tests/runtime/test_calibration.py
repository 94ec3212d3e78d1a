"""The simulation that scales a user's loop onto the radio."""

import numpy as np
import pytest
from real_plants import FUNCTIONS, LAG, LINEAR, designed

from wncs.emulator import Scenario, design
from wncs.emulator.runtime import calibration
from wncs.emulator.scenario import resolve


def calibrated(plant, **run):
    calibration._transient.cache_clear()
    calibration._calibration.cache_clear()
    scenario = Scenario(run={"sample_time": "1 ms"} | run, plants=[designed(plant)])
    return calibration.calibrated(resolve(scenario)).plants[0]


def proportional(y, reference, memory):
    return -y[0]


def test_a_functions_mean_squares_are_those_of_its_steady_state():
    """x ← 0.4·x + w + 0.5·z, and u = −x."""
    responses = calibrated(LAG | {"control": proportional}, symbols=5000).calibration
    noises = np.array([each.noise[0] for each in responses])
    assert noises[0] == 0 and len(noises) == 9
    expected = (0.01 + 0.25 * noises) / (1 - 0.4**2)
    np.testing.assert_allclose([each.mean_squares[0] for each in responses], expected, rtol=0.03)
    np.testing.assert_allclose([each.cost for each in responses], expected, rtol=0.03)


@pytest.mark.parametrize(("between_rounds", "samples"), [("reset", 25), ("hold", 75)])
def test_a_saturated_step_is_averaged_over_the_plants_own_samples(between_rounds, samples):
    """The input is 1 for 10 samples, and then 0."""
    own = {"a": 1, "control": {"kp": 1}, "reference": 10, "input_limit": 1, "sample_time": "4 ms"}
    transient = calibrated(own, rounds=3, symbols=100, between_rounds=between_rounds).transient
    assert transient.mean_squares == pytest.approx([10 / samples])


@pytest.mark.parametrize(
    "plant",
    [LINEAR[1], pytest.param(FUNCTIONS[0], marks=pytest.mark.slow)],
    ids=["saturated", "function"],
)
def test_compiled_and_in_python_it_gives_the_same_bits(plant, monkeypatch):
    monkeypatch.setattr(calibration, "_SAMPLES_AT_A_LEVEL", 200)
    forms = []
    for is_compiled in (True, False):
        monkeypatch.setattr(calibration, "_is_compiled", lambda *_, chosen=is_compiled: chosen)
        forms.append(calibrated(plant, symbols=100))
    assert forms[0] == forms[1]
    assert forms[0].transient or len(forms[0].calibration) > 1


def test_a_course_too_long_to_play_has_the_mean_of_its_whole_length(monkeypatch):
    """The input is 1 for 10 samples in each of two steps, and otherwise 0."""
    monkeypatch.setattr(calibration, "_LONGEST_SAMPLES", 200)
    own = {"a": 1, "control": {"kp": 1}, "input_limit": 1, "reference": [["0 s", 10], ["5 s", 0]]}
    assert calibrated(own, symbols=10_000).transient.mean_squares == pytest.approx([20 / 10_000])
    leaking = own | {"a": 0.5, "control": {"kp": 0.5}, "reference": 1}  # u settles at 0.25
    mean_squares = calibrated(leaking, symbols=10_000).transient.mean_squares
    assert mean_squares == pytest.approx([0.25**2], rel=1e-3)


@pytest.mark.parametrize("limit", [0.1, 2])
def test_a_loop_that_falls_on_a_perfect_link_gets_a_warning(limit):
    own = {"a": 1.2, "control": {"gain": 1}, "initial_state": 1, "trip_limit": 5}
    warnings = design({"plants": [own | {"input_limit": limit}]}).warnings
    assert any("trips it even on a perfect link" in text for text in warnings) == (limit < 0.2)
