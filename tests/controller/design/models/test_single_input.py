"""State-space designs, against a direct search, python-control and the stability bound."""

import control
import numpy as np
import pytest
from scipy.linalg import expm, solve_discrete_lyapunov
from scipy.optimize import minimize, minimize_scalar

from wncs.controller.design import Designer
from wncs.protocol.settings import ControllerSettings, Mode, PlantSettings, Settings

NOISE = 1e-7
GAIN = 1e-4
CART_POLE = ([[0, 1, 0, 0], [0, 0, -0.98, 0], [0, 0, 0, 1], [0, 0, 21.56, 0]], [0, 1, 0, -2])
VEHICLE = ([[0, 1], [0, 0]], [0, 1])


def sampled(system, step_s):
    size = len(system[1])
    joined = np.vstack([np.column_stack(system), np.zeros(size + 1)])
    held = expm(joined * step_s)
    return held[:size, :size], held[:size, size]


def plant(a, b, q=None, r=0.1, w=None, name="p", **others):
    def flat(matrix):
        return tuple(np.ravel(np.eye(len(b)) if matrix is None else matrix).astype(float).tolist())

    return PlantSettings(name, 0, flat(a), flat(b), flat(q), r, flat(w), (0.0,) * len(b), **others)


def plan(plants, power_w, gains=(GAIN,), **controller):
    settings = Settings(tuple(plants), controller=ControllerSettings(power_w, **controller))
    return Designer(settings).plan(gains)


def steady_state(p, k, g):
    """Cost, power and the action's lag-one correlation, by SciPy's Lyapunov solver."""
    a, q, w = (np.reshape(m, (p.states, p.states)) for m in (p.a, p.q, p.covariance))
    b, k = np.array(p.b), np.array(k)
    closed = a + g * GAIN**0.5 * np.outer(b, k)
    if max(abs(np.linalg.eigvals(closed))) >= 1:
        return 1e30, 1e30, 0
    sigma = solve_discrete_lyapunov(closed, w + g * g * NOISE * np.outer(b, b))
    power_w = k @ sigma @ k
    cost = np.trace(q @ sigma) + p.r * g * g * (GAIN * power_w + NOISE)
    return cost, power_w, k @ closed @ sigma @ k / power_w


@pytest.mark.parametrize("seed", range(4))
def test_against_direct_search(seed):
    rng = np.random.default_rng(seed)
    a, b, root = rng.normal(size=(2, 2)), rng.normal(size=2), rng.normal(size=(2, 1 + seed % 2))
    p = plant(a, b, np.diag(rng.uniform(0.1, 2, 2)), rng.uniform(0, 1), root @ root.T)
    power_w = 3 * np.prod(np.maximum(abs(np.linalg.eigvals(a)), 1) ** 2) * NOISE / GAIN
    (given,) = plan([p], power_w)
    assert given.g > 0
    assert (given.predicted_cost, given.power_w, given.closed_loop) == pytest.approx(
        steady_state(p, given.k, given.g), rel=1e-8
    )

    def at(x):
        return steady_state(p, x[:2] / (np.exp(x[2]) * GAIN**0.5), np.exp(x[2]))

    start = -control.dlqr(a, b[:, None], np.eye(2), 100)[0][0]
    found = minimize(
        lambda x: np.log(at(x)[0]),
        [*start, 10],
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda x: np.log(power_w / at(x)[1])},
        options={"ftol": 1e-11, "maxiter": 300},
    )
    assert given.predicted_cost == pytest.approx(np.exp(found.fun), rel=1e-5)


@pytest.mark.parametrize("system", [CART_POLE, VEHICLE])
@pytest.mark.parametrize("step_s", [4e-6, 1e-3, 1e-2])
def test_becomes_lqr_as_the_noise_vanishes(system, step_s):
    a, b = sampled(system, step_s)
    (given,) = plan([plant(a, b)], 1e7)
    feedback, riccati, _ = control.dlqr(a, b[:, None], np.eye(len(b)), 0.1)
    assert -given.g * GAIN**0.5 * np.array(given.k) == pytest.approx(feedback[0], rel=1e-4)
    assert given.predicted_cost == pytest.approx(np.trace(riccati), rel=1e-4)


