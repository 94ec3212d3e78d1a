"""The examples of a shared medium, antennas and urgency do what their comments say."""

from pathlib import Path

import pytest

from wncs.emulator import Scenario, design, run

EXAMPLES = Path(__file__).parents[2] / "examples"


def example(name, changes=None):
    return Scenario.load(EXAMPLES / f"{name}.toml").with_values(changes or {})


def total(scenario, key):
    return sum(plant[key] for plant in run(scenario, engine="local").summary["plants"])


def test_serving_in_turn_costs_over_twice_as_much():
    in_turn = example("scheduling", {"controller": {"scheduler": "round-robin"}})
    assert total(in_turn, "cost") > 2 * total(example("scheduling"), "cost")


def test_noisy_pilots_raise_the_cost_and_zero_forcing_serves_only_four():
    exact = example("antennas", {"channel.pilots": 0})
    assert total(example("antennas"), "cost") > 1.05 * total(exact, "cost")
    plants = design(example("antennas", {"controller.precoding": "zero-forcing"})).plants
    assert [plant.mode for plant in plants].count("remote") == 4


def test_urgency_holds_both_tanks_within_the_limit_and_the_channel_alone_does_not():
    summary = run(example("urgency"), engine="local").summary
    assert [plant["trips"] for plant in summary["plants"]] == [0, 0] and not summary["warnings"]
    assert summary["power_w"] == pytest.approx(5.01e-3, rel=0.08)
    assert total(example("urgency", {"controller.selection": None}), "trips") > 5
