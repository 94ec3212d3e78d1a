"""Designs with several inputs, filters and dead time, against tables, python-control and search."""

from dataclasses import replace

import control
import numpy as np
import pytest
from loop_plants import (
    GAIN,
    NOISE,
    REACTOR,
    REACTOR_OUTPUTS,
    WATTS_PER_SNR,
    designed,
    designer,
    flat,
    gains_of,
    lagged,
    least_snr,
    plant,
    reactor,
    sampled,
    small,
)
from pytest import approx
from scipy.linalg import block_diag, solve_discrete_lyapunov
from scipy.optimize import minimize, minimize_scalar

from wncs.controller.design import Designer
from wncs.controller.design.linear.estimated_model import EstimatedModel
from wncs.controller.design.reasons import Why
from wncs.protocol.settings import ChannelSettings, ControllerSettings, Mode, Setpoint, Settings

H = GAIN**0.5


class Played:
    """The law, written out sample by sample. Its matrices come from playing unit vectors."""

    def __init__(self, p, k, g, filter_gain=()):
        self.p, self.model = p, EstimatedModel.of(p)
        self.n, self.m = n, m = self.model.b.shape
        self.k, self.g = np.reshape(k, (m, n)), np.reshape(g, (m, m))
        self.filter_gain = np.reshape(filter_gain, (n, -1)) if len(filter_gain) else np.eye(n)
        self.size = 2 * n + 2 * p.dead_samples * m
        self.q, self.r = np.reshape(p.q, (p.states, -1)), np.reshape(p.r, (m, m))

    def sample(self, state, noises, target=0.0, held=None):
        """The next state, followed by v, u and the intended input."""
        (a, b, c, _), n, m = self.model, self.n, self.m
        x, estimate = state[:n], state[n : 2 * n]
        intended, applied = (list(line) for line in state[2 * n :].reshape(2, -1, m))
        w, z, sensor = noises[:n], noises[n : n + m], noises[n + m :]
        ahead = estimate = estimate + self.filter_gain @ (c @ x + sensor - c @ estimate)
        for action in intended if self.p.predictor else ():
            ahead = a @ ahead + b @ action
        v = self.k @ (ahead - target) + (0 if held is None else np.linalg.solve(H * self.g, held))
        intended.append(H * self.g @ v)
        applied.append(self.g @ (H * v + z))
        following = [a @ x + b @ applied[0] + w, a @ estimate + b @ intended[0]]
        return np.concatenate(
            [*following, *intended[1:], *applied[1:], v, applied[-1], intended[-1]]
        )

    def steady(self):
        """Cost, SNR and the intended input's lag-one correlation."""
        p, size, m, sensed = self.p, self.size, self.m, len(self.model.c)
        noise = block_diag(
            np.pad(np.reshape(p.covariance, (p.states, -1)), (0, self.n - p.states)),
            NOISE * np.eye(m),
            np.reshape(p.measurement_covariance or np.zeros(sensed**2), (sensed, sensed)),
        )
        units = np.eye(size + len(noise))
        whole = np.transpose([self.sample(unit[:size], unit[size:]) for unit in units])
        following, v, u, intended = np.split(whole, [size, size + m, size + 2 * m])
        step, entry = following[:, :size], following[:, size:]
        if max(abs(np.linalg.eigvals(step))) >= 1:
            return 1e30, 1e30, 0
        both = block_diag(solve_discrete_lyapunov(step, entry @ noise @ entry.T), noise)
        cost = np.vdot(self.q, both[: p.states, : p.states]) + np.vdot(self.r, u @ both @ u.T)
        lag = np.vdot(intended[:, :size] @ following @ both, intended)
        snr = np.vdot(v @ both, v) / WATTS_PER_SNR
        return cost, snr, lag / np.vdot(intended @ both, intended)

    def course(self, samples):
        """The mean cost and SNR with no noise."""
        p, n, m, size = self.p, self.n, self.m, self.size
        rest = np.array(p.operating_state or np.zeros(p.states))
        start = np.pad(p.initial_state - rest, (0, n - p.states))
        state, totals = np.pad(np.tile(start, 2), (0, size - 2 * n)), np.zeros(2)
        for t in range(samples):
            now = [setpoint for setpoint in p.course if setpoint.sample <= t][-1]
            target = np.concatenate([now.state - rest, now.input])[:n]
            error = (state[:n] - target)[: p.states]
            out = self.sample(state, np.zeros(n + m + len(self.model.c)), target, now.input)
            state, v, u, _ = np.split(out, [size, size + m, size + 2 * m])
            totals += error @ self.q @ error + u @ self.r @ u, v @ v / WATTS_PER_SNR
        return totals / samples