@pytest.mark.parametrize(
    "system",
    [
        sampled(CART_POLE, 4e-6),
        sampled(CART_POLE, 1e-2),
        ([[0.9, -1.1, 0], [1.1, 0.9, 1], [0, 0, -1.3]], [0, 1, 1]),
    ],
)
@pytest.mark.parametrize("positions_only", [False, True])
def test_is_selected_just_above_the_bound(system, positions_only):
    a, b = system
    q, r = (np.diag(np.eye(len(b))[0]), 0.0) if positions_only else (None, 0.1)
    p = plant(a, b, q, r, np.outer(b, b))
    least_w = (np.prod(np.maximum(abs(np.linalg.eigvals(a)), 1) ** 2) - 1) * NOISE / GAIN
    assert plan([p], 0.999 * least_w)[0].mode == Mode.SELF_CONTROL
    (given,) = plan([p], 1.001 * least_w)
    assert given.mode == Mode.ANALOG
    closed = a + given.g * GAIN**0.5 * np.outer(b, given.k)
    assert max(abs(np.linalg.eigvals(closed))) < 1


@pytest.mark.parametrize("system", [CART_POLE, VEHICLE])
@pytest.mark.parametrize("power_w", [2e-4, 0.1])
def test_a_singular_disturbance_uses_exactly_its_share(system, power_w):
    a, b = sampled(system, 1e-2)
    p = plant(a, b, w=np.outer(b, b))
    (given,) = plan([p], power_w)
    assert steady_state(p, given.k, given.g)[:2] == pytest.approx(
        (given.predicted_cost, power_w), rel=1e-6
    )


def test_no_disturbance_gives_finite_stabilising_gains():
    p = plant(*sampled(CART_POLE, 1e-2), w=np.zeros((4, 4)))
    (given,) = plan([p], 0.1)
    assert steady_state(p, given.k, given.g)[1] <= 0.1


@pytest.mark.parametrize("a", [0.8, 1.0, -1.5])
def test_a_scalar_plant_in_disguise_gets_the_closed_form(a):
    other = PlantSettings("other", 1)
    plain = plan([PlantSettings("p", 0, a=(a,)), other], 0.02, [GAIN, 2e-4])
    disguised = plan([plant([a], [2.0], r=0.0, w=[0.1]), other], 0.02, [GAIN, 2e-4])
    for one, two in zip(plain, disguised, strict=True):
        assert (one.power_w, *one.k, one.closed_loop, one.predicted_cost) == pytest.approx(
            (two.power_w, *two.k, two.closed_loop, two.predicted_cost), rel=1e-6
        )


@pytest.mark.parametrize("design", ["optimal", "adaptive"])
@pytest.mark.parametrize("system", [CART_POLE, VEHICLE])
def test_no_other_split_between_mixed_plants_costs_less(system, design):
    a, b = sampled(system, 1e-2)
    plants = [plant(a, b, w=1e-4 * np.eye(len(b))), PlantSettings("scalar", 1)]
    given = plan(plants, 4e-3, [GAIN, GAIN], design=design)
    assert given[0].power_w + given[1].power_w == pytest.approx(4e-3, rel=1e-12)
    found = minimize_scalar(
        lambda mw: sum(
            plan([p], share / 1e3)[0].predicted_cost
            for p, share in zip(plants, (mw, 4 - mw), strict=True)
        ),
        bounds=(0.1, 2.7),
    )
    assert given[0].predicted_cost + given[1].predicted_cost == pytest.approx(found.fun, rel=1e-4)


def test_a_stable_plant_predicts_its_open_loop_cost_in_self_control():
    a = np.array([[0.5, 0.3], [0, -0.7]])
    (given,) = plan([plant(a, [0, 1])], 0.1, [0.0])
    assert (given.mode, given.k) == (Mode.SELF_CONTROL, (0.0, 0.0))
    assert given.predicted_cost == pytest.approx(np.trace(solve_discrete_lyapunov(a, np.eye(2))))


@pytest.mark.parametrize(("hidden", "holds"), [(0.9, True), (1.0, False), (1.2, False)])
def test_a_mode_that_the_input_misses(hidden, holds):
    p = plant(np.diag([1.1, hidden]), [1, 0])
    (given,) = plan([p], 0.1)
    assert (given.mode == Mode.ANALOG) == holds
    assert ("no gain can stabilise" in str(given.reason)) != holds


def test_manual_gains():
    a, b = sampled(VEHICLE, 1e-2)
    p = plant(a, b, k=(-1.0, -2.0), g=100.0)
    (given,) = plan([p], 0.1, design="manual")
    assert (given.predicted_cost, given.power_w, given.closed_loop) == pytest.approx(
        steady_state(p, p.k, p.g)
    )
    (given,) = plan([plant(a, b, k=(1.0, -2.0), g=100.0)], 0.1, design="manual")
    assert (given.mode, given.power_w, given.predicted_cost) == (Mode.ANALOG, None, None)


def test_scalar_only_designs_refuse_it():
    with pytest.raises(ValueError, match="p is a state-space plant"):
        plan([plant(*sampled(VEHICLE, 1e-2))], 0.1, design="coded")
