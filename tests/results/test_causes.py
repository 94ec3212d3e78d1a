"""What is blamed for a trip, a cost or a power, and what must not be."""

import itertools
import re
import tomllib
from pathlib import Path

import pytest
from report.pages import Opening
from results.test_judge import printed

from wncs.emulator import design, run, sweep
from wncs.emulator.cli import main
from wncs.emulator.results.judge.findings import CauseKind
from wncs.emulator.results.judge.verdicts import Judge

TUTORIAL = (Path(__file__).parents[2] / "docs/tutorial.md").read_text("utf-8")
PENDULUM = tomllib.loads(re.search(r"(?s)\[run\]\nrounds = 10.*?has fallen\n", TUTORIAL)[0])
JAMMER = tomllib.loads(re.search(r"(?s)\[\[faults\]\].*?antenna\n", TUTORIAL)[0])["faults"][0]
DROP = {"name": "loss", "kind": "drop", "target": "payload"}


def ran(scenario):
    return run(scenario, engine="local")


def causes(result, plant=0):
    return [finding.cause for finding in Judge.of(result).verdict(plant).findings if finding.cause]


def about(words, warnings):
    return [text for text in warnings if words in text]


@pytest.mark.parametrize(("chance", "rounds"), [(0.1, 20), (0.2, 20), (0.33, 20), (0.33, 2)])
def test_power_is_told_from_a_fifth_over_its_limit(chance, rounds):
    tables = {"run": {"rounds": rounds}, "controller": {"power": "10 dBm"}}
    tables |= {"plants": [{"a": 1.2, "disturbance_variance": 1}]}
    arm = design(tables).plants[0]
    closed, channel_noise = (1.2 + arm.g * 0.01 * arm.k) ** 2, 1e-7 * arm.g**2
    cost = (1 + (1 - chance) * channel_noise) / (1 - chance * 1.44 - (1 - chance) * closed)
    over = arm.k**2 * cost / 0.01  # 1.17, 1.39 and 1.83
    summary = ran(tables | {"faults": [DROP | {"probability": chance}]}).summary
    assert summary["power_w"] == pytest.approx(0.01 * over, rel=0.15)
    told = about("mean power", summary["warnings"])
    assert ["the fault loss" in text for text in told] == [True] * (over > 1.2)


def test_a_brief_fault_may_pass_the_power_limit_only_under_a_peak_limit():
    capped = PENDULUM["controller"] | {"peak_power": "50 dBm"}
    for controller, rounds, is_told in (
        (PENDULUM["controller"], 3, True),
        (capped, 3, False),
        (capped, "1-5", True),
    ):
        faults = [JAMMER | {"rounds": rounds, "power": "20 dBm"}]
        summary = ran(PENDULUM | {"controller": controller, "faults": faults}).summary
        assert summary["power_w"] > 0.012
        assert len(about("mean power", summary["warnings"])) == is_told


def in_turn(rounds):
    turns = itertools.count()
    return {
        "run": {"rounds": rounds, "symbols": 1, "between_rounds": "hold"},
        "controller": {"selection": lambda plants, budget: [plants[next(turns) % 4].name]},
        "plants": [{"count": 4, "a": 1.2}],
    }


@pytest.mark.parametrize("rounds", [40, 2000])
def test_plants_that_are_served_in_turn_pass_the_limit_and_show_their_overall_cost(rounds):
    result = ran(in_turn(rounds))
    [warning] = about("mean power", result.summary["warnings"])
    assert "grows in self-control" in warning
    for plant in result.summary["plants"]:
        squares = result.trace(plant["name"]).x ** 2
        assert plant["overall_cost"] == pytest.approx(squares.mean())
        assert plant["overall_cost"] < plant["cost"]
    assert re.search(rf"(?m)^plant-4 .* {plant['overall_cost']:#.4g}$", printed(result))
    if rounds == 2000:  # the variance after 1 to 4 steps with no control
        each = sum(0.1 * (1.44**n - 1) / 0.44 for n in range(1, 5)) / 4
        total = sum(plant["overall_cost"] for plant in result.summary["plants"])
        assert total == pytest.approx(4 * each, rel=0.1)


