"""Runs with several inputs, a filter or a dead time, against costs that were found by search."""

import numpy as np
import pytest
from loop_plants import REACTOR, REACTOR_OUTPUTS
from pytest import approx

BATCH = {"a": REACTOR[0], "b": REACTOR[1], "q": 1, "r": 1, "disturbance_covariance": 0.01}
SENSED = BATCH | {"c": REACTOR_OUTPUTS["c"], "measurement_covariance": 0.01}


@pytest.mark.parametrize(
    ("plant", "dbm", "cost"),
    [
        (BATCH, 0, 1.200172),
        (BATCH, 10, 0.340062),
        (SENSED, 10, 0.579841),
        (SENSED | {"dead_time": 2}, 10, 1.347998),
        ({"a": 1.5, "dead_time": 2}, 20, 0.929477),
        ({"a": 1.2, "dead_time": 2, "predictor": False}, 10, 1.160356),
    ],
)
def test_a_run_meets_the_known_cost_at_full_power(simulate, plant, dbm, cost):
    measured = simulate(plant, controller={"power": f"{dbm} dBm"}).plant("p0")
    assert measured["predicted_cost"] == approx(cost, rel=0.005)
    assert (measured["cost"], measured["power_w"]) == approx((cost, 10 ** (dbm / 10 - 3)), rel=0.03)


@pytest.mark.parametrize(
    "others",
    [
        {"dead_time": "13 us"},
        {"dead_time": "13 us", "predictor": False},
        {"dead_time": 1, "control": {"kp": 0.4, "ki": 1e4}},
    ],
)
def test_a_step_is_within_the_predicted_cost_and_power(simulate, others):
    plant = {"continuous": True, "a": -1e4, "b": 1e5, "c": 1, "r": 0.1, "initial_state": -1}
    plant |= {"disturbance_covariance": 10, "reference": [["0 s", 1], ["0.4 ms", 3]]}
    result = simulate(plant | others, rounds=20, symbols=200, controller={"power": "30 dBm"})
    measured = result.plant("p0")
    assert np.mean(result.trace("p0").x[:, -20:]) == approx(3, rel=0.01)
    assert measured["cost"] == approx(measured["predicted_cost"], rel=0.02)
    assert measured["power_w"] == approx(1.0, rel=0.02)
