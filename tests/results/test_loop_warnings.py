"""Warnings stay true for plants with references, limits and users' own controllers."""

import pytest
from loop_examples import PENDULUM, REACTOR, SERVO, loop_scenario, ran_loops

from wncs.emulator import design

STEPPED = REACTOR | {"reference": [["0.1 s", [1, 0]]]}
DESIGNED = {key: value for key, value in PENDULUM.items() if key != "control"}
DESIGNED |= {"r": 1, "q": [5000, 0, 100, 0], "disturbance_variance": 0}


@pytest.mark.parametrize("keys", [{}, {"rounds": 1, "power": "10 dBm"}, {"between_rounds": "hold"}])
def test_sound_loops_get_none(keys):
    assert ran_loops(SERVO, STEPPED, PENDULUM, **keys).summary["warnings"] == []


@pytest.mark.parametrize(
    "plant",
    [
        STEPPED | {"input_limit": 1, "disturbance_variance": 0, "measurement_covariance": 0},
        DESIGNED | {"input_limit": 1.2},
    ],
)
def test_saturation_is_named_after_a_single_round(plant):
    warnings = ran_loops(plant, rounds=1).summary["warnings"]
    [text] = [text for text in warnings if "measured cost" in text]
    assert "widen input_limit" in text


@pytest.mark.parametrize("target", ["payload", "sensor"])
def test_a_delay_is_loss_only_where_late_symbols_are_discarded(target):
    patient = SERVO | {"name": "patient", "late_symbols": "apply"}
    faults = [{"kind": "delay", "target": target, "delay": 1}]
    expected = design(loop_scenario(SERVO, patient, faults=faults)).warnings
    measured = ran_loops(SERVO, patient, faults=faults).summary["warnings"]
    for warnings in (expected, measured):
        [text] = [text for text in warnings if "almost no commands" in text]
        assert text.startswith("servo: the fault")
        assert 'late_symbols = "apply"' in text
        assert "dead_time" in text


def test_a_far_start_is_forecast_in_the_plants_own_samples():
    plant = {"a": 1.2, "disturbance_variance": 1e-6, "initial_state": 1, "sample_time": "24 ms"}
    expected, measured = design(loop_scenario(plant)).warnings, ran_loops(plant).summary["warnings"]
    assert len(measured) == 2
    assert [text.replace("would be", "was") for text in expected] == measured
