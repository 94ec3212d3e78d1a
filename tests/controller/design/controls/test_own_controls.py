"""The scaling of users' own controls, against closed forms, python-control and search."""

from dataclasses import replace

import control
import numpy as np
import pytest
from loop_plants import (
    GAIN,
    NOISE,
    REACTOR,
    designed,
    designer,
    flat,
    least_snr,
    plant,
    reactor,
    sampled,
    static_gain,
)
from pytest import approx
from scipy.linalg import solve_discrete_lyapunov
from scipy.optimize import brentq, minimize_scalar

from wncs.controller.design import Designer
from wncs.protocol.settings import (
    ChannelSettings,
    ControllerSettings,
    LinearControl,
    Mode,
    Plugin,
    Response,
    Setpoint,
    Settings,
)


def noise_of(given):
    return NOISE * np.square(given.g)


@pytest.mark.parametrize(
    ("delay", "gain", "variance"),
    [(0, 1.0, 1 / (1 - 0.5**2)), (1, 0.7, 1.7 / (0.3 * (1.7**2 - 1.5**2)))],
)
def test_a_scalar_gain_has_its_closed_form(delay, gain, variance):
    p = plant(1.5, 1, linear_control=static_gain(gain), dead_samples=delay)
    least = gain**2 * variance
    assert least_snr(p) == approx(least)
    assert designed(p, 0.999 * least).mode is Mode.SELF_CONTROL
    given = designed(p, 20)
    cost = 0.1 * variance / (1 - least / 20)
    assert (given.predicted_cost, noise_of(given)) == approx((cost, gain**2 * cost / 20))
    assert given.k[0] * given.g * GAIN**0.5 == approx(1)
    assert given.closed_loop == approx(1.5 / 1.7 if delay else 0.5)


def test_each_input_gets_the_noise_of_least_cost():
    a, b = REACTOR
    gain = control.dlqr(a, b, np.eye(4), np.eye(2))[0]
    p = reactor(linear_control=static_gain(gain))

    def at(noise, disturbance=0.01):
        source = disturbance * np.eye(4) + b @ np.diag(noise) @ b.T
        x = solve_discrete_lyapunov(a - b @ gain, source)
        squares = np.diag(gain @ x @ gain.T)
        return np.trace(x) + squares.sum() + noise.sum(), (squares / noise).sum()

    def cost(log_ratio):
        shape = np.exp([0, log_ratio])
        return at(shape * brentq(lambda size: at(size * shape)[1] - 5, 1e-6, 1e3))[0]

    given = designed(p, 5)
    assert given.g[1] == given.g[2] == 0
    assert at(noise_of(given)[::3]) == approx((given.predicted_cost, 5))
    assert given.predicted_cost == approx(minimize_scalar(cost, bounds=(-2, 2)).fun)
    edge = minimize_scalar(lambda log_ratio: at(np.exp([0, log_ratio]), 0)[1]).fun
    assert least_snr(p) == approx(edge)


def test_a_controller_with_memory_follows_a_step_as_in_python_control():
    a, b = sampled([[0, 1], [0, -1]], [0, 1000], 0.006)
    setpoints = (Setpoint(0, (7.0,), (7.0, 0.0), (0.0,)), Setpoint(20, (9.0,), (9.0, 0.0), (0.0,)))
    law = control.ss(0.5, 1.0, -0.95, 2.0, True)
    own = LinearControl(1, (0.5,), (-1.0, 1.0), (-0.95,), (-2.0, 2.0), (7.0, 7.0))
    p = plant(a, b, np.diag([1, 0]), 0.5, 0, c=[1, 0], vn=1e-3, x0=[7, 0], dead_samples=1)
    p = replace(p, linear_control=own, setpoints=setpoints, operating_state=(7.0, 0.0))
    given = designed(p, 30, symbols=100)

    servo = control.ss(a, b, [1, 0], 0, True) * control.ss(0, 1, 1, 0, True)
    to_y, to_u = control.feedback(servo * law), control.feedback(law, servo)
    reference = 2.0 * (np.arange(100) >= 20)
    y, u = (np.array(control.forced_response(path, inputs=reference).y[0]) for path in (to_y, to_u))

    def power_gain(path):
        return control.norm(path, 2) ** 2

    noise = noise_of(given)
    square = np.mean(u**2) + 1e-3 * power_gain(to_u) + noise * power_gain(to_y)
    cost = np.mean((y - reference) ** 2) + 1e-3 * power_gain(to_y)
    cost += noise * power_gain(control.feedback(servo, law))
    applied = np.mean(u**2) + 1e-3 * power_gain(to_u) + noise * (1 + power_gain(to_y))
    assert (square / noise, given.predicted_cost) == approx((30, cost + 0.5 * applied))
    assert least_snr(p, symbols=100) == approx(power_gain(to_y))


def test_a_simulated_transient_replaces_the_linear_one():
    p = plant(1.5, 1, w=0, x0=[100], linear_control=static_gain(1.5))
    given = designed(replace(p, transient=Response((0.0,), (4.0,), 3.0)), 10)
    noise = 4.0 / (10 - 1.5**2)
    assert (noise_of(given), given.predicted_cost) == approx((noise, 3.0 + noise))