def test_the_overall_cost_is_the_cost_of_a_plant_that_is_always_remote():
    result = ran({"run": {"rounds": 3}, "plants": [{"name": "arm"}]})
    assert result.plant("arm")["overall_cost"] == result.plant("arm")["cost"]
    assert "overall" not in printed(result).partition("emulated")[0].lower()


def test_a_sweep_pools_the_overall_cost(tmp_path, capsys):
    fault = {"kind": "drop", "target": "header", "rounds": 1}
    scenario = {"run": {"rounds": 4, "symbols": 50}, "plants": [{"a": 0.9}], "faults": [fault]}
    pooled = sweep(scenario, {"plants.*.a": [0.9]}, seeds=[1, 2], workers=1)["overall_cost"].item()
    runs = [ran(scenario | {"run": scenario["run"] | {"seed": seed}}) for seed in (1, 2)]
    assert pooled == pytest.approx(sum((each.signal("x") ** 2).mean() for each in runs) / 2)
    runs[0].scenario.save(tmp_path / "one.toml")
    vary = ["--vary", "plants.*.a=0.9", "--seeds", "2", "--workers", "1"]
    assert main(["sweep", str(tmp_path / "one.toml"), *vary, "--out", str(tmp_path / "out")]) == 0
    assert re.search(rf"(?m)overall\n.* {pooled:#.4g}$", capsys.readouterr().out)


def test_a_slow_state_that_is_carried_on_passes_no_limit_by_chance():
    plant = {"a": 0.99, "r": 1e4, "dead_time": "8 us"}
    keys = {"seed": 5170, "rounds": 60, "symbols": 3, "between_rounds": "hold"}
    summary = ran({"run": keys, "plants": [plant]}).summary
    assert (summary["power_w"] > 0.5, summary["warnings"]) == (True, [])


def test_after_one_failed_handshake_its_round_is_named_and_hold_is_not_advised():
    tables = {"controller": {"power": "9 dBm"}, "plants": [{"a": 1.004}]}
    tables |= {"header": {"retries": 0, "repetition": 2}}
    result = ran(tables | {"run": {"seed": 6, "between_rounds": "evolve"}})
    [failed] = result.events("plant_round", mode="self-control")
    [warning] = about("measured cost", result.summary["warnings"])
    assert f"in round {failed['round']}, which it spent in self-control" in warning
    assert "header.retries" in warning
    assert not about('"hold"', result.summary["warnings"])


@pytest.mark.parametrize(
    ("plant", "kind"),
    [
        ({"a": 1.05}, CauseKind.HANDSHAKES),
        ({"a": 0.9, "law": lambda x, k: 2.05 * k[0] * x[0]}, CauseKind.LAW),
    ],
)
def test_hold_is_advised_only_where_it_helps(plant, kind):
    evolved, held = (
        ran({"run": {"between_rounds": b}, "plants": [plant]}) for b in ("evolve", "hold")
    )
    assert [cause.kind for cause in causes(evolved)] == [kind]
    assert (causes(held) == []) == (kind is CauseKind.HANDSHAKES)


@pytest.mark.parametrize(
    "harmless",
    [
        [],
        [{"kind": "duplicate"}],
        [DROP | {"probability": 0.01}],
        [DROP | {"rounds": 1, "symbols": "7-9"}],
        [{"kind": "stuck", "rounds": 3, "symbols": "400-410"}],  # after it has fallen
        [{"kind": "corrupt", "target": "header", "attempts": 0}],
    ],
)
def test_the_jammer_alone_is_blamed_for_the_tutorials_pendulum(harmless, tmp_path):
    result = ran(PENDULUM | {"faults": [*harmless, JAMMER]})
    assert [cause.faults for cause in causes(result)] == [("jammer",)] * 2
    [trip], card = result.events("trip"), Opening(tmp_path, result).card("pendulum")
    assert f"once, {trip['symbol'] / 100:.2f} s into round 3." in card
    assert "Before that, the fault jammer struck it, 2.00 s into round 3.Under" in card
    assert "saturates, which" not in card
    assert "after the fault jammer" in printed(result)