def played(p, given):
    return Played(p, given.k, given.g, given.filter_gain)


def delayed(a, samples, **others):
    return plant(a, 1, dead_samples=samples, **others)


@pytest.mark.parametrize(
    ("p", "snr", "cost"),
    [
        (small(), 1.8, 44.41095),
        (small(), 3, 1.408767),
        (small(), 10, 0.371758),
        (reactor(), 1, 1.200172),
        (reactor(), 3, 0.475120),
        (reactor(), 100, 0.295588),
        (lagged(), 10, 4.00196),
        (delayed(1.5, 1), 100, 0.341769),
        (delayed(1.5, 4), 100, 7.954675),
        (delayed(1.2, 2), 10, 0.578505),
        (delayed(1.5, 1, predictor=False), 100, 0.903124),
        (delayed(1.2, 4, predictor=False), 10, 84.4845),
    ],
)
def test_known_optima(p, snr, cost):
    assert designed(p, snr).predicted_cost == approx(cost, rel=3e-6)


def test_the_reactor_has_the_water_filling_gains():
    gain, noise = gains_of(reactor(), designed(reactor(), 10))
    rows = [[0.075425, -0.556492, -0.096882, -0.531399], [2.083268, 0.094267, 1.443976, -0.948762]]
    assert -gain == approx(np.array(rows), abs=1e-5)
    assert noise == approx(np.array([[0.005233, 0.002280], [0.002280, 0.021604]]), abs=1e-6)


@pytest.mark.parametrize(
    ("p", "snr", "cost"),
    [
        (plant(1.5, 1, c=1, vn=0.05), 2, 0.673523),
        (plant(1.5, 1, c=1, vn=1), 10, 1.757509),
        (reactor(**REACTOR_OUTPUTS), 3, 0.773267),
        (reactor(dead_samples=2, **REACTOR_OUTPUTS), 10, 1.347998),
        (lagged(), 3.5, 18.865),
    ],
)
def test_a_filter_does_a_little_better_than_with_state_feedback_gains(p, snr, cost):
    assert 0.995 * cost < designed(p, snr).predicted_cost < cost


@pytest.mark.parametrize(
    ("p", "least"),
    [
        (small(), 1.5**2 + 1.2**2 - 2),
        (reactor(), 0.501912),
        (plant(1.5, [[1, 1]]), 1.25),
        (plant(1.5, [[1, 0]]), 1.25),
        (lagged(), 2.8125),
        (delayed(1.5, 4), 1.5**8 * 1.25),
        (delayed(1.002, 254), 1.002**508 * (1.002**2 - 1)),
        (delayed(1.2, 4, predictor=False), 8.1554),
    ],
)
def test_the_least_power_is_the_edge_of_selection(p, least):
    assert least_snr(p) == approx(least, rel=1e-5)
    assert designed(p, 0.999 * least).mode is Mode.SELF_CONTROL
    assert designed(p, 1.001 * least).mode is Mode.ANALOG
    assert designed(p, 1.9 * least, margin=2.0).mode is Mode.SELF_CONTROL


def stepped(**others):
    """The reactor away from its operating point, with two setpoints that it can hold."""
    a, b = REACTOR
    rest, inputs = np.array([1.0, 2, 3, 4]), [(0.5, -0.2), (-1.0, 0.3)]
    states = [rest + np.linalg.solve(np.eye(4) - a, b @ u) for u in inputs]
    setpoints = tuple(
        Setpoint(t, flat(x), flat(x), u) for t, x, u in zip((0, 37), states, inputs, strict=True)
    )
    return reactor(x0=rest + 0.5, operating_state=flat(rest), setpoints=setpoints, **others)


FRACTION = {"b_later": flat(0.3 * REACTOR[1])}
LOOPS = {
    "inputs": stepped(),
    "filter": stepped(**REACTOR_OUTPUTS),
    "exact outputs, no disturbance": stepped(c=REACTOR_OUTPUTS["c"], w=0, r=0.0),
    "predictor": stepped(dead_samples=2, **REACTOR_OUTPUTS),
    "no predictor": stepped(dead_samples=1, predictor=False, **REACTOR_OUTPUTS),
    "fraction": stepped(dead_samples=1, **FRACTION),
    "fraction, no predictor": stepped(dead_samples=1, predictor=False, **FRACTION),
    "long, no predictor": delayed(1.005, 40, predictor=False, x0=[3]),
}


