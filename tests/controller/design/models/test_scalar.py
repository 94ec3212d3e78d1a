"""The scalar designs, against known values and a direct search over K and G."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize, minimize_scalar

from wncs.controller.design import Designer, count_selected, least_snr, optimal_cost
from wncs.protocol.radio.gains import coherence, gain_for_fixed_k
from wncs.protocol.settings import (
    ChannelSettings,
    ControllerSettings,
    Mode,
    PlantSettings,
    Settings,
)

NOISE = 1e-7
PAIR = [1e-4, 4e-4]
SLOW = ChannelSettings()
FAST = ChannelSettings(fading="fast")
UNSURE = ChannelSettings(fading="fast", sign_error=0.03)


def watts(dbm):
    return 10 ** (dbm / 10) / 1000


def designer(a, variances=None, channel=SLOW, policy=None, plant=None, **controller):
    plants = tuple(
        PlantSettings(f"p{i}", i, a=(float(x),), covariance=(float(w),), **(plant or {}))
        for i, (x, w) in enumerate(zip(a, variances or [0.1] * len(a), strict=True))
    )
    settings = Settings(plants, controller=ControllerSettings(**controller), channel=channel)
    return Designer(settings, policy)


def total_cost(plan):
    return sum(given.predicted_cost for given in plan)


def remote(plan):
    return [given.mode != Mode.SELF_CONTROL for given in plan]


def steady_state(a, variance, gain, k, g, channel):
    """Cost and power from the paper's recursion for E[x²]."""
    mean = math.sqrt(2 / math.pi) * (1 - 2 * channel.sign_error) if channel.fading == "fast" else 1
    loop = g * k * np.sqrt(gain)
    cost = (g * g * NOISE + variance) / (1 - (a * a + 2 * a * loop * mean + loop * loop))
    return cost, k * k * cost


def test_one_plant_at_20_dbm():
    (given,) = designer([1.5]).plan([1e-4])
    assert (*given.k, given.g, given.predicted_cost) == pytest.approx(
        (-0.98879865, 150.197263, 0.10227848), rel=1e-7
    )
    assert given.closed_loop == pytest.approx(1.5 / 101)


@pytest.mark.parametrize(
    ("dbm", "gains", "channel", "cost"),
    [
        (3, [1e-4], SLOW, 0.401907),
        (2.5, PAIR, SLOW, 2.546146),
        (2, PAIR, SLOW, 22.807317),
        (10, PAIR, SLOW, 0.26),
        (10, PAIR, FAST, 7.855071),
        (20, PAIR, FAST, 1.20247824),
    ],
)
def test_corrected_costs(dbm, gains, channel, cost):
    plan = designer([1.5] * len(gains), channel=channel, power_w=watts(dbm)).plan(gains)
    assert total_cost(plan) == pytest.approx(cost, abs=6e-7)


def test_printed_allocations_cost_more():
    gains = np.array(PAIR)

    def cost(shares, c):
        return sum(optimal_cost(1.5, 0.1, snr, c) for snr in shares * gains)

    def theorem_2(dbm):
        levels = np.linspace(0, 200, 400001)[:, None]
        shares = np.maximum(levels / np.sqrt(gains) + 0.5 / gains, 1.25 / gains)
        return shares[np.searchsorted(shares.sum(axis=1), watts(dbm) / NOISE)]

    assert cost(theorem_2(2.5), 1) == pytest.approx(12.42, abs=0.01)
    assert min(theorem_2(2) * gains) == pytest.approx(1.25)
    least = least_snr(1.5, 2 / math.pi) / gains
    theorem_4 = least + (watts(10) / NOISE - least.sum()) / 2
    assert cost(theorem_4, 2 / math.pi) == pytest.approx(8.606, abs=1e-3)


def test_known_shares_and_fixed_gains():
    plan = designer([1.5, 1.5], power_w=0.01).plan(PAIR)
    assert [given.power_w for given in plan] == pytest.approx([0.006875, 0.003125])
    plan = designer([1.5, 1.5], design="fixed-g", g=1000, power_w=watts(6)).plan(PAIR)
    assert [given.k[0] for given in plan] == pytest.approx([-0.11629097, -0.06738064], abs=1e-8)
    assert total_cost(plan) == pytest.approx(0.43039417, abs=1e-8)
    plan = designer([1.5, 1.5], design="fixed-k", k=-0.1).plan(PAIR)
    assert [given.g for given in plan] == pytest.approx([1086.7995, 641.6982], abs=1e-4)
    assert sum(given.power_w for given in plan) == pytest.approx(4.11147e-3, abs=1e-8)