def test_of_faults_that_cannot_be_told_apart_the_last_comes_first():
    early = DROP | {"rounds": 3, "symbols": 10}
    assert causes(ran(PENDULUM | {"faults": [early, JAMMER]}))[0].faults == ("jammer", "loss")


def test_two_harmful_faults_are_both_blamed():
    jams = [
        JAMMER | {"name": name, "rounds": rounds} for name, rounds in (("a", "0-4"), ("b", "5-"))
    ]
    assert set(causes(ran(PENDULUM | {"faults": jams}))[0].faults) == {"a", "b"}


def test_a_fault_is_not_blamed_for_a_plant_that_fares_as_badly_without_it():
    plant = {"a": 1.03, "input_limit": 0.01}
    faults = [DROP | {"rounds": 3, "symbols": 0}]
    result = ran({"run": {"symbols": 200}, "plants": [plant], "faults": faults})
    assert [cause.kind for cause in causes(result)] == [CauseKind.SATURATED]
    assert about("widen input_limit", result.summary["warnings"])


@pytest.mark.parametrize(("between", "is_blamed"), [("hold", True), ("reset", False)])
def test_a_fault_is_blamed_for_a_later_round_only_if_the_state_is_carried_on(between, is_blamed):
    plant = {"a": 1.02, "input_limit": 2, "disturbance_variance": 0.01, "trip_limit": 1e4}
    push = {"name": "push", "kind": "stuck", "value": 2, "rounds": 1}
    keys = {"rounds": 12, "symbols": 60, "between_rounds": between}
    result = ran({"run": keys, "plants": [plant], "faults": [push]})
    assert [trip["round"] > 2 for trip in result.events("trip")] == [True] * is_blamed
    kinds = {cause.kind: cause.onset.round for cause in causes(result)}
    assert kinds.get(CauseKind.TRIP_AFTER_FAULTS) == (1 if is_blamed else None)


def test_lost_slots_are_the_cause_of_a_fall(tmp_path):
    keys = {"rounds": 4, "late_slots": "lost", "lost_slots": "1100-1300"}
    result = ran(PENDULUM | {"run": PENDULUM["run"] | keys})
    page = Opening(tmp_path, result)
    assert causes(result)[0][::3] == (CauseKind.LOST_SLOTS, (2, 100))
    assert "lost for being late" in page.card("pendulum")
    assert "10.05% of slots were lost" in page.text


@pytest.mark.slow
@pytest.mark.parametrize("late_slots", ["lost", "ignored"])
def test_lateness_is_said_to_change_no_result_only_if_no_slot_is_lost(late_slots, tmp_path):
    keys = {"rounds": 3, "symbol_time": "10 ns", "late_slots": late_slots}  # too fast for any host
    result = run({"run": keys, "plants": [{"name": "arm"}]}, engine="shm", pace=1)
    page, is_lost = Opening(tmp_path, result), late_slots == "lost"
    assert ("lost for being late" in page.card("arm")) == is_lost
    assert ("changes no result" in page.text) != is_lost


def test_the_saturated_share_says_that_it_counts_commands(tmp_path):
    servo = tomllib.loads(
        (Path(__file__).parents[2] / "examples/pid-servo.toml").read_text("utf-8")
    )
    servo["plants"][0]["input_limit"] = 0.3
    result = ran(servo)
    share, applied = result.plant("servo")["saturated_share"], abs(result.trace("servo").u)
    assert (applied == 0.3).mean() < 0.7 * share
    assert share == pytest.approx((applied > 0.29).mean(), rel=0.1)
    for text in (printed(result), Opening(tmp_path, result).card("servo")):
        assert f"controller's command or its input was at its limit in {share:.2%}" in text
