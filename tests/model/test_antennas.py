"""Transmit antennas, against complex linear algebra and the gains' laws in fading."""

import numpy as np
import pytest

from wncs.channel.fading import Fading
from wncs.controller.design import Designer
from wncs.emulator import InputError, Scenario, design, run
from wncs.emulator.scenario import resolve

SCHEMES = ("mrt", "zero-forcing", "real-zero-forcing")


def steered(precoding, count, antennas=4, rounds=4, symbols=500, power="20 dBm", **channel):
    return {
        "run": {"rounds": rounds, "symbols": symbols},
        "header": {"link": "ideal"},
        "controller": {"antennas": antennas, "precoding": precoding, "power": power},
        "channel": channel,
        "plants": [{"name": "p", "count": count}],
    }


def planned(scenario, rows):
    designer = Designer(resolve(Scenario(**scenario)))
    return designer.plan([row @ row for row in rows], dict(enumerate(rows)))


def as_complex(rows):
    return np.array(rows)[:, 0::2] - 1j * np.array(rows)[:, 1::2]


@pytest.mark.parametrize(
    ("precoding", "power", "cost"),
    [
        ("mrt", "100 mW", 0.208088),
        ("mrt", "5 mW", 0.482702),
        ("zero-forcing", "100 mW", 0.213161),
        ("zero-forcing", "10 mW", 0.396340),
        ("zero-forcing", "5 mW", 1.065961),
    ],
)
def test_two_plants_have_the_tabulated_costs(precoding, power, cost):
    rows = 0.01 * np.array([[1, 0, 0.5, 0], [0.2, 0, 1, 0]])
    plan = planned(steered(precoding, 2, antennas=2, power=power), rows)
    assert sum(given.predicted_cost for given in plan) == pytest.approx(cost, rel=1e-5)


def test_zero_forcing_is_the_complex_pseudo_inverse():
    rows = 0.01 * np.random.default_rng(1).normal(size=(3, 8))
    plan, h = planned(steered("zero-forcing", 3), rows), as_complex(rows)
    expected = np.linalg.pinv(h)
    precoders = as_complex([given.precoder for given in plan]).conj().T
    np.testing.assert_allclose(precoders, expected / np.linalg.norm(expected, axis=0), atol=1e-12)
    gains = 1 / np.diag(np.linalg.inv(h @ h.conj().T)).real
    np.testing.assert_allclose([given.power_gain for given in plan], gains)


@pytest.mark.parametrize(("precoding", "shape"), [*zip(SCHEMES, (4, 2, 3), strict=True)])
def test_the_gains_in_rayleigh_fading_have_their_gamma_law(precoding, shape):
    scenario = steered(precoding, 3, rounds=400, symbols=1, power="60 dBm", fading="rayleigh")
    gains = [event["gain"] / 1e-4 for event in run(scenario, engine="local").events("plant_round")]
    assert np.mean(gains) == pytest.approx(shape, rel=0.08)
    assert np.var(gains) == pytest.approx(shape, rel=0.25)
    assert design(scenario).plants[0].power_gain == pytest.approx(1e-4 * shape)


@pytest.mark.parametrize("precoding", SCHEMES)
def test_with_exact_pilots_a_run_measures_its_prediction(precoding):
    scenario = steered(precoding, 3, symbols=20_000)
    result, plan = run(scenario, engine="local"), design(scenario)
    for plant, planned in zip(result.summary["plants"], plan.plants, strict=True):
        assert plant["cost"] == pytest.approx(planned.predicted_cost, rel=0.02)
    assert result.summary["power_w"] == pytest.approx(0.1, rel=0.02)


@pytest.mark.parametrize(("pilots", "leaks"), [(0, False), (1, True)])
def test_with_noisy_pilots_the_plants_disturb_one_another(pilots, leaks):
    scenario = steered("zero-forcing", 3, rounds=1, symbols=20_000, pilots=pilots)
    result = run(scenario, engine="local")
    v, r = result.signal("v")[0], result.signal("r")[0]
    coupling = np.linalg.lstsq(v, r, rcond=None)[0]
    crosstalk = np.abs(coupling - np.diag(np.diag(coupling))).max() / np.diag(coupling).min()
    assert crosstalk > 0.02 if leaks else crosstalk < 0.006


