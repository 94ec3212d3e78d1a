"""The coded baseline, and the adaptive design that may choose it."""

import numpy as np
import pytest
from pytest import approx

from wncs.protocol.slot_codes import APPLIED, WORD_ERROR

# The code, modulation, symbols a word, message bits, and a power at which some words fail.
SCHEMES = [
    ("bch(7,4)", "16qam", 2, 4, "10 dBm"),
    ("bch(7,4)", "256qam", 1, 4, "17 dBm"),
    ("bch(15,11)", "16qam", 4, 11, "13 dBm"),
    ("bch(15,11)", "256qam", 2, 11, "25 dBm"),
]
each_scheme = pytest.mark.parametrize(("code", "modulation", "d", "bits", "power"), SCHEMES)


def coded(code, modulation, power, **others):
    return {"design": "coded", "code": code, "modulation": modulation, "power": power} | others


def coded_cost(a, d, error_rate=0.0, rounding=0.0):
    def built_up(steps):
        return 0.1 * sum(a ** (2 * i) for i in range(steps))

    after_a_word = (built_up(d) + rounding) / (1 - error_rate * a ** (2 * d))
    return np.mean([a ** (2 * j) * after_a_word + built_up(j) for j in range(d)])


@each_scheme
def test_cost_and_power_without_errors(simulate, code, modulation, d, bits, power):
    plant = simulate({}, controller=coded(code, modulation, "10 W")).plant("p0")
    assert plant["cost"] == approx({1: 0.1, 2: 0.578, 4: 10.019}[d], rel=0.02)
    assert plant["power_w"] == approx(10, rel=0.01)


@each_scheme
def test_a_failed_word_is_skipped(simulate, code, modulation, d, bits, power):
    result = simulate({"a": 1.1}, rounds=2, controller=coded(code, modulation, power))
    trace = result.trace("p0")
    failed = trace.status[:, d - 1 :: d] == WORD_ERROR
    assert 0.005 < failed.mean() < 0.2
    commands = np.where(failed, 0.0, -(1.1**d) * trace.x[:, ::d])
    np.testing.assert_allclose(trace.u[:, d - 1 :: d], commands)
    cost = coded_cost(1.1, d, failed.mean())
    assert result.plant("p0")["cost"] == approx(cost, rel=0.03)
    assert result.plant("p0")["predicted_cost"] == approx(cost, rel=0.01)


@each_scheme
def test_the_uniform_quantiser_adds_its_rounding(simulate, code, modulation, d, bits, power):
    step = 0.6 if bits == 4 else 0.5
    plant = {"a": 1.1, "quantiser_range": step * 2**bits / 2}
    result = simulate(plant, controller=coded(code, modulation, "10 W", quantiser="uniform"))
    cost = coded_cost(1.1, d, rounding=step * step / 12)
    assert result.plant("p0")["cost"] == approx(cost, rel=0.015)


@each_scheme
def test_the_uniform_quantiser_applies_wrong_commands(simulate, code, modulation, d, bits, power):
    plant = {"a": 0.5, "quantiser_range": 4}
    ideal = simulate({"a": 0.5}, rounds=1, controller=coded(code, modulation, power))
    real = simulate(plant, rounds=1, controller=coded(code, modulation, power, quantiser="uniform"))
    trace = real.trace("p0")
    assert (trace.status[:, d - 1 :: d] == APPLIED).all()
    wrong = abs(trace.u[:, d - 1 :: d] + 0.5**d * trace.x[:, ::d]) > 4.001 / 2**bits
    assert wrong.mean() == approx((ideal.trace("p0").status == WORD_ERROR).mean() * d, rel=0.3)
    assert real.plant("p0")["cost"] > ideal.plant("p0")["cost"]


@pytest.mark.parametrize(("code", "modulation"), [scheme[:2] for scheme in SCHEMES])
def test_no_scheme_has_a_steady_state_at_low_power(simulate, code, modulation):
    plant = simulate({}, symbols=5000, controller=coded(code, modulation, "3 dBm")).plant("p0")
    assert plant["predicted_cost"] is None
    assert plant["cost"] > 100 * 0.4019  # the coding-free cost


@pytest.mark.parametrize(
    ("power", "scheme"), [("10 dBm", "coding-free"), ("23 dBm", "bch(7,4)/256qam")]
)
def test_adaptive_runs_as_the_best_fixed_choice(simulate, power, scheme):
    def cost(controller):
        return simulate({}, rounds=1, controller=controller).plant("p0")["cost"]

    fixed = [{"power": power}, *(coded(*each[:2], power) for each in SCHEMES)]
    result = simulate({}, rounds=1, controller={"design": "adaptive", "power": power})
    assert result.events("plant_round")[0]["scheme"] == scheme
    assert result.plant("p0")["cost"] == approx(min(map(cost, fixed)))


def test_adaptive_beats_every_fixed_choice_when_the_channel_swings(simulate):
    channel = {"fading": "trace", "trace": [-52, -37], "trace_unit": "dB"}

    def cost(controller):
        return simulate({}, rounds=2, channel=channel, controller=controller).plant("p0")["cost"]

    fixed = [{}, *(coded(*each[:2], "20 dBm") for each in SCHEMES)]
    assert cost({"design": "adaptive"}) < min(map(cost, fixed))


def test_adaptive_stays_coding_free_with_a_real_quantiser(simulate):
    controller = {"design": "adaptive", "quantiser": "uniform", "power": "30 dBm"}
    rounds = simulate({}, symbols=10, controller=controller).events("plant_round")
    assert {each["scheme"] for each in rounds} == {"coding-free"}
