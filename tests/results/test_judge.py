"""One verdict in the terminal, the warnings, the report and the live page."""

import io
import re
import shutil
from pathlib import Path

import pytest
from loop_examples import PENDULUM, SERVO, ran_loops
from report.pages import Opening
from rich.console import Console

from wncs.emulator import load_run, run
from wncs.emulator.results.events import PlantRound
from wncs.emulator.results.judge.findings import CauseKind, Grade, Symptom
from wncs.emulator.results.judge.history import Outcome, outcome_of
from wncs.emulator.results.judge.verdicts import Judge
from wncs.emulator.terminal.run_outcome import print_outcome
from wncs.emulator.watch.watched_run import WatchedRun

HELD, STRAINED, FAILED = Grade.HELD, Grade.STRAINED, Grade.FAILED
JAM = {"name": "noise", "kind": "jam", "target": "payload", "power": "-10 dBm"}
NO_HEADER = {"kind": "drop", "target": "header"}


def ran(plant, out=None, faults=(), keys=None, **tables):
    """The plant as `arm`, beside a `belt` with which nothing is wrong."""
    scenario = {
        "run": {"rounds": 8, "symbols": 200} | (keys or {}),
        "plants": [{"name": "arm"} | plant, {"name": "belt", "a": 0.9}],
        "faults": [fault | {"plant": "arm"} for fault in faults],
    }
    return run(scenario | tables, out=out, engine="local")


def weak_law(share):
    """Closes the loop at 1.5·(1 − share), so that it costs 1 / (1 − that²) times the least."""
    return {"law": lambda x, k: share * k[0] * x[0]}


def printed(result):
    console = Console(file=io.StringIO(), soft_wrap=True)
    print_outcome(console, result)
    return console.file.getvalue()


def live(folder):
    watched = WatchedRun(folder)
    watched.read_on()
    while watched.events.is_behind:
        watched.read_on()
    watched.events.close()
    state = watched.state([], 1)
    return state | {"troubles": {i: state["plants"][i]["grade"] for i in state["troubled"]}}


