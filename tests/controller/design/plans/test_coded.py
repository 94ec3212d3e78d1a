"""The codes, their error rates, and the coded and adaptive designs."""

import math

import numba
import numpy as np
import pytest

from wncs.controller.design import Designer, coded_cost, word_error_rate
from wncs.protocol.radio import coding
from wncs.protocol.radio.coding import MESSAGE_BITS, SCHEMES, WORD_SYMBOLS, codebook
from wncs.protocol.settings import (
    ChannelSettings,
    ControllerSettings,
    Mode,
    PlantSettings,
    Settings,
)

each_scheme = pytest.mark.parametrize("mode", [int(mode) for mode in SCHEMES])


def noisy_words(mode, snr, count, seed=0):
    rng, book = np.random.default_rng(seed), codebook(mode)
    sent = rng.integers(len(book), size=count)
    return sent, book[sent] + rng.normal(size=(count, book.shape[1])) / math.sqrt(snr)


def brute_force(mode, samples):
    book = codebook(mode)
    halves = 0.5 * (book * book).sum(axis=1)
    return np.concatenate([(part @ book.T - halves).argmax(1) for part in np.split(samples, 100)])


def designer(a, power_w, fading="static", **controller):
    plants = tuple(PlantSettings(f"p{i}", i, a=(x,)) for i, x in enumerate(a))
    return Designer(
        Settings(
            plants,
            controller=ControllerSettings(power_w, **controller),
            channel=ChannelSettings(fading),
        )
    )


@pytest.mark.parametrize(
    ("code", "modulation", "symbols", "weights"),
    [
        ("bch(7,4)", "16qam", 2, [1, 0, 0, 7, 7, 0, 0, 1]),
        ("BCH(7, 4)", "256-QAM", 1, [1, 0, 0, 7, 7, 0, 0, 1]),
        ("bch(15,11)", "16qam", 4, [1, 0, 0, 35, 105, 168, 280, 435]),
        ("bch(15,11)", "256qam", 2, [1, 0, 0, 35, 105, 168, 280, 435]),
    ],
)
def test_codebooks_are_gray_mapped_hamming_codes_of_unit_power(code, modulation, symbols, weights):
    mode = coding.coded_mode(code, modulation)
    book = codebook(mode)
    assert book.shape == (2 ** MESSAGE_BITS[mode], 2 * symbols)
    assert (book**2).sum(axis=1).mean() == pytest.approx(WORD_SYMBOLS[mode], rel=1e-14)
    top = 3 if "16" in modulation else 15
    positions = np.rint((book / abs(book).max() * top + top) / 2).astype(int)
    counted = np.bitwise_count(positions ^ positions >> 1).sum(axis=1, dtype=int)
    assert list(np.bincount(counted)[:8]) == weights
    assert [coding.coordinate(mode, 5, axis) for axis in range(2 * symbols)] == list(book[5])


def test_an_unknown_scheme_is_refused():
    with pytest.raises(ValueError, match="bch"):
        coding.coded_mode("ldpc", "16qam")


@each_scheme
@pytest.mark.parametrize("snr", [0.1, 10, 200])
def test_decoding_is_maximum_likelihood(mode, snr):
    _, samples = noisy_words(mode, snr, 100)
    decoded = [coding.nearest_message(mode, row) for row in samples.tolist()]
    assert decoded == list(brute_force(mode, samples))


@each_scheme
@pytest.mark.parametrize("sample", [math.nan, math.inf, -1e300])
def test_any_sample_decodes_to_a_message(mode, sample):
    assert 0 <= coding.nearest_message(mode, [sample] * 8) < 2 ** MESSAGE_BITS[mode]


def test_compiled_kernels_agree_with_python_and_can_be_cached():
    # Private copies, so that this test registers nothing with numba.
    scope = dict(vars(coding))
    for kernel in [each for each in vars(coding).values() if hasattr(each, "is_kernel")]:
        scope[kernel.__name__] = numba.njit(type(kernel)(kernel.__code__, scope))
    for mode in map(int, SCHEMES):
        for row in noisy_words(mode, 20, 30)[1]:
            message = coding.nearest_message(mode, row.tolist())
            assert scope["nearest_message"](mode, row) == message
            assert scope["coordinate"](mode, message, 1) == coding.coordinate(mode, message, 1)
            level = coding.quantise(row[0], 0.9, 11)
            assert scope["quantise"](row[0], 0.9, 11) == level
            assert scope["dequantise"](level, 0.9, 11) == coding.dequantise(level, 0.9, 11)
    (compiled,) = scope["nearest_message"].overloads.values()
    assert not compiled.library.has_dynamic_globals


def test_the_quantiser_is_uniform_and_saturates():
    commands = np.linspace(-2, 2, 1001)
    back = [coding.dequantise(coding.quantise(x, 2.0, 4), 2.0, 4) for x in commands]
    assert max(abs(back - commands)) == pytest.approx(0.125) and len(set(back)) == 16
    assert [coding.quantise(x, 2.0, 4) for x in (-math.inf, -3, 3, math.inf)] == [0, 0, 15, 15]
    assert coding.default_full_scale(0.0, 0.0, 2) > 0