@pytest.mark.parametrize(("channel", "edge_dbm"), [(SLOW, 1.94), (FAST, 9.33)])
def test_edge_of_feasibility(channel, edge_dbm):
    below, above = (
        designer([1.5, 1.5], channel=channel, power_w=watts(edge_dbm + step)).plan(PAIR)
        for step in (-0.01, 0.01)
    )
    assert (remote(below), remote(above)) == ([False, True], [True, True])
    assert "needs" in str(below[0].reason) and below[0].predicted_cost is None


def test_exactly_the_least_power_is_not_enough():
    assert remote(designer([1.5], power_w=1.25e-3).plan([1e-4])) == [False]


@pytest.mark.parametrize(("dbm", "mean"), [(0, 3.65), (10, 5.82), (20, 5.99)])
def test_mean_number_selected(dbm, mean):
    gains = np.random.default_rng(1).exponential(1e-4, (100_000, 6))
    counts = count_selected(least_snr(1.1) / gains, watts(dbm) / NOISE)
    assert counts.mean() == pytest.approx(mean, abs=0.02)
    six = designer([1.1] * 6, power_w=watts(dbm))
    assert [sum(remote(six.plan(row))) for row in gains[:100]] == list(counts[:100])


def random_case(seed):
    rng = np.random.default_rng(seed)
    a = rng.uniform(1.02, 1.4, 3) * rng.choice([-1, 1], 3)
    a[0] *= rng.choice([1, 0.65])
    channel = (SLOW, FAST, UNSURE)[seed % 3]
    return rng, a, rng.uniform(0.02, 0.5, 3), 10 ** rng.uniform(-4.3, -3.3, 3), channel


def direct_search(a, variances, gains, channel, budget_w, fixed_g=None):
    """The least total cost over every K and G, from the gains of least power."""
    root_c = math.sqrt(coherence(channel))
    start = np.maximum(a * a - 1, 0.01) / (np.abs(a) * root_c)

    def evaluate(x):
        g = np.exp(x[3:]) * 1e3 if fixed_g is None else fixed_g
        k = -np.sign(a) * x[:3] / (g * np.sqrt(gains))
        return steady_state(a, variances, gains, k, g, channel)

    # Loop gains stay between those of least power and least cost, where the loop is stable.
    bounds = list(zip(np.where(abs(a) > 1, start, 0), np.abs(a) * root_c, strict=True))
    found = minimize(
        lambda x: np.log(evaluate(x)[0].sum()),
        [*start, 1, 1, 1],
        method="SLSQP",
        bounds=bounds + [(-8, 5)] * 3,
        constraints={"type": "ineq", "fun": lambda x: -np.log(evaluate(x)[1].sum() / budget_w)},
        options={"ftol": 1e-12, "maxiter": 500},
    )
    assert evaluate(found.x)[1].sum() <= budget_w * (1 + 1e-6)
    return math.exp(found.fun)


def assert_predictions_hold(plan, a, variances, gains, channel):
    for given, *plant in zip(plan, a, variances, gains, strict=True):
        assert (given.predicted_cost, given.power_w) == pytest.approx(
            steady_state(*plant, given.k[0], given.g, channel), rel=1e-9
        )


