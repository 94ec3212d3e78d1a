"""Campaigns pass on the real nodes, and catch and shrink the failures of broken ones."""

import json
import tomllib
from pathlib import Path

import pytest
from checks import broken
from processes import slow
from real_plants import LINEAR, designed

from wncs.emulator import Scenario, run
from wncs.emulator.checks.campaign import Subject, campaign, examine, shrunk
from wncs.emulator.checks.fault_schedules import AIMED_FAULTS, schedule
from wncs.emulator.cli import main
from wncs.emulator.results.invariants.violations import INVARIANTS, violations

pytestmark = pytest.mark.usefixtures("in_scratch_folder")

LOCAL = Subject("local")
FLEET = {
    "run": {"rounds": 6, "symbols": 40},
    "plants": [{"name": "cart", "count": 3, "a": 1.1}, {"a": 0.9}],
}


def wncs_campaign(capsys, *arguments):
    status = main(["campaign", *arguments, "--json"])
    return status, json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("schedules", [80, slow(500)])
def test_a_campaign_fires_every_kind_on_every_target_and_finds_nothing(schedules, capsys):
    status, report = wncs_campaign(capsys, "--schedules", str(schedules), "--workers", "1")
    assert (status, report["passed"], report["schedules"]) == (0, True, schedules)
    fired = {(each["kind"], each["target"]) for each in report["faults"]}
    assert fired >= {(each["kind"], each.get("target", "actuator")) for each in AIMED_FAULTS}
    assert not list(Path().iterdir())


@pytest.mark.slow
def test_workers_and_real_processes_find_what_one_process_does():
    assert campaign(None, 2, 5, Subject("zmq"), workers=2) == campaign(None, 2, 5, LOCAL, workers=1)


def test_a_schedule_depends_on_its_seed_and_number_and_keeps_the_users_faults():
    base = Scenario(**FLEET, faults=[{"name": "mine", "kind": "forge"}])
    assert schedule(base, 1, 7) == schedule(base, 1, 7)
    assert len({schedule(base, 1, 7), schedule(base, 2, 7), schedule(base, 1, 8)}) == 3
    assert schedule(base, 1, 7).faults[0] == base.faults[0]


def test_schedules_fit_the_smallest_scenario():
    base = Scenario(run={"rounds": 1, "symbols": 1}, header={"retries": 0}, plants=[{}])
    findings = campaign(base, len(AIMED_FAULTS), 1, LOCAL, workers=1)
    assert (findings.runs, findings.failure) == (len(AIMED_FAULTS), None)


def test_each_invariant_has_a_broken_node_to_catch():
    caught = broken.CAUGHT_BY | broken.CAUGHT_IN_SHARED_SLOTS_BY
    assert set(caught.values()) == set(INVARIANTS)


@pytest.mark.parametrize("sabotage", broken.CAUGHT_BY, ids=lambda sabotage: sabotage.__name__)
def test_a_broken_node_is_caught_and_shrunk(sabotage, monkeypatch):
    base = Scenario(run={"rounds": 3, "symbols": 10}, plants=[{"count": 2, "a": 1.1}])
    with monkeypatch.context() as patches:
        sabotage(patches)
        failure = campaign(base, 200, 1, LOCAL, workers=1).failure
        assert broken.CAUGHT_BY[sabotage] in {each.invariant for each in failure.violations}
        small, violation = shrunk(failure, LOCAL)
        assert violation in examine(small, LOCAL).failure.violations
    assert len(small.plants) == 1
    assert len(small.faults) <= 2
    assert examine(small, LOCAL).failure is None


@pytest.mark.slow
@pytest.mark.parametrize("sabotage", broken.CAUGHT_IN_LOOPS_BY, ids=lambda each: each.__name__)
def test_a_node_that_breaks_only_real_loops_is_caught_and_shrunk(sabotage, monkeypatch):
    sabotage(monkeypatch)
    plant = designed(LINEAR[0]) | {"self_control": "hold", "count": 2}
    overtaken = {"kind": "delay", "target": "payload", "delay": 3, "symbols": 2}
    lost = {"kind": "drop", "target": "payload", "symbols": 5}
    base = Scenario(run={"rounds": 2, "symbols": 10}, plants=[plant], faults=[overtaken, lost])
    small, violation = shrunk(campaign(base, 20, 1, LOCAL, workers=1).failure, LOCAL)
    assert violation.invariant == broken.CAUGHT_IN_LOOPS_BY[sabotage]
    assert len(small.plants) == 1


@pytest.mark.slow
@pytest.mark.parametrize("sabotage", broken.CAUGHT_IN_SHARED_SLOTS_BY, ids=lambda f: f.__name__)
def test_the_random_networks_have_the_schedulers_that_show_a_broken_node(sabotage, monkeypatch):
    sabotage(monkeypatch)
    failure = campaign(None, 300, 1, LOCAL, workers=1).failure
    assert "own-slot" in {each.invariant for each in failure.violations}
    assert shrunk(failure, LOCAL)[0].controller.slots