@pytest.mark.parametrize(
    ("mode", "snr"), [(2, 1), (2, 10), (3, 10), (3, 100), (4, 10), (4, 25), (5, 100), (5, 250)]
)
def test_word_error_rate_against_simulation(mode, snr):
    sent, samples = noisy_words(mode, snr, 30_000)
    measured = (brute_force(mode, samples) != sent).mean()
    tolerance = 4 * math.sqrt(measured / 30_000) + 0.02 * measured
    assert word_error_rate(mode, snr) == pytest.approx(measured, abs=tolerance)


@each_scheme
def test_word_error_rate_runs_from_guessing_to_zero(mode):
    rates = [word_error_rate(mode, snr) for snr in [0, *np.geomspace(0.01, 1e9, 200)]]
    assert rates[0] == pytest.approx(1 - 2.0 ** -MESSAGE_BITS[mode], abs=0.004)
    assert rates == sorted(rates, reverse=True) and rates[-1] == 0


def test_known_coded_figures():
    assert [coded_cost(1.5, 0.1, mode, 0) for mode in (3, 2, 4)] == pytest.approx(
        [0.1, 0.578, 10.019], abs=5e-4
    )
    assert word_error_rate(Mode.BCH7_256QAM, 100) == pytest.approx(0.012, abs=1e-3)
    for mode in SCHEMES:
        one = designer([1.5], 10**0.6 / 1e3, design="coded", coded_mode=mode)
        (given,) = one.plan([1e-4])
        assert (given.mode, given.predicted_cost) == (mode, None)
        assert "unstable" in str(one.warnings()[0])


def simulated_cost(given, a, act):
    rng, symbols = np.random.default_rng(0), WORD_SYMBOLS[given.mode]
    x, costs = np.zeros(300), []
    for _ in range(100):
        action = act(rng, given.k[0] * x)
        for _ in range(symbols):
            costs.append(np.mean(x * x))
            x = a * x + rng.normal(size=len(x)) * 0.1**0.5
        x += action
    return np.mean(costs[4 * symbols :])


@each_scheme
def test_predicted_cost_with_skipped_commands(mode):
    power_w = {2: 0.01, 3: 0.03, 4: 0.02, 5: 0.15}[mode]
    (given,) = designer([-1.1], power_w, design="coded", coded_mode=mode).plan([1e-4])
    rate = word_error_rate(mode, 1e3 * power_w)
    cost = simulated_cost(given, -1.1, lambda rng, u: u * (rng.random(len(u)) >= rate))
    assert rate > 0.01 and given.predicted_cost == pytest.approx(cost, rel=0.03)


@each_scheme
def test_predicted_cost_with_a_uniform_quantiser(mode):
    one = designer([1.5], 10.0, design="coded", coded_mode=mode, quantiser="uniform")
    (given,) = one.plan([1e-4])
    scale = (coding.default_full_scale(1.5, 0.1, mode), MESSAGE_BITS[mode])
    rounded = np.vectorize(lambda u: coding.dequantise(coding.quantise(u, *scale), *scale))
    cost = simulated_cost(given, 1.5, lambda _, u: rounded(u))
    assert given.predicted_cost == pytest.approx(cost, rel=0.03)
    assert one.plan([3e-7])[0].predicted_cost is None


def test_coded_plants_share_equally():
    plan = designer([1.5] * 4, 0.1, design="coded").plan([1e-4, 4e-4, None, 0.0])
    assert [given.power_w for given in plan] == [0.05, 0.05, 0, 0]
    assert (*plan[1].k, plan[1].g) == pytest.approx((-2.25, 1 / (0.02 * 0.05**0.5)))


def test_adaptive_is_never_worse_than_a_fixed_choice_that_holds_every_plant():
    rng, wins, compared = np.random.default_rng(5), 0, 0
    choices = [{}, *({"design": "coded", "coded_mode": mode} for mode in SCHEMES)]
    for _ in range(200):
        a = rng.choice([0.7, 1.1, -1.5, 3.0, 15.0], rng.integers(1, 5)).tolist()
        gains, power_w = rng.exponential(1e-4, len(a)), 10 ** rng.uniform(-2.5, 0.5)
        totals = [
            sum(x.predicted_cost or math.inf for x in designer(a, power_w, **choice).plan(gains))
            for choice in [{"design": "adaptive"}, *choices]
        ]
        assert totals[0] <= min(totals[1:]) * (1 + 1e-9)
        compared += math.isfinite(totals[0])
        wins += totals[0] < min(totals[1:]) * (1 - 1e-6)
    assert compared > 100 and wins > 10


def test_adaptive_holds_a_plant_that_only_coding_can():
    assert designer([20.0], 0.25).plan([1e-4])[0].mode == Mode.SELF_CONTROL
    (given,) = designer([20.0], 0.25, design="adaptive").plan([1e-4])
    assert given.mode == Mode.BCH7_256QAM
    assert given.predicted_cost == pytest.approx(0.1 / (1 - 400 * word_error_rate(3, 250)))


@pytest.mark.parametrize("change", [{"fading": "fast"}, {"quantiser": "uniform"}])
def test_adaptive_stays_coding_free_where_it_cannot_predict_coding(change):
    assert designer([1.2], 1.0, design="adaptive").plan([1e-4])[0].mode == Mode.BCH7_256QAM
    assert designer([1.2], 1.0, design="adaptive", **change).plan([1e-4])[0].mode == Mode.ANALOG