def test_a_gain_of_the_wrong_sign_is_named():
    p = plant(0.9, 1, linear_control=static_gain(-0.35))
    given = designed(p, 1e9)
    assert given.mode is Mode.SELF_CONTROL and least_snr(p) is None
    assert "1.25" in str(given.reason) and "u = -gain" in str(given.reason)


@pytest.mark.parametrize("drift", [1.0, 1.01])
def test_a_mode_that_drifts_slowly_is_summed_over_the_horizon(drift):
    a, b, gain = np.array([[drift, 1], [0, 1.5]]), np.array([[0], [1]]), np.array([[0, 1.0]])
    p = plant(a, b, linear_control=static_gain(gain))
    given = designed(p, 10, symbols=101)
    x, total = np.zeros((2, 2)), np.zeros((2, 2))
    for _ in range(101):
        x = (a - b @ gain) @ x @ (a - b @ gain).T + np.diag([0.1, 0.1 + noise_of(given)])
        total += x / 101
    assert (given.predicted_cost, 10) == approx((np.trace(total), total[1, 1] / noise_of(given)))
    assert "first 101 samples" in str(given.reason)
    assert (designed(p, 10, symbols=10**9).mode is Mode.ANALOG) == (drift == 1.0)


def simulated(noises, variance=0.1):
    """What a simulation of u = −x on x ← 1.5·x + u + w would find."""
    sizes = [(variance + noise) / 0.75 for noise in noises]
    responses = tuple(Response((n,), (size,), size) for n, size in zip(noises, sizes, strict=True))
    return plant(1.5, 1, w=variance, control_function=Plugin("f"), calibration=responses)


DECADES = (0.0, 1e-3, 1e-2, 0.1, 1.0, 10.0)


@pytest.mark.parametrize("snr", [1.4, 10, 1e6])
def test_a_function_is_scaled_as_the_linear_law_that_it_computes(snr):
    given = designed(simulated(DECADES), snr)
    linear = designed(plant(1.5, 1, linear_control=static_gain(1.0)), snr)
    assert (*given.k, given.g, given.predicted_cost) == approx(
        (*linear.k, linear.g, linear.predicted_cost)
    )
    assert "simulated" in str(given.reason) and given.closed_loop == 0


def test_a_function_shares_power_as_the_linear_law_that_it_computes():
    linear = plant(1.5, 1, linear_control=static_gain(1.0), name="linear")
    one, two = designer([simulated(DECADES), linear], 20).plan([GAIN, GAIN])
    assert one.power_w == approx(two.power_w, rel=0.05)


def test_a_function_needs_the_power_of_the_last_noise_that_it_held():
    assert least_snr(simulated(DECADES[:3])) == approx(0.11 / 0.75 / 0.01)


def test_a_function_that_no_noise_was_simulated_for_is_scaled_with_no_prediction():
    given = designed(simulated([0.0]), 10)
    assert noise_of(given) == approx(0.1 / 0.75 / 10) and given.predicted_cost is None


@pytest.mark.parametrize(
    "p",
    [
        plant(0.5, 1, w=0, linear_control=static_gain(0.2)),
        plant(0.5, [[1, 1]], w=0, linear_control=static_gain([[0], [0]])),
        plant(0.5, [[1, 1]], linear_control=static_gain([[0.2], [0]])),
        replace(simulated([0.0], variance=0), a=(0.5,)),
        replace(simulated([0.0, 1e-16, 1e-15], variance=0), a=(0.5,)),
    ],
)
def test_a_stable_plant_with_a_control_of_its_own_always_gets_power(p):
    given = designer([p, plant(1.5, 1, name="needy")], 4).plan([GAIN, GAIN])[0]
    assert given.mode is Mode.ANALOG and given.power_w > 0
    k, g = (np.reshape(gain, (p.inputs, -1)) for gain in (given.k, given.g))
    assert GAIN**0.5 * g.astype(np.float32) @ k == approx(np.eye(p.inputs), rel=1e-6)


@pytest.mark.parametrize("noise_w", [0.0, NOISE])
def test_a_manual_g_is_undone_by_k(noise_w):
    g, gain = np.array([[100.0, 20.0], [0.0, 50.0]]), np.array([[1.0], [0.5]])
    linear = plant(1.5, [[1, 1]], linear_control=static_gain(gain), g=flat(g))
    function = replace(linear, linear_control=None, control_function=Plugin("f"), name="f")
    manual, channel = ControllerSettings(design="manual"), ChannelSettings(noise_w=noise_w)
    settings = Settings((linear, function), controller=manual, channel=channel)
    one, two = Designer(settings).plan([GAIN, GAIN])
    k = np.linalg.inv(GAIN**0.5 * g)
    assert one.k == two.k == approx(flat(k))
    cost = 0.1 + noise_w * np.square(g.sum(axis=0)).sum()
    assert (one.predicted_cost, one.power_w) == approx((cost, np.square(k @ gain).sum() * cost))
    assert two.mode is Mode.ANALOG and two.predicted_cost is None