@pytest.mark.parametrize("p", LOOPS.values(), ids=LOOPS)
def test_cost_and_power_are_those_of_the_noise_and_the_steps(p):
    given = designed(p, 8, symbols=45)
    loop = played(p, given)
    total = np.add(loop.steady()[:2], loop.course(45))
    assert total == approx([given.predicted_cost, 8], rel=1e-7)

    manual = designed(replace(p, k=given.k, g=given.g), 1, symbols=45, design="manual")
    assert (manual.k, manual.g) == (given.k, given.g)
    loop = played(p, manual)
    total = np.add(loop.steady()[:2], loop.course(45))
    assert total == approx([manual.predicted_cost, manual.power_w / WATTS_PER_SNR], rel=1e-7)


def test_a_long_horizon_spreads_the_start_thinly():
    p = reactor(w=0, x0=[1, 0, 0, 0])
    given = designed(p, 10, symbols=10**9)
    loop = played(p, given)
    total = np.add(loop.steady()[:2], loop.course(300) * 300 / 1e9)
    assert total == approx([given.predicted_cost, 10], rel=1e-6, abs=0)


def test_the_next_action_is_predicted_by_its_correlation():
    p = reactor(dead_samples=1, **REACTOR_OUTPUTS)
    given = designed(p, 3)
    assert given.closed_loop == approx(played(p, given).steady()[2])


@pytest.mark.parametrize(
    ("seed", "spare", "others"),
    [
        (0, 3.0, {}),
        (1, 0.2, {}),  # one channel gets no power
        (2, 1.0, {"c": [[1, 0.5]], "vn": 0.05}),
        (3, 2.0, {"dead_samples": 1}),
        (4, 2.0, {"dead_samples": 1, "predictor": False}),
    ],
)
def test_a_direct_search_finds_nothing_better(seed, spare, others):
    rng = np.random.default_rng(seed)
    a, b = np.diag([1.2, 0.6]) + 0.2 * rng.normal(size=(2, 2)), rng.normal(size=(2, 2))
    p = plant(a, b, np.diag(rng.uniform(0.5, 2, 2)), 0.3, **others)
    snr = least_snr(p) + spare
    given = designed(p, snr)
    known = {}

    def at(x):
        if x.tobytes() not in known:
            loop = Played(p, x[:4] / 10, 1e3 * x[4:8], x[8:])
            known[x.tobytes()] = np.log(loop.steady()[:2])
        return known[x.tobytes()]

    start = np.concatenate([np.multiply(given.k, 10), np.divide(given.g, 1e3), given.filter_gain])
    found = minimize(
        lambda x: at(x)[0],
        start * rng.uniform(0.95, 1.05, len(start)),
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda x: np.log(snr) - at(x)[1]},
        options={"ftol": 1e-9},
    )
    assert np.exp(at(found.x)) == approx([given.predicted_cost, snr], rel=1e-4)


def test_ample_power_gives_the_gains_of_dlqr_and_dlqe():
    (a, b), c = REACTOR, np.array(REACTOR_OUTPUTS["c"])
    p = reactor(q=c.T @ c, dead_samples=1, **REACTOR_OUTPUTS)
    given = designed(p, 1e10)
    assert gains_of(p, given)[0] == approx(control.dlqr(a, b, c.T @ c, np.eye(2))[0], abs=1e-7)
    predicting = control.dlqe(a, np.eye(4), c, 0.01 * np.eye(4), 0.01 * np.eye(2))[0]
    assert a @ np.reshape(given.filter_gain, (4, 2)) == approx(predicting, abs=1e-7)


def test_a_fast_sampled_pendulum_has_the_gain_of_dlqr():
    rates = [[0, 1, 0, 0], [0, -0.1818, 2.6727, 0], [0, 0, 0, 1], [0, -0.4545, 31.1818, 0]]
    a, b = sampled(rates, [0, 1.8182, 0, 4.5455], 4e-6)
    q = np.diag([5000, 0, 100, 0])
    p = plant(a, b, q, 1.0, 4e-9, c=np.eye(4)[::2], vn=1e-6)
    assert gains_of(p, designed(p, 1e6))[0] == approx(control.dlqr(a, b, q, 1)[0], rel=1e-4)


def test_sixteen_states_and_eight_inputs_reach_the_lower_bound():
    rng = np.random.default_rng(0)
    a = rng.normal(size=(16, 16)) / 3.5
    growth = np.maximum(abs(np.linalg.eigvals(a)), 1)
    assert 1 < (growth > 1).sum() <= 8
    p = plant(a, rng.normal(size=(16, 8)), r=1.0)
    assert least_snr(p) == approx((growth**2 - 1).sum(), rel=1e-4)