@pytest.mark.parametrize(("precoding", "served"), [*zip(SCHEMES, (5, 2, 4), strict=True)])
def test_more_plants_than_a_scheme_serves_are_left_with_that_reason(precoding, served):
    plants = design(steered(precoding, 5, antennas=2, power="60 dBm")).plants
    reasons = [plant.reason for plant in plants if plant.mode != "remote"]
    expected = f"{precoding} with antennas = 2 serves at most {served} of the plants"
    assert reasons == [expected] * (5 - served)


@pytest.mark.parametrize(("precoding", "served"), [("zero-forcing", 1), ("real-zero-forcing", 2)])
def test_one_antenna_serves_one_plant_or_one_on_each_axis(precoding, served):
    scenario = steered(precoding, 3, antennas=1, rounds=1, symbols=40_000, power="40 dBm")
    result = run(scenario, engine="local")
    remote = [plant for plant in design(scenario).plants if plant.mode == "remote"]
    measured = {plant["name"]: plant["cost"] for plant in result.summary["plants"]}
    assert len(remote) == served
    for plant in remote:
        assert measured[plant.name] == pytest.approx(plant.predicted_cost, rel=0.03)


@pytest.mark.parametrize("precoding", SCHEMES)
@pytest.mark.parametrize("power", ["0 dBm", "4 dBm", "40 dBm"])
def test_of_equal_plants_a_run_serves_those_that_the_design_names(precoding, power):
    scenario = steered(precoding, 6, antennas=2, rounds=1, symbols=5, power=power)
    modes = [event["mode"] for event in run(scenario, engine="local").events("plant_round")]
    assert modes == [plant.mode for plant in design(scenario).plants]


def test_dropping_a_plant_raises_the_gains_of_the_others():
    rows = 0.01 * np.array([[1, 0, 0, 0], [0.9, 0, 0.01, 0]])  # nearly one direction
    first, second = planned(steered("zero-forcing", 2, antennas=2), rows)
    assert (bool(first.mode), bool(second.mode)) == (True, False)
    assert first.power_gain == pytest.approx(1e-4)


def test_a_plant_with_several_inputs_is_steered_on_each_of_its_channel_uses():
    scenario = steered("real-zero-forcing", 2, antennas=2, symbols=20_000)
    scenario["plants"].append({"a": [[1.5, 1], [0, 1.2]], "b": [[1, 0], [0, 1]], "r": 0.1})
    for plant in run(scenario, engine="local").summary["plants"]:
        assert plant["cost"] == pytest.approx(plant["predicted_cost"], rel=0.03)


def test_the_rows_have_the_gains_that_the_headers_meet():
    for channel in ({}, {"fading": "rician", "k_factor": 2, "doppler": "10 Hz"}):
        fading = Fading(resolve(Scenario(**steered("mrt", 3, **channel))))
        lengths = np.linalg.norm(fading.antenna_rows(2, 1000), axis=1)
        np.testing.assert_allclose(lengths, fading.coefficients(2, 1000))


@pytest.mark.parametrize(
    ("controller", "channel", "message"),
    [
        ({"precoding": "zero-forcing"}, {"antennas": 2}, "one antenna at each actuator"),
        ({"precoding": "zero-forcing"}, {"fading": "fast"}, "precoding.*needs to know the channel"),
        ({"antennas": 2}, {"antennas": 2}, "only one end"),
        ({"antennas": 2}, {"fading": "fast"}, "needs to know the channel"),
        ({"antennas": 2, "precoding": "zero-forcing", "slots": 1}, {}, "two ways to share"),
        ({"antennas": 2, "precoding": "zero-forcing", "design": "coded"}, {}, "does not work with"),
    ],
)
def test_what_cannot_work_is_refused_by_name(controller, channel, message):
    with pytest.raises(InputError, match=message):
        design({"controller": controller, "channel": channel, "plants": [{}]})


def test_stable_plants_keep_no_unstable_one_from_the_antennas():
    controller = {"antennas": 2, "precoding": "zero-forcing"}
    plants = design(
        {"controller": controller, "plants": [{"a": 0.5, "count": 2}, {"a": 1.2}]}
    ).plants
    assert plants[-1].mode == "remote"


def test_a_group_whose_pilots_to_all_antennas_overflow_a_message_is_refused():
    scenario = {"controller": {"antennas": 64}, "channel": {"pilots": 1024}}
    with pytest.raises(InputError, match="pilots do not fit a message; give at most 15"):
        run(scenario | {"plants": [{"count": 17}]}, group=17)
