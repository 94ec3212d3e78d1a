"""Schedulers on a shared medium, against closed forms, published tables and a plain sort."""

import math

import numpy as np
import pytest

from wncs.controller.design.sharing.round_robin import _gaps, moments
from wncs.controller.scheduler import Contender, grant_slots
from wncs.emulator import InputError, RunError, design, run
from wncs.protocol.kernels.records import Records
from wncs.protocol.slot_codes import APPLIED, GRANTED, WAS_SENT

UNLIKE = [1.05, 1.1, 1.3, 1.5]


def shared(a, slots, snr, scheduler="round-robin", rounds=4, symbols=30_000, **controller):
    """At the default power and noise, a power gain of 1e-6 is an SNR of 1."""
    snrs = np.broadcast_to(snr, len(a))
    return {
        "run": {"rounds": rounds, "symbols": symbols},
        "header": {"link": "ideal"},
        "controller": {"slots": slots, "scheduler": scheduler, **controller},
        "plants": [{"a": x, "power_gain": 1e-6 * s} for x, s in zip(a, snrs, strict=True)],
    }


def predicted(scenario):
    return sum(plant.predicted_cost for plant in design(scenario).plants)


def measured(result):
    return sum(plant["cost"] for plant in result.summary["plants"])


@pytest.mark.parametrize(
    ("a", "slots", "snr", "cost"),
    [
        ([1.2] * 4, 1, 100, 1.629073),
        ([1.2] * 4, 1, 10, 2.754106),
        ([1.2] * 4, 2, 100, 0.723045),
        ([1.5] * 4, 1, 100, 4.385468),
        ([1.2] * 8, 1, 100, 13.94678),
        ([1.2] * 8, 2, 100, 3.437492),
        (UNLIKE, 1, 100, 2.235849),
    ],
)
def test_round_robin_predicts_the_tabulated_cost(a, slots, snr, cost):
    assert predicted(shared(a, slots, snr)) == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize(("count", "slots"), [(4, 1), (5, 2), (7, 3), (2, 5)])
def test_round_robin_measures_its_prediction_and_its_power(count, slots):
    scenario = shared([1.2] * count, slots, 60)
    result = run(scenario, engine="local")
    assert measured(result) == pytest.approx(predicted(scenario), rel=0.02)
    assert result.summary["power_w"] == pytest.approx(0.1, rel=0.02)
    served = (result.signal("arrival") & WAS_SENT).reshape(-1, count)
    assert (served.sum(axis=1) == min(slots, count)).all()
    assert np.ptp(served.sum(axis=0)) <= 1
    assert not result.summary["warnings"]


def test_the_edge_of_round_robin_is_where_the_closed_form_has_it():
    edge = 1.2**8 - 1
    steady = moments(np.full(2, 1.2), edge * np.array([1.001, 0.999]), _gaps(4, 1))
    assert steady.is_stable.tolist() == [True, False]
    plants = design(shared([1.2] * 4, 1, 3)).plants
    assert [plant.mode for plant in plants] == ["remote"] * 3 + ["self-control"]
    assert "too few to hold it beside the 3" in plants[3].reason
    assert plants[0].least_power_w == pytest.approx(0.1 * edge / 3 / 4)


@pytest.mark.parametrize(
    ("scheduler", "a", "slots", "snr", "loss", "cost"),
    [
        ("largest-error", [1.2] * 4, 1, 100, 0, 0.877),
        ("largest-error", [1.2] * 4, 1, 3, 0, 2.00),
        ("largest-error", [1.2] * 8, 2, 100, 0, 1.60),
        ("largest-error", [1.2] * 4, 1, 10, 0.1, 1.43),
        ("largest-error", UNLIKE, 1, [80, 40, 20, 10], 0, 1.130),
        ("weighted", UNLIKE, 1, [80, 40, 20, 10], 0, 1.082),
    ],
)
def test_a_state_aware_scheduler_meets_the_table_and_the_limit(
    scheduler, a, slots, snr, loss, cost
):
    scenario = shared(a, slots, snr, scheduler, grant_loss=loss)
    result = run(scenario, engine="local")
    assert sum(p["predicted_cost"] for p in result.summary["plants"]) == pytest.approx(
        cost, rel=0.02
    )
    assert measured(result) == pytest.approx(cost, rel=0.025)
    assert result.summary["power_w"] == pytest.approx(0.1, rel=0.025)
    assert sum(p["served_share"] for p in result.summary["plants"]) == pytest.approx(slots)
    (warning,) = result.summary["warnings"]
    assert "no airtime" in warning