@pytest.mark.slow
def test_a_campaign_aims_at_the_grants_of_a_scenario_that_has_them():
    base = Scenario(**FLEET, controller={"slots": 2, "scheduler": "weighted"})
    findings = campaign(base, 12, 1, LOCAL, workers=1)
    assert findings.failure is None
    on_grants = {kind for kind, target in findings.firings if target == "grant"}
    assert on_grants == {"drop", "corrupt", "delay"}


@pytest.mark.parametrize("trace", [True, False])
def test_an_actuator_that_ignores_the_table_is_caught(trace, monkeypatch):
    broken.acts_in_every_slot(monkeypatch)
    scenario = FLEET | {
        "controller": {"slots": 3},
        "run": {"rounds": 1, "symbols": 8, "trace": trace},
    }
    assert "own-slot" in {each.invariant for each in violations(run(scenario, engine="local"))}


@pytest.mark.parametrize(
    ("sabotage", "fault"),
    [
        (broken.skips_the_tag, {"kind": "forge"}),
        (broken.applies_a_late_symbol, {"kind": "reorder", "target": "payload"}),
        (broken.arms_without_a_header, {"kind": "corrupt", "target": ["header", "ack"]}),
    ],
)
def test_the_events_alone_suffice_without_a_trace(sabotage, fault, monkeypatch):
    sabotage(monkeypatch)
    # In this design a forged header differs from the real one in nothing but its tag.
    scenario = FLEET | {"controller": {"design": "fixed-g", "g": 300}, "faults": [fault]}
    result = run(scenario | {"run": FLEET["run"] | {"trace": False}}, engine="local")
    assert broken.CAUGHT_BY[sabotage] in {each.invariant for each in violations(result)}


def test_a_manual_design_may_exceed_the_power_limit():
    scenario = {"controller": {"design": "manual", "power": "0 dBm"}, "run": {"rounds": 1}}
    result = run(scenario | {"plants": [{"k": -1.0, "g": 150.0}]}, engine="local")
    assert result.events("plant_round")[0]["allocated_power_w"] > 0.1
    assert list(violations(result)) == []


def test_a_violation_exits_with_1_and_leaves_a_small_file_that_repeats_it(capsys, monkeypatch):
    broken.skips_the_tag(monkeypatch)
    Scenario(**FLEET).save("fleet.toml")
    Path("violation.toml").write_text("mine")
    status, report = wncs_campaign(capsys, "fleet.toml", "--workers", "1")
    assert (status, report["passed"], report["shrunk"]["file"]) == (1, False, "violation-2.toml")
    assert Path("violation.toml").read_text() == "mine"
    small = tomllib.loads(Path("violation-2.toml").read_text())
    assert (len(small["plants"]), small["run"]["symbols"]) == (1, 1)
    assert [fault["kind"] for fault in small["faults"]] == ["forge"]

    assert main(["campaign", "violation-2.toml", "--as-is"]) == 1
    assert report["shrunk"]["violation"]["text"] in capsys.readouterr().out


def test_a_recorded_run_is_checked_as_it_was(capsys, monkeypatch):
    scenario = FLEET | {"faults": [{"kind": "replay", "rounds": 3, "plant": "cart-2"}]}
    run(scenario, engine="local", out="sound")
    with monkeypatch.context() as patches:
        broken.accepts_a_stale_round(patches)
        run(scenario, engine="local", out="unsound")
    assert wncs_campaign(capsys, "sound")[0] == 0
    status, report = wncs_campaign(capsys, "unsound")
    assert status == 1
    assert {(each["round"], each["plant"]) for each in report["violations"]} == {(3, "cart-2")}


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[: len(text) // 2],
        lambda text: text.replace("applied", "other"),
        lambda text: text.replace("controller_mode", "other"),
        lambda text: text.replace("header_round", "other"),
    ],
)
def test_a_damaged_record_does_not_pass(damage, capsys):
    events = run(FLEET, engine="local", out="run").folder / "events.jsonl"
    events.write_text(damage(events.read_text()))
    assert main(["campaign", "run"]) == 2
    assert "restore" in capsys.readouterr().err


def test_a_run_that_breaks_exits_with_3_and_is_shrunk_too(capsys):
    Path("policy.py").write_text("def choose(*_):\n    raise RuntimeError('no choice')\n")
    Scenario(**FLEET, controller={"selection": "policy.py:choose"}).save("fleet.toml")
    status, report = wncs_campaign(capsys, "fleet.toml", "--workers", "1", "--out", "small.toml")
    assert status == 3
    assert "no choice" in report["violations"][0]["text"]
    assert not Scenario.load("small.toml").faults


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["--out", "taken.toml"], "--overwrite"),
        (["--out", "."], "folder"),
        (["--as-is", "--seed", "2"], "--seed"),
        ([".", "--engine", "zmq"], "--engine"),
        (["--schedules", "0"], "--schedules"),
        (["missing.toml"], "missing.toml"),
    ],
)
def test_bad_input_is_refused(arguments, named, capsys):
    Path("taken.toml").touch()
    assert main(["campaign", *arguments]) == 2
    assert named in capsys.readouterr().err