@pytest.mark.parametrize(
    ("p", "said"),
    [
        (delayed(1.51, 2, predictor=False), "no static gain"),
        (delayed(1.21, 5, predictor=False), "predictor = true"),
        (plant(np.diag([1.5, 0.5]), np.eye(2), c=[0, 1]), "outputs do not show"),
        (plant(np.diag([1.5, 0.5]), [[0, 0], [1, 1]]), "does not reach"),
        (delayed(30.0, 254), "does not converge"),
    ],
)
def test_a_plant_that_no_power_holds_says_why(p, said):
    given = designed(p, 1e9)
    assert given.mode is Mode.SELF_CONTROL and said in str(given.reason)
    assert least_snr(p) is None
    assert (given.reason.kind is Why.UNREACHED_MODE) == (said == "does not reach")


@pytest.mark.parametrize(("a", "samples"), [(1.49, 2), (1.19, 5)])
def test_a_static_gain_is_found_just_inside_the_bound(a, samples):
    p = delayed(a, samples, predictor=False)
    assert played(p, designed(p, 1e6)).steady()[1] == approx(1e6)


def test_a_loop_that_nothing_excites_has_finite_gains():
    p = reactor(w=0, c=REACTOR_OUTPUTS["c"])
    given = designed(p, 10)
    cost, snr, _ = played(p, given).steady()
    assert given.predicted_cost == approx(cost, rel=1e-6, abs=0) and snr < 10


def test_an_input_never_takes_power_beyond_its_limit():
    free = delayed(1.0, 1, w=1e-4, x0=[1e4])
    limited = replace(free, input_low=(-2.0,), input_high=(1.0,))
    assert gains_of(limited, designed(limited, 100))[1] == approx(2.0**2 / 100)
    assert gains_of(free, designed(free, 100))[1] > 1000
    far = replace(free, input_low=(-1e5,), input_high=(1e5,))
    assert designed(far, 100).g == approx(designed(free, 100).g)


def test_limited_inputs_keep_their_channels_apart():
    p = reactor(input_low=(-9.0, -9.0), input_high=(9.0, 9.0))
    given = designed(p, 10)
    assert given.g[1] == given.g[2] == 0
    assert 0.340062 < given.predicted_cost < 1.01 * 0.340062


@pytest.mark.parametrize("design", ["optimal", "adaptive"])
def test_the_power_is_shared_for_the_least_total_cost(design):
    plants = [reactor(**REACTOR_OUTPUTS), plant(1.5, 1, name="scalar")]
    plan = designer(plants, 8, design=design).plan([GAIN, GAIN])
    assert sum(given.power_w for given in plan) == approx(8 * WATTS_PER_SNR)

    def total(snr):
        return designed(plants[0], snr).predicted_cost + designed(plants[1], 8 - snr).predicted_cost

    best = minimize_scalar(total, bounds=(1, 6), options={"xatol": 0.01}).fun
    assert sum(given.predicted_cost for given in plan) == approx(best, rel=1e-3)


def test_a_stable_plant_yields_its_power_unless_it_has_a_reference():
    idle = plant(0.5, [[1, 1]], w=1e-9)
    steered = replace(idle, setpoints=(Setpoint(0, (0.0,), (0.0,), (0.0, 0.0)),))
    needy = plant(1.5, 1, name="needy")
    left_out = designer([idle, needy], 2).plan([GAIN, GAIN])[0]
    assert left_out.mode is Mode.SELF_CONTROL and left_out.predicted_cost == approx(1e-9 / 0.75)
    kept = designer([steered, needy], 2).plan([GAIN, GAIN])[0]
    assert kept.mode is Mode.ANALOG and kept.power_w > 0
    assert played(steered, kept).steady()[1] == approx(kept.power_w / WATTS_PER_SNR, 1e-6, 0)


def test_in_fading_a_round_is_near_the_optimum_whatever_came_before():
    p = reactor(**REACTOR_OUTPUTS)
    controller, channel = ControllerSettings(WATTS_PER_SNR), ChannelSettings("rayleigh")
    fading = Designer(Settings((p,), controller=controller, channel=channel))
    snrs = [0.6, 1.7, 5, 40, 700]
    plans = [fading.plan([GAIN * snr])[0] for snr in snrs]
    for snr, given in zip(snrs, plans, strict=True):
        assert given.predicted_cost == approx(designed(p, snr).predicted_cost, rel=2e-3)
    assert [fading.plan([GAIN * snr])[0] for snr in snrs[::-1]] == plans[::-1]