def test_the_cost_follows_from_the_share_of_the_squares_that_is_served():
    result = run(shared([1.2] * 4, 1, 10, "largest-error"), engine="local")
    trace = result.trace("plant-1")
    share = (trace.x**2)[trace.arrival & WAS_SENT > 0].sum() / (trace.x**2).sum()
    expected = 0.1 / (1 - 1.44 * (1 - share * 10 / 11))
    assert result.plant("plant-1")["cost"] == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(("count", "slots"), [(1, 1), (9, 1), (9, 4), (40, 13), (3, 5)])
def test_the_slots_go_to_those_that_a_sort_puts_first(count, slots):
    random = np.random.default_rng(count + slots)
    table = Records(Contender, count)
    for _ in range(30):
        priorities = random.choice([-math.inf, 0.0, 1.0, 2.0, *random.random(5)], count)
        table.array["priority"] = priorities
        grant_slots(table.records, slots)
        best = [i for i in np.argsort(-priorities, kind="stable")[:slots] if priorities[i] > -1]
        assert set(np.flatnonzero(table.array["slot"])) == set(best)
        assert sorted(table.array["slot"][best]) == list(range(1, len(best) + 1))


def test_an_actuator_hears_other_plants_values_but_acts_only_on_a_grant():
    scenario = shared([1.1] * 4, 1, 1000, "largest-error", 2, 2000, grant_loss="10%")
    scenario["faults"] = [
        {"kind": "drop", "target": "grant", "plant": "plant-1", "symbols": "100-119"},
        {"kind": "inject", "probability": 0.2, "value": 1e-4},
    ]
    result = run(scenario, engine="local")
    arrival, u = result.signal("arrival"), result.signal("u")
    sent, granted = arrival & WAS_SENT > 0, arrival & GRANTED > 0
    np.testing.assert_array_equal(result.signal("status") == APPLIED, granted)
    assert not u[~granted].any()
    assert not granted[~sent].any() and not granted[:, 100:120, 0].any()
    assert granted[:, 120:].sum() / sent[:, 120:].sum() == pytest.approx(0.9, abs=0.02)
    assert len(result.events("fault", target="grant")) == sent[:, 100:120, 0].sum() > 0
    on_air, idle = result.signal("v").sum(axis=2), ~sent[:, :, 1]
    assert np.corrcoef(result.signal("r")[:, :, 1][idle], on_air[idle])[0, 1] > 0.99


def longest_wait(x, waited, snr, plant):
    return waited


def test_weighted_serves_the_plant_whose_slot_removes_the_most_variance():
    a, snr = np.array([0.9, 1.1, 1.05]), np.array([0.5, 30, 4])
    result = run(shared(a, 1, snr, "weighted", rounds=1, symbols=2000), engine="local")
    removed = snr / (1 + snr) * a**2 * result.signal("x")[0] ** 2
    served = result.signal("arrival")[0] & int(WAS_SENT)
    np.testing.assert_array_equal(served.argmax(axis=1), removed.argmax(axis=1))
    assert served.any(axis=0).all()


@pytest.mark.slow
def test_a_users_scheduler_that_serves_the_longest_wait_is_round_robin():
    result = run(shared([1.2] * 4, 1, 100, longest_wait), engine="local")
    assert measured(result) == pytest.approx(1.629073, rel=0.02)
    assert result.summary["power_w"] == pytest.approx(0.1, rel=0.02)