@pytest.mark.parametrize("seed", range(12))
def test_optimal_against_direct_search(seed):
    rng, a, variances, gains, channel = random_case(seed)
    least_w = sum(least_snr(x, coherence(channel)) for x in a) * NOISE / gains.min()
    budget_w = least_w * rng.uniform(1.1, 5)
    plan = designer(a, list(variances), channel, power_w=budget_w).plan(gains)
    assert_predictions_hold(plan, a, variances, gains, channel)
    assert sum(given.power_w for given in plan) == pytest.approx(budget_w, rel=1e-12)
    searched = direct_search(a, variances, gains, channel, budget_w)
    assert total_cost(plan) == pytest.approx(searched, rel=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_fixed_g_against_direct_search(seed):
    rng, a, variances, gains, channel = random_case(seed)
    g = rng.uniform(50, 200)
    snrs = np.array([least_snr(x, coherence(channel)) for x in a])
    least_w = (snrs * (NOISE + variances / g**2) / gains).sum()

    def plan_at(power_w):
        settings = {"design": "fixed-g", "g": g, "power_w": power_w}
        return designer(a, list(variances), channel, **settings).plan(gains)

    assert not all(remote(plan_at(0.999 * least_w)))
    budget_w = least_w * rng.uniform(1.3, 4)
    plan = plan_at(budget_w)
    assert_predictions_hold(plan, a, variances, gains, channel)
    searched = direct_search(a, variances, gains, channel, budget_w, g)
    if all(remote(plan)):
        assert total_cost(plan) == pytest.approx(searched, rel=1e-5)
    else:  # a stable plant does better without the receiver's noise
        assert total_cost(plan) < searched


@pytest.mark.parametrize("seed", range(12))
def test_fixed_k_against_direct_search(seed):
    rng, a, variances, gains, channel = random_case(seed)
    k = rng.uniform(0.15, 0.9) * rng.choice([-1, 1])

    def plan_at(power_w):
        settings = {"design": "fixed-k", "k": k, "power_w": power_w}
        return designer(a, list(variances), channel, **settings).plan(gains)

    plan = plan_at(1e3)
    assert_predictions_hold(plan, a, variances, gains, channel)
    for given, *plant in zip(plan, a, variances, gains, strict=True):
        found = minimize_scalar(
            lambda g, plant=plant: -1 / steady_state(*plant, k, g, channel)[0],
            bounds=(-2000, 2000),
        )
        assert given.g == pytest.approx(found.x, rel=1e-4)
        x, variance, gain = plant
        assert given.g == gain_for_fixed_k(
            x, variance, k, math.sqrt(gain), NOISE, coherence(channel)
        )
    needed_w = k * k * total_cost(plan)
    assert all(remote(plan_at(1.001 * needed_w)))
    assert sum(remote(plan_at(0.999 * needed_w))) == 2


def test_a_stable_plant_does_not_displace_an_unstable_one_under_fixed_k():
    plan = designer([0.5, 1.5], design="fixed-k", k=-0.1, power_w=3e-3).plan([1e-4, 1e-4])
    assert remote(plan) == [False, True]


def test_a_stable_plant_gets_power_only_when_there_is_plenty():
    scarce = designer([0.5, 1.5], power_w=2e-3).plan([1e-4, 1e-4])
    assert remote(scarce) == [False, True]
    assert (scarce[0].predicted_cost, scarce[1].power_w) == pytest.approx((0.1 / 0.75, 2e-3))
    assert remote(designer([0.5, 1.5]).plan([1e-4, 1e-4])) == [True, True]


def test_no_disturbance_keeps_the_transient_within_the_power_limit():
    (given,) = designer([1.5], [0.0], plant={"initial_state": (5.0,)}).plan([1e-4])
    energy = (given.k[0] * 5.0) ** 2 / (1 - given.closed_loop**2)
    assert 0.05 < energy / 500 <= 0.1
    assert given.predicted_cost == pytest.approx(
        steady_state(1.5, 0, 1e-4, *given.k, given.g, SLOW)[0]
    )


@pytest.mark.parametrize("settings", [{}, {"design": "adaptive"}, {"design": "fixed-g", "g": 1e5}])
def test_margin(settings):
    def plan_at(power_w):
        return designer([1.5, 1.5], [1e-4, 1], margin=1.5, power_w=power_w, **settings).plan(PAIR)

    tight = plan_at(2.3e-3)
    assert remote(tight) == [False, True] and "margin" in str(tight[0].reason)
    assert plan_at(2.4e-3)[0].power_w == pytest.approx(1.5 * 1.25e-3, rel=1e-5)


@pytest.mark.parametrize(("a", "heavy"), [(1.3, False), (1.41, False), (1.44, True), (1.5, True)])
def test_heavy_tails_follow_the_fourth_moment(a, heavy):
    one = designer([a], channel=FAST)
    (given,) = one.plan([1e-4])
    loop = given.g * given.k[0] * 0.01
    fourth, _ = quad(lambda h: (a + loop * h) ** 4 * math.exp(-h * h / 2), 0, 12)
    assert given.heavy_tails == (fourth * math.sqrt(2 / math.pi) >= 1) == heavy
    if a == 1.5:
        assert fourth * math.sqrt(2 / math.pi) == pytest.approx(1.24, abs=0.01)
    assert any("heavy tails" in str(each) for each in one.warnings()) == heavy


def test_fast_fading_limits():
    within, beyond = designer([1.65, 1.66], channel=FAST, power_w=1e3).plan(PAIR)
    assert within.mode == Mode.ANALOG and "1.659" in str(beyond.reason)
    blind = ChannelSettings(fading="fast", knowledge="none")
    (given,) = designer([1.1], channel=blind).plan([1e-4])
    assert given.mode == Mode.SELF_CONTROL and "no knowledge" in str(given.reason)
    manual = designer([1.1], channel=blind, design="manual", plant={"k": (-0.5,), "g": 100.0})
    (given,) = manual.plan([1e-4])
    assert (given.mode, given.predicted_cost, given.power_w) == (Mode.ANALOG, None, None)
    assert "unstable" in str(manual.warnings()[0])


def test_manual_gains_run_above_the_limit_with_a_warning():
    manual = designer([1.5], design="manual", plant={"k": (-2.0,), "g": 50.0})
    (given,) = manual.plan([1e-4])
    assert given.power_w == pytest.approx(4 * (2500 * NOISE + 0.1) / 0.75)
    assert "above the limit" in str(manual.warnings()[0])


@pytest.mark.parametrize("design", ["optimal", "coded"])
@pytest.mark.parametrize(("peak_w", "warned"), [(0.12, True), (2.0, False)])
def test_peak_warning(design, peak_w, warned):
    one = designer([1.5], design=design, peak_power_w=peak_w)
    one.plan([1e-4])
    assert any("peak" in str(each) for each in one.warnings()) == warned


def test_an_unchanged_round_returns_the_same_list():
    two, gains = designer([1.5, 1.5]), list(PAIR)
    first = two.plan(gains)
    assert two.plan(list(PAIR)) is first
    gains[0] = None
    assert "no pilot" in str(two.plan(gains)[0].reason)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"design": "adaptive"},
        {"design": "fixed-g", "g": 1e4},
        {"design": "fixed-k", "k": -0.01},
    ],
)
def test_a_policy_sets_the_order_and_the_longest_prefix_is_taken(settings):
    seen = []

    def policy(candidates, budget_w):
        seen.append(([candidate[:2] for candidate in candidates], budget_w))
        return ["p4", "p0", "p0", "p1", "p2"]

    five = designer([1.5] * 5, policy=policy, power_w=2e-3, **settings)
    plan = five.plan([1e-4, 1e-4, 1e-2, 1e-2, None])
    assert remote(plan) == [True, False, False, False, False]
    assert "after p1" in str(plan[2].reason) and "policy" in str(plan[3].reason)
    assert seen == [([("p0", 1e-4), ("p1", 1e-4), ("p2", 1e-2), ("p3", 1e-2)], 2e-3)]


