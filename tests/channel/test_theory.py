"""Payload loss with `zero` self-control against its closed form."""

import numpy as np
import pytest

from wncs.emulator import run

DISTURBANCE, NOISE_W, H = 0.1, 1e-7, 0.01


def lossy(a, loss, rounds, symbols, power="20 dBm", trip_limit=1e100):
    scenario = {
        "run": {"rounds": rounds, "symbols": symbols},
        "controller": {"power": power},
        "header": {"link": "ideal"},
        "plants": [{"name": "arm", "a": a, "trip_limit": trip_limit}],
        "faults": [{"kind": "drop", "target": "payload", "probability": loss}],
    }
    result = run(scenario, engine="local")
    design = result.events("plant_round", round=0)[0]
    return result, a + design["g"] * H * design["k"][0], design["g"]


@pytest.mark.parametrize(
    ("a", "loss", "power"), [(1.5, 0.05, "20 dBm"), (1.2, 0.2, "3 dBm"), (-1.1, 0.4, "10 dBm")]
)
def test_the_cost_follows_the_formula(a, loss, power):
    result, closed_loop, g = lossy(a, loss, rounds=20, symbols=5_000, power=power)
    added = DISTURBANCE + (1 - loss) * g**2 * NOISE_W
    expected = added / (1 - (1 - loss) * closed_loop**2 - loss * a**2)
    arm = result.plant("arm")
    assert arm["cost_stderr"] < 0.015 * expected
    assert arm["cost"] == pytest.approx(expected, abs=4 * arm["cost_stderr"])
    assert arm["cost"] > 1.1 * arm["predicted_cost"]


@pytest.mark.parametrize("of_the_edge", [0.9, 1.0, 1.1])
def test_the_mean_square_starts_to_grow_at_a_loss_of_one_over_a_squared(of_the_edge):
    """Near the edge a sample mean of x² never settles, so measure its growth in one step."""
    a = 1.5
    result, _, _ = lossy(a, of_the_edge / a**2, rounds=10, symbols=10_000, power="40 dBm")
    x = result.trace("arm").x
    before, after = x[:, :-1], x[:, 1:]
    large = abs(before) > 0.5
    growth = np.mean((after[large] ** 2 - DISTURBANCE) / before[large] ** 2)
    assert growth == pytest.approx(of_the_edge, abs=0.035)


def test_the_plant_holds_well_below_the_edge_and_trips_well_above_it():
    trips = [
        lossy(1.5, loss, rounds=10, symbols=2_000, trip_limit=1e3)[0].plant("arm")["trips"]
        for loss in (0.2, 0.8)
    ]
    assert trips == [0, 10]