AFTER = {
    CauseKind.FAULTS: "; after the fault noise",
    CauseKind.LOST_SLOTS: "; after slots lost for being late",
}
CASES = {
    "sound": ({}, {}, HELD, set(), None),
    "1.56 times theory": (weak_law(0.6), {}, HELD, set(), None),
    "2.5 times theory": (weak_law(0.48), {}, STRAINED, {Symptom.HIGH_COST}, CauseKind.LAW),
    "5.3 times theory": (weak_law(0.4), {}, FAILED, {Symptom.HIGH_COST}, CauseKind.LAW),
    "far start": ({"initial_state": 50}, {}, STRAINED, {Symptom.HIGH_COST}, CauseKind.START),
    "jammed": (
        {},
        {"faults": [JAM]},
        FAILED,
        {Symptom.HIGH_COST, Symptom.FAULTS},
        CauseKind.FAULTS,
    ),
    "weak input": (
        {"a": 1.03, "input_limit": 0.01},
        {},
        FAILED,
        {Symptom.HIGH_COST, Symptom.SATURATES},
        CauseKind.SATURATED,
    ),
    "lost slots": (
        {"a": 1.2},
        {"keys": {"late_slots": "lost", "lost_slots": "450-480"}},
        FAILED,
        {Symptom.HIGH_COST},
        CauseKind.LOST_SLOTS,
    ),
    "no power": (
        {"power_gain": 1e-9},
        {},
        FAILED,
        {Symptom.TRIPPED, Symptom.NO_POWER},
        CauseKind.TRIP_IN_SELF_CONTROL,
    ),
    "not chosen": (
        {"a": 1.001},
        {"controller": {"selection": lambda candidates, budget: ["belt"]}},
        FAILED,
        {Symptom.LEFT_OUT},
        None,
    ),
    "needs none": ({"a": 0.1, "power_gain": 1e-12}, {}, HELD, {Symptom.NEEDS_NO_CONTROL}, None),
    "stable, with no header": (
        {"a": 0.9},
        {"faults": [NO_HEADER]},
        STRAINED,
        {Symptom.HANDSHAKE_FAILED, Symptom.FAULTS},
        None,
    ),
    "no pilot, once": (
        {"trip_limit": 1e100},
        {"faults": [{"kind": "drop", "target": "pilot", "rounds": 1}]},
        FAILED,
        {Symptom.NO_PILOT, Symptom.RAN_AWAY, Symptom.FAULTS},
        None,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_four_agree(case, tmp_path):
    plant, tables, grade, symptoms, kind = CASES[case]
    result = ran(plant, tmp_path / "run", **tables)
    stored = load_run(result.folder)
    arm, belt = Judge.of(stored).verdicts()
    assert [arm, belt] == Judge.of(result).verdicts()
    assert (arm.grade, {each.symptom for each in arm.findings}) == (grade, symptoms)
    assert (arm.cause and arm.cause.kind, belt.grade, belt.findings) == (kind, HELD, ())

    after = AFTER.get(kind, "")
    lines = re.findall(r"(?m)^verdict +(.*)", printed(result))
    assert lines == [f"arm {grade.words}: {arm.troubles}{after}"] * (grade > HELD)
    card, state = Opening(tmp_path, stored).card("arm"), live(result.folder)
    assert card.startswith(f"arm {grade.words}") and ("with trouble" in card) == (grade is STRAINED)
    assert all(label in card for label in arm.labels)
    assert state["troubles"] == ({0: grade} if grade > HELD else {})
    warned = [text for text in stored.summary["warnings"] if "measured cost" in text]
    assert len(warned) == (Symptom.HIGH_COST in symptoms and kind is not CauseKind.FAULTS)
    for text in (card, state["plants"][0]["why"], *warned) if kind else ():
        assert str(arm.cause) in text


def test_a_cost_that_may_be_chance_gets_no_cause_and_no_warning():
    results = [ran({}, keys={"rounds": 1, "symbols": 4, "seed": seed}) for seed in range(30)]
    far = [each for each in results if each.plant("arm")["cost_ratio"] > 2]
    assert far
    for result in far:
        [finding] = Judge.of(result).verdict(0).findings
        assert finding == (Symptom.UNSURE_COST, STRAINED, None)
        assert result.summary["warnings"] == []


def test_no_verdict_depends_on_a_reasons_words(tmp_path):
    folder = ran({"power_gain": 1e-9}, tmp_path / "run").folder
    before = Judge.of(load_run(folder)).verdicts()
    for path in (folder / "events.jsonl", folder / "summary.json"):
        path.write_text(path.read_text("utf-8").replace("needs", "wants"), "utf-8")
    assert Judge.of(load_run(folder)).verdicts() == before


@pytest.mark.parametrize("controller", [{}, {"design": "coded"}, {"slots": 1}])
def test_a_rounds_outcome_is_what_its_handshake_shows(controller):
    faults = [NO_HEADER | {"rounds": "0-9"}, {"kind": "drop", "target": "pilot", "rounds": 12}]
    tables = {"controller": controller | {"power": "6 dBm"}, "channel": {"fading": "rayleigh"}}
    result, seen = ran({}, None, faults, {"rounds": 30, "symbols": 20}, **tables), set()
    for event in result._events(PlantRound):
        sent = result.events("header_sent", plant=event.plant, round=event.round)
        if event.mode != "remote":
            shown = (
                Outcome.HANDSHAKE_FAILED if sent and sent[0]["header_mode"] else Outcome.LEFT_OUT
            )
            assert outcome_of(event) is (shown if sent else Outcome.NO_PILOT)
            seen.add(outcome_of(event))
    assert len(seen) == 3 - ("design" in controller)  # the coded design leaves none out


@pytest.mark.parametrize("plant", [{"initial_state": 50}, {"a": 0.9}])
def test_an_older_folder_is_judged_from_its_scenario(plant, tmp_path):
    result = ran(plant, tmp_path / "run", [NO_HEADER] * ("a" in plant))
    (result.folder / "resolved-settings.json").unlink()
    verdict = Judge.of(load_run(result.folder)).verdict(0)
    assert (verdict, verdict.grade) == (Judge.of(result).verdict(0), STRAINED)


def test_an_older_folder_with_own_controls_names_its_cause(tmp_path):
    far = {"name": "arm", "initial_state": 50}
    result = ran_loops(far, SERVO, PENDULUM, rounds=2, out=tmp_path / "run")
    (result.folder / "resolved-settings.json").write_text("damaged")
    assert Judge.of(load_run(result.folder)).verdict(0).cause.kind is CauseKind.START


def test_with_no_settings_no_cause_is_guessed(tmp_path):
    folder = ran({"initial_state": 50}, tmp_path / "run").folder
    for name in ("resolved-settings.json", "scenario.toml"):
        (folder / name).unlink()
    arm, belt = Judge.of(load_run(folder)).verdicts()
    assert (arm.findings, belt.grade) == (((Symptom.HIGH_COST, STRAINED, None),), HELD)


@pytest.mark.parametrize("is_older", [False, True])
def test_a_report_runs_no_plug_in(is_older, tmp_path):
    mark, code = tmp_path / "loaded", tmp_path / "law.py"
    code.write_text(
        f"open({str(mark)!r}, 'w').close()\ndef law(x, k):\n  return 0.4 * k[0] * x[0]\n"
    )
    folder = ran({"law": f"{code}:law"}, tmp_path / "run").folder
    mark.unlink()
    assert "k[0]" not in (folder / "resolved-settings.json").read_text("utf-8")
    if is_older:
        (folder / "resolved-settings.json").unlink()
    card = Opening(tmp_path, load_run(folder)).card("arm")
    assert ("not for the law law" in card, mark.exists()) == (not is_older, False)


@pytest.mark.parametrize("number", [1, 2])
def test_the_folders_of_earlier_releases_are_judged(number, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / f"format{number}/run", tmp_path / "run")
    stored = load_run(folder)
    again = run(stored.scenario, engine="local")
    grades = [[each.grade for each in Judge.of(result).verdicts()] for result in (stored, again)]
    assert grades[0] == grades[1]


def test_a_run_that_is_still_going_is_judged_by_its_rounds_so_far(tmp_path):
    folder = ran({}, tmp_path / "run", [NO_HEADER | {"rounds": 5}]).folder
    events = (folder / "events.jsonl").read_bytes()
    for last, troubles in ((4, {}), (5, {0: FAILED}), (7, {0: FAILED})):
        end = events.index(b"\n", events.index(b'"event":"round","round":%d' % last)) + 1
        (folder / "events.jsonl").write_bytes(events[:end])
        assert live(folder)["troubles"] == troubles
