"""Runs in static fading against closed forms. σw² = 0.1 and σz² = 1e-7 W unless stated."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import solve_discrete_lyapunov

NOISE_W = 1e-7
SAMPLING = 0.02
TWO_PLANTS = ({"power_gain": 1e-4}, {"power_gain": 4e-4})


def loop_cost(a, h, k, g):
    return (0.1 + g * g * NOISE_W) / (1 - (a + g * h * k) ** 2)


def total(result, key):
    return sum(plant[key] for plant in result.summary["plants"])


def gains(result):
    first = result.events("plant_round", round=0)
    return [event["k"][0] for event in first], [event["actuator_g"] for event in first]


@pytest.mark.parametrize(("a", "dbm"), [(1.5, 20), (1.5, 3), (-1.5, 3), (0.9, 0), (3.0, 15)])
def test_the_optimal_design_reaches_the_corrected_cost_at_full_power(simulate, a, dbm):
    power_w = 10 ** (dbm / 10 - 3)
    cost = 0.1 / (1 - a * a / (1 + 1e-4 * power_w / NOISE_W))
    plant = simulate({"a": a}, controller={"power": f"{dbm} dBm"}).plant("p0")
    assert plant["predicted_cost"] == approx(cost)
    assert plant["cost"] == approx(cost, rel=SAMPLING)
    assert plant["power_w"] == approx(power_w, rel=SAMPLING)


def test_the_trace_obeys_the_five_equations(simulate):
    result = simulate({"initial_state": 2.0}, rounds=1)
    trace = result.trace("p0")
    x, v, r, u = trace.x[0], trace.v[0], trace.r[0], trace.u[0]
    z, w = r - 0.01 * v, x[1:] - 1.5 * x[:-1] - u[:-1]
    assert x[0] == 2.0
    np.testing.assert_allclose(v, -0.98879865 * x, rtol=1e-7)
    np.testing.assert_allclose(u, 150.197263 * r, rtol=1e-6)
    assert (z.var(), w.var()) == approx((NOISE_W, 0.1), rel=SAMPLING)
    assert abs(np.corrcoef([z[:-1], w, x[:-1]]) - np.eye(3)).max() < 0.02
    assert result.plant("p0")["cost"] == approx((x * x).mean())


def test_plants_that_differ_share_the_power_as_in_closed_form(simulate):
    a, variance = np.array([1.5, -1.2, 2.0]), np.array([0.1, 0.5, 0.02])
    gain, budget = np.array([1e-4, 3e-5, 9e-4]), 0.01 / NOISE_W
    least, weight = (a * a - 1) / gain, np.sqrt(variance / gain) * abs(a)
    share = least + (budget - least.sum()) * weight / weight.sum()
    plants = [
        {"a": a[i], "disturbance_variance": variance[i], "power_gain": gain[i]} for i in range(3)
    ]
    measured = simulate(*plants, controller={"power": "10 dBm"}).summary["plants"]
    assert [p["power_w"] for p in measured] == approx(share * NOISE_W, rel=SAMPLING)
    cost = variance / (1 - a * a / (1 + gain * share))
    assert [p["cost"] for p in measured] == approx(cost, rel=SAMPLING)


@pytest.mark.parametrize(
    ("power", "margin", "selected"),
    [
        ("1.95 dBm", "0 dB", 2),
        ("1.93 dBm", "0 dB", 1),
        ("4.95 dBm", "3 dB", 2),
        ("4.93 dBm", "3 dB", 1),
        ("-2.1 dBm", "3 dB", 0),
    ],
)
def test_selection_ends_at_the_edge_moved_by_the_margin(simulate, power, margin, selected):
    # The plants need 1.25 mW and 0.3125 mW, together 1.938 dBm.
    result = simulate(*TWO_PLANTS, symbols=10, controller={"power": power, "margin": margin})
    remote = [plant["remote_rounds"] == 4 for plant in result.summary["plants"]]
    assert remote == [selected == 2, selected >= 1]


def test_fixed_g(simulate):
    result = simulate(*TWO_PLANTS, controller={"design": "fixed-g", "g": 1000, "power": "6 dBm"})
    k = [-0.11629097, -0.06738064]
    assert gains(result) == (approx(k), [1000, 1000])
    cost = loop_cost(1.5, 0.01, k[0], 1000) + loop_cost(1.5, 0.02, k[1], 1000)
    assert total(result, "cost") == approx(cost, rel=SAMPLING)
    assert total(result, "power_w") == approx(10**-2.4, rel=SAMPLING)


def test_fixed_k_with_the_actuator_working_out_g(simulate):
    result = simulate(*TWO_PLANTS, controller={"design": "fixed-k", "k": -0.1})
    g = [1086.7995, 641.6982]
    assert gains(result) == ([-0.1, -0.1], approx(g))
    assert {event["g"] for event in result.events("header_sent")} == {None}
    cost = loop_cost(1.5, 0.01, -0.1, g[0]) + loop_cost(1.5, 0.02, -0.1, g[1])
    assert total(result, "cost") == approx(cost, rel=SAMPLING)
    assert total(result, "power_w") == approx(4.11147e-3, rel=SAMPLING)


@pytest.mark.parametrize(("a", "k", "g"), [(1.5, -0.5, 200), (1.5, 0.2, -1000), (-1.2, 0.3, 500)])
def test_manual_gains(simulate, a, k, g):
    plant = simulate({"a": a, "k": k, "g": g}, controller={"design": "manual"}).plant("p0")
    cost = loop_cost(a, 0.01, k, g)
    assert (plant["cost"], plant["power_w"]) == approx((cost, k * k * cost), rel=SAMPLING)


def test_the_peak_limit_clips_a_gaussian_signal_at_one_deviation(simulate):
    controller = {"design": "manual", "peak_power": "0.1 W"}
    result = simulate({"a": 0, "k": 1, "g": 1e-6}, controller=controller)
    trace, peak = result.trace("p0"), math.sqrt(0.1)
    np.testing.assert_allclose(trace.v, trace.x.clip(-peak, peak))
    clipped_w = 0.1 * (1 - math.sqrt(2 / math.pi / math.e))
    assert result.plant("p0")["power_w"] == approx(clipped_w, rel=SAMPLING)
    assert any("peak limit" in warning for warning in result.summary["warnings"])


def test_a_state_space_plant_reaches_the_riccati_cost(simulate):
    a, b = np.array([[1.2, 0.3], [0.0, -1.1]]), np.array([[0.2], [1.0]])
    q, r, w = np.diag([1.0, 0.5]), 0.3, np.array([[0.1, 0.04], [0.04, 0.05]])
    share, p = 5 / (1 + 5), q  # the SNR is 5
    for _ in range(2000):
        p = q + a.T @ p @ a - share * (a.T @ p @ b) @ (b.T @ p @ a) / (r + b.T @ p @ b)
    plant = {"a": a, "b": b, "q": q, "r": r, "disturbance_covariance": w}
    result = simulate(plant, controller={"power": "5 mW"})
    assert result.plant("p0")["cost"] == approx(np.trace(p @ w), rel=SAMPLING)
    assert result.plant("p0")["power_w"] == approx(5e-3, rel=SAMPLING)

    first = result.events("plant_round", round=0)[0]
    closed = a + b * first["g"] * 0.01 * np.array(first["k"])
    covariance = solve_discrete_lyapunov(closed, w + b @ b.T * first["g"] ** 2 * NOISE_W)
    assert np.cov(result.trace("p0").x.reshape(-1, 2).T) == approx(covariance, rel=0.05)


@pytest.mark.parametrize(("factor", "remote_rounds"), [(1.02, 4), (0.98, 0)])
def test_a_state_space_plant_is_selected_above_the_bound(simulate, factor, remote_rounds):
    plant = {"a": [[1.2, 0.3], [0.0, -1.1]], "b": [0.2, 1.0]}
    power = f"{factor * ((1.2 * 1.1) ** 2 - 1)} mW"
    result = simulate(plant, symbols=10, controller={"power": power})
    assert result.plant("p0")["remote_rounds"] == remote_rounds
