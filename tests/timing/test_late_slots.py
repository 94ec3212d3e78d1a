"""`run.late_slots = "lost"`, and the replay of what was lost."""

import time

import numpy as np
import pytest
from processes import ENDLESS, Coordinator, two_plants

from wncs.emulator import InputError, Scenario, load_run, run
from wncs.emulator.results.invariants.violations import violations
from wncs.protocol.slot_codes import APPLIED, SELF_CONTROL

FAR_TOO_FAST = 0.001


def slots_in_self_control(result, plant="arm"):
    return np.flatnonzero(result.trace(plant).status.ravel() == SELF_CONTROL).tolist()


def slow_at_the_start(x, k):
    """Takes two and a half slots for the state with which each round begins."""
    if x[0] == 0.25:
        time.sleep(0.025)
    return k[0] * x[0]


def test_a_slow_controller_loses_its_slots_and_the_folder_replays_them(tmp_path):
    scenario = two_plants(rounds=2, symbols=12, sample_time="10 ms", late_slots="lost")
    scenario["plants"][0] |= {"law": slow_at_the_start, "initial_state": 0.25}
    result = run(scenario, pace=1, out=tmp_path)
    lost = slots_in_self_control(result)
    assert {0, 1, 12, 13} <= set(lost)  # a busy host may lose more
    assert slots_in_self_control(result, "belt") == lost
    events = result.events("round")
    assert [n for e in events for a, b in e["lost_slots"] for n in range(a, b + 1)] == lost
    assert (
        result.summary["timing"]["lost_slots"] == len(lost) <= sum(e["late_slots"] for e in events)
    )
    assert list(violations(result)) == []
    assert run(tmp_path / "scenario.toml", engine="local").digest == result.digest


@pytest.mark.parametrize("late_slots", ["ignored", "lost"])
def test_only_lost_slots_change_the_result(late_slots):
    result = run(two_plants(late_slots=late_slots), engine="shm", pack=True, pace=FAR_TOO_FAST)
    assert result.summary["timing"]["lost_slots"] == 160 * (late_slots == "lost")
    assert (result.digest == run(two_plants(), engine="local").digest) == (late_slots == "ignored")
    assert run(result.scenario, engine="local").digest == result.digest


def test_a_paced_replay_loses_only_the_recorded_slots():
    scenario = two_plants(late_slots="lost", lost_slots="3,39-41")
    result = run(scenario, pace=FAR_TOO_FAST)
    assert slots_in_self_control(result) == [3, 39, 40, 41]
    assert any("replays the losses" in text for text in result.summary["warnings"])


def test_a_lost_slot_spoils_only_its_own_coded_word():
    scenario = two_plants(rounds=1, symbols=8, lost_slots=3) | {"controller": {"design": "coded"}}
    scenario["plants"] = [{"name": "arm", "a": 1.01, "power_gain": 1}]
    status = run(scenario, engine="local").trace("arm").status[0]
    assert status[1::2].tolist() == [APPLIED, SELF_CONTROL, APPLIED, APPLIED]


@pytest.mark.slow
def test_a_killed_run_still_knows_what_it_lost(tmp_path):
    scenario = two_plants(rounds=ENDLESS, late_slots="lost")
    with Coordinator(scenario, pace=FAR_TOO_FAST, out=tmp_path) as coordinator:
        coordinator.until("round", round=1)
    killed = load_run(tmp_path)
    replay = killed.scenario.with_values({"run.rounds": killed.rounds})
    assert run(replay, engine="local").digest == killed.digest


def test_many_lost_slots_are_saved_in_a_file_of_their_own(tmp_path):
    scenario = Scenario(**two_plants(lost_slots=range(2**31, 2**31 + 3000, 3)))
    scenario.save(tmp_path / "cell.toml")
    assert (tmp_path / "cell.toml").stat().st_size < 300
    assert Scenario.load(tmp_path / "cell.toml") == scenario


def test_the_key_says_when_it_has_no_effect_or_makes_no_sense():
    result = run(two_plants(late_slots="lost"), engine="local")
    assert any("has no --pace" in text for text in result.summary["warnings"])
    with pytest.raises(InputError, match=r"run\.lost_slots: .*every slot"):
        Scenario(**two_plants(lost_slots="all"))
