"""Fading, imperfect knowledge and header loss, as runs show them."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

NOISE_W = 1e-7
FLEET = {"a": 0.5, "count": 100}


def known_gains(result):
    """[round, plant]"""
    gains = [event["gain"] for event in result.events("plant_round")]
    return np.reshape(gains, (result.rounds, -1))


@pytest.mark.parametrize(("a", "sign_error"), [(1.3, 0), (-1.1, 0), (1.05, 0.1)])
def test_fast_fading_costs_what_its_coherence_says(simulate, a, sign_error):
    snr, coherence = 100, 2 / math.pi * (1 - 2 * sign_error) ** 2
    cost = 0.1 / (1 - a * a * (1 - coherence * snr / (1 + snr)))
    channel = {"fading": "fast", "sign_error": sign_error}
    plant = simulate({"a": a}, symbols=200_000, channel=channel).plant("p0")
    assert plant["predicted_cost"] == approx(cost)
    assert (plant["cost"], plant["power_w"]) == approx((cost, 0.1), rel=0.03)


def test_heavy_tails_void_the_interval_but_not_the_one_step_moments(simulate):
    result = simulate({"a": 1.5}, rounds=40, channel={"fading": "fast"})
    assert result.plant("p0")["heavy_tails"]
    assert result.plant("p0")["cost_stderr"] is None
    x = result.trace("p0").x
    large = abs(x[:, :-1]) > 0.5
    before, after = x[:, :-1][large], x[:, 1:][large]
    noise = 0.1 + result.events("plant_round")[0]["g"] ** 2 * NOISE_W
    share = 100 / 101  # of the received power that is signal
    growth = 1.5**2 * (1 - 2 / math.pi * share * (2 - share))  # E[Ac²] at the optimal G·K
    assert ((after**2 - noise) / before**2).mean() == approx(
        growth, rel=0.007
    )  # four standard errors


def test_no_power_holds_a_plant_beyond_the_fast_fading_limit(simulate):
    tables = {"channel": {"fading": "fast"}, "controller": {"power": "60 dBm"}}
    result = simulate({"a": 1.65}, {"a": 1.66}, symbols=10, **tables)
    assert [plant["remote_rounds"] for plant in result.summary["plants"]] == [4, 0]


def test_without_channel_knowledge_control_only_adds_to_the_growth(simulate):
    channel = {"fading": "fast", "knowledge": "none"}
    assert simulate({"a": 1.1}, symbols=10, channel=channel).plant("p0")["remote_rounds"] == 0
    gains = {"k": -0.4, "g": 100}  # G·σh·K = −0.4, so E[Ac²] = A² + 0.16
    plants = gains | {"a": 0.5}, gains | {"a": 1.2}
    result = simulate(*plants, channel=channel, controller={"design": "manual"})
    cost = (0.1 + 100**2 * NOISE_W) / (1 - 0.5**2 - 0.16)
    assert result.plant("p0")["cost"] == approx(cost, rel=0.03)
    assert result.plant("p1")["trips"] == 4


@pytest.mark.parametrize(
    ("channel", "law"),
    [
        ({"fading": "rayleigh"}, stats.expon()),
        ({"fading": "rayleigh", "antennas": 3}, stats.gamma(3)),
        ({"fading": "rician", "k_factor": 4}, stats.ncx2(2, 8, scale=1 / 10)),
    ],
)
def test_block_fading_has_its_distribution(simulate, channel, law):
    gains = known_gains(simulate(FLEET, rounds=20, symbols=1, channel=channel))
    assert stats.kstest(gains.ravel() / 1e-4, law.cdf).pvalue > 1e-3


def test_doppler_fading_is_correlated_as_bessel_says(simulate):
    channel = {"fading": "rayleigh", "doppler": "100 Hz"}
    result = simulate(FLEET, rounds=40, symbols=24, channel=channel)
    gains, round_s = known_gains(result), result.summary["timing"]["emulated_seconds"] / 40
    for lag in (1, 3, 6):
        measured = np.corrcoef(gains[lag:].ravel(), gains[:-lag].ravel())[0, 1]
        assert measured == approx(special.j0(2 * math.pi * 100 * lag * round_s) ** 2, abs=0.06)


@pytest.mark.parametrize(
    ("channel", "gains"),
    [
        ({"antennas": 4}, [4e-4] * 3),
        ({"fading": "trace", "trace": [-40, -30, -45], "trace_unit": "dB"}, [1e-4, 1e-3, 10**-4.5]),
        ({"fading": "rayleigh"}, None),
    ],
)
def test_each_round_costs_what_its_gain_says(simulate, channel, gains):
    result = simulate({"a": 1.2}, rounds=3, controller={"power": "10 dBm"}, channel=channel)
    gains = np.array(gains or known_gains(result).ravel())
    trace = result.trace("p0")
    slopes = (trace.r * trace.v).sum(axis=1) / (trace.v**2).sum(axis=1)
    assert slopes == approx(np.sqrt(gains), rel=0.01)
    cost = 0.1 / (1 - 1.2**2 / (1 + gains * 0.01 / NOISE_W))
    assert (trace.x**2).mean(axis=1) == approx(cost, rel=0.03)


@pytest.mark.parametrize("pilots", [1, 16])
def test_noisy_pilots_give_a_least_squares_estimate(simulate, pilots):
    result = simulate(FLEET, rounds=10, symbols=1, channel={"pilots": pilots})
    law = stats.norm(0.01, math.sqrt(NOISE_W / 0.1 / pilots))
    assert stats.kstest(np.sqrt(known_gains(result).ravel()), law.cdf).pvalue > 1e-3


def test_gains_designed_on_an_estimate_meet_the_true_channel(simulate):
    rounds = simulate({}, rounds=8, channel={"pilots": 1}).events("plant_round")
    for each in rounds:
        cost = (0.1 + each["g"] ** 2 * NOISE_W) / (1 - (1.5 + each["g"] * 0.01 * each["k"][0]) ** 2)
        assert each["cost"] == approx(cost, rel=0.03)
    assert max(each["cost"] / each["predicted_cost"] for each in rounds) > 1.03


@pytest.mark.parametrize(("snr", "repetition"), [(5, 1), (7, 1), (10, 1), (2, 3)])
def test_header_loss_follows_the_bpsk_formula(simulate, snr, repetition):
    header = {"repetition": repetition, "retries": 0}
    controller = {"power": f"{100 * snr} mW"}  # for each of 100 plants, H²·P/σz² = snr
    result = simulate(FLEET, rounds=10, symbols=1, header=header, controller=controller)
    sent = result.events("header_sent")
    loss = 1 - stats.norm.cdf(math.sqrt(snr * repetition)) ** sent[0]["bits"]
    failures = sum(plant["crc_failures"] for plant in result.summary["plants"])
    assert stats.binomtest(failures, len(sent), loss).pvalue > 1e-3


def test_repetition_carries_headers_at_the_edge_of_feasibility(simulate):
    controller = {"power": "126 mW"}  # an SNR of 1.26, at which 13% of plain bits are lost
    result = simulate({"count": 100}, rounds=10, symbols=1, header={}, controller=controller)
    assert sum(plant["remote_rounds"] for plant in result.summary["plants"]) == 1000
    assert len(result.events("header_rejected")) <= 5