def test_a_policy_may_take_turns_on_a_static_channel():
    turns = iter([["p0"], ["p1"]])
    two = designer([1.5, 1.5], policy=lambda *_: next(turns))
    assert [remote(two.plan(PAIR)) for _ in range(2)] == [[True, False], [False, True]]


@pytest.mark.parametrize("answer", [["arm"], None, "p0", [0]])
def test_a_policy_that_returns_something_else_is_refused(answer):
    with pytest.raises(ValueError, match="selection policy"):
        designer([1.5], policy=lambda *_: answer).plan([1e-4])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("design", ["optimal", "fixed-g", "fixed-k", "manual", "coded", "adaptive"])
def test_awkward_cases_give_plain_finite_numbers_within_the_budget(design):
    rng = np.random.default_rng(3)
    for _ in range(300):
        count, budget_w = rng.integers(1, 6), 10 ** rng.uniform(-8, 4)
        channels = [SLOW] if design == "coded" else [SLOW, SLOW, FAST, UNSURE]
        cell = designer(
            rng.choice([0, 1e-9, 0.5, -0.999, 1, -1, 1 + 1e-9, 1.02, 1.5, -1.6, 30, 1e6], count),
            list(rng.choice([0, 1e-30, 1e-4, 0.1, 1e6], count)),
            rng.choice(channels),
            plant={"k": (-0.5,), "g": 200.0},
            design=design,
            power_w=budget_w,
            g=10 ** rng.uniform(0, 5),
            k=-(10 ** rng.uniform(-4, 1)),
            margin=float(rng.choice([1, 3])),
            coded_mode=rng.integers(2, 6),
            quantiser=rng.choice(["ideal", "ideal", "uniform"]),
        )
        plan = cell.plan(rng.choice([None, 0.0, 1e-300, 1e-25, 1e-6, 1e-4, 2e-4, 1.0], count))
        cell.warnings()
        for given in plan:
            numbers = (given.power_w or 0.0, *given.k, given.g, given.closed_loop)
            for number in (*numbers, given.predicted_cost or 0.0):
                assert type(number) is float and math.isfinite(number)
            assert str(given.reason) and type(given.heavy_tails) is bool
            if given.mode == Mode.ANALOG and design != "manual":
                assert given.predicted_cost is not None
        if design != "manual":
            assert sum(given.power_w for given in plan) <= budget_w * (1 + 1e-12)