@pytest.mark.slow
def test_a_scheduler_that_fails_is_explained():
    def broken(x, waited, snr, plant):
        return x[plant]

    scenario = shared([1.2] * 2, 1, 100, broken)
    with pytest.raises(InputError, match=r"calibrated.*IndexError.*plant = 1"):
        design(scenario)
    with pytest.raises(RunError, match="the scheduler failed"):
        run(scenario, engine="local")
    with pytest.raises(InputError, match="must compile"):
        run(shared([1.2] * 2, 1, 100, lambda x, waited, snr, plant: len(repr({}.keys()))))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"controller": {"scheduler": "weighted"}}, "no effect without slots"),
        ({"controller": {"slots": 1, "scheduler": "tod"}}, "largest-error.*file.py:function"),
        ({"controller": {"grant_loss": "1%"}}, "grant_loss.*no effect without slots"),
        ({"controller": {"slots": 1, "design": "coded"}}, "sets the gains itself"),
        ({"channel": {"fading": "fast"}}, "needs to know the channel"),
        ({"plants": [{"a": [[1, 0.1], [0, 1]], "b": [0, 1]}]}, "slots is only for plants with"),
        ({"plants": [{"dead_time": 1}]}, "slots is only for .* one with .*dead"),
        ({"plants": [{"self_control": "hold"}]}, 'does not work with self_control = "hold"'),
        ({"faults": [{"kind": "drop", "target": "grant"}]}, "only a state-aware"),
    ],
)
def test_what_cannot_work_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        design(shared([1.2] * 2, 1, 100) | changes)


def test_round_robin_warns_of_grant_loss_and_is_not_changed_by_it():
    plain, lossy = (
        run(shared([1.2] * 2, 1, 100, symbols=50, grant_loss=loss), engine="local")
        for loss in (0, "50%")
    )
    assert lossy.digest == plain.digest
    assert "sends no grants" in " ".join(lossy.summary["warnings"])


@pytest.mark.parametrize("target", ["ack", "sensor"])
def test_an_actuator_whose_turn_is_empty_acts_on_no_other_slot(target):
    scenario = shared([1.05] * 3, 2, 100, rounds=1, symbols=12)
    scenario["faults"] = [{"kind": "drop", "target": target, "plant": "plant-1"}]
    result = run(scenario, engine="local")
    assert result.events("plant_round")[0]["actuator_mode"]
    assert not result.trace("plant-1").u.any()
    assert result.trace("plant-2").u.any()


@pytest.mark.slow
def test_warnings_blame_no_fault_for_grant_loss_and_give_no_advice_that_is_refused():
    def warnings(fault, **controller):
        scenario = shared([0.9] * 2, 1, 100, "weighted", symbols=500, **controller)
        return " ".join(run(scenario | {"faults": [fault]}, engine="local").summary["warnings"])

    rare = {"kind": "drop", "target": "payload", "probability": 0.01}
    assert "almost no commands" not in warnings(rare, grant_loss="90%")
    late = warnings({"kind": "delay", "target": "grant"})
    assert "a delay acts as loss" in late
    assert "late_symbols" not in late


def test_stable_plants_keep_no_unstable_one_from_the_slots():
    plants = design(shared([0.5] * 20 + [1.5], 1, 100)).plants
    assert [plant.mode for plant in plants] == ["self-control"] * 20 + ["remote"]
    hopeless = design(shared([0.5, 20.0], 1, 100)).plants
    assert [plant.mode for plant in hopeless] == ["remote", "self-control"]


@pytest.mark.slow
def test_a_wait_goes_on_through_rounds_that_are_shorter_than_it():
    scenario = shared([1.01] * 6, 1, 100, longest_wait, rounds=3, symbols=4)
    scenario["run"]["between_rounds"] = "hold"
    shares = [plant["served_share"] for plant in run(scenario, engine="local").summary["plants"]]
    assert shares == pytest.approx([1 / 6] * 6)


def test_an_overloaded_medium_leaves_a_plant_out_and_keeps_to_the_power():
    result = run(shared([1.5] * 7, 1, 100, "largest-error", rounds=2), engine="local")
    assert sum(plant["remote_rounds"] > 0 for plant in result.summary["plants"]) == 6
    assert result.summary["power_w"] == pytest.approx(0.1, rel=0.03)


def test_the_plants_that_a_faulted_one_starves_are_told_why():
    scenario = shared([1.2] * 4, 1, 100, "largest-error", rounds=10, symbols=500)
    faults = [{"kind": "drop", "target": "payload", "plant": "plant-1"}]
    warnings = run(scenario | {"faults": faults}, engine="local").summary["warnings"]
    assert any("changed its share of the slots" in text for text in warnings)
