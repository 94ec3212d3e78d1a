"""Each example does what its comments say."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from wncs.emulator import Scenario, design, run

EXAMPLES = Path(__file__).parents[2] / "examples"


def ran(name, changes=None):
    scenario = Scenario.load(EXAMPLES / f"{name}.toml").with_values(changes or {})
    return run(scenario, engine="local")


def total(result, key):
    return sum(plant[key] for plant in result.summary["plants"])


def test_two_plants_cost_what_was_predicted():
    for plant in ran("two-plants").summary["plants"]:
        assert plant["cost"] == pytest.approx(plant["predicted_cost"], rel=0.06)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_cart_pole_stands_until_it_is_jammed(seed):
    result = ran("cart-pole", {"run.seed": seed})
    angle = np.abs(result.trace("cart").x[:, :, 2])
    assert result.passed and angle[:3].max() < 0.1 and angle[3].max() > 1.0


def test_the_cart_pole_stands_throughout_with_no_jammer():
    assert total(ran("cart-pole", {"faults": [], "expect": []}), "trips") == 0


def test_the_live_pendulum_sways_under_a_jammed_payload_and_falls_without_its_link():
    def jammed(**keys):
        return ran(
            "live", {"run.rounds": 20, "faults": [{"kind": "jam", "rounds": "5-12", **keys}]}
        )

    angle = np.abs(jammed(target="payload").trace("pendulum").y)
    assert max(angle[:5].max(), angle[15:].max()) < 1.5 and 5 < angle[5:13].max() < 30
    assert total(jammed(), "trips") > 0


def test_the_fleet_loses_vehicles_in_fades_which_a_second_antenna_fills():
    one, two = ran("fleet"), ran("fleet", {"channel.antennas": 2})
    left_out = {p["name"]: p["self_control_rounds"] for p in one.summary["plants"]}
    assert max(left_out, key=left_out.get) == "forklift"
    assert total(two, "trips") < total(one, "trips") / 2
    for index in range(one.rounds):
        shares_w = [e["allocated_power_w"] for e in one.events("plant_round", round=index)]
        assert sum(shares_w) == pytest.approx(0.01)


@pytest.mark.slow
def test_the_python_control_script_holds_its_ball(capsys):
    pytest.importorskip("control")
    result = runpy.run_path(str(EXAMPLES / "maglev.py"), run_name="__main__")["result"]
    ball = result.plant("ball")
    assert ball["trips"] == 0 and ball["cost"] == pytest.approx(ball["predicted_cost"], rel=0.25)
    assert "the ball stayed within 0." in capsys.readouterr().out


def test_the_crane_is_left_out_while_it_is_shadowed():
    result = ran("measured-channel")
    assert np.flatnonzero(result.trace("crane").mode != "remote").tolist() == [8, 9, 10, 11]
    assert (result.plant("crane")["trips"], result.plant("press")["remote_rounds"]) == (4, 20)


def test_taking_turns_holds_three_pumps_where_the_built_in_rule_holds_two():
    result = ran("plug-ins")
    assert result.passed and [p["remote_rounds"] for p in result.summary["plants"]] == [20] * 3
    assert 0.09 < np.abs(result.signal("v")).max() <= 0.1
    without = ran("plug-ins", {"controller.selection": None})
    assert not without.passed and without.plant("pump-3")["remote_rounds"] == 0


def test_the_adaptive_design_gives_each_plant_another_mode():
    rounds = ran("adaptive").events("plant_round", round=0)
    assert [each["scheme"] for each in rounds] == ["bch(7,4)/256qam", "coding-free", None]
    scenario = Scenario.load(EXAMPLES / "adaptive.toml")
    adaptive, optimal = (
        sum(plant.predicted_cost for plant in design(each).plants[:2])
        for each in (scenario, scenario.with_values({"controller.design": "optimal"}))
    )
    assert 0.95 * optimal < adaptive < optimal


@pytest.mark.parametrize("name", ["batch-reactor", "pid-servo", "pendulum"])
def test_a_public_loop_takes_at_most_15_lines(name):
    lines = (EXAMPLES / f"{name}.toml").read_text(encoding="utf-8").splitlines()
    assert sum(bool(line.partition("#")[0].strip()) for line in lines) <= 15


def test_the_batch_reactor_costs_what_was_predicted_within_its_power():
    reactor = ran("batch-reactor").plant("reactor")
    assert reactor["cost"] == pytest.approx(reactor["predicted_cost"], rel=0.06)
    assert reactor["power_w"] == pytest.approx(0.01, rel=0.06)


def test_the_servo_reaches_its_step_within_its_power_and_rings_because_of_its_delay():
    delayed, prompt = ran("pid-servo"), ran("pid-servo", {"plants.servo.dead_time": 0})
    y = delayed.trace("servo").y
    assert np.abs(y[:, 200:] - 1).max() < 0.1
    assert delayed.summary["power_w"] == pytest.approx(0.1, rel=0.03)
    assert y.mean(axis=0).max() > 1.1 > 1.07 > prompt.trace("servo").y.max()


def test_the_pendulum_is_caught_at_the_force_limit_and_the_cart_moves():
    result = ran("pendulum")
    trace = result.trace("pendulum")
    assert result.plant("pendulum")["trips"] == 0 and np.abs(trace.u).max() == 25
    np.testing.assert_allclose(trace.x[:, -1, ::2], [[0.2, 0]] * 20, atol=0.01)
