"""Every slot's times, and the limits on them. Nothing here depends on the host's being fast."""

import csv
import itertools
import json
import time

import numpy as np
import pytest
from processes import ENDLESS, Coordinator, two_plants

from wncs.emulator import InputError, Scenario, load_run, run
from wncs.emulator.cli import main
from wncs.emulator.exports import csv_timing

FAR_TOO_FAST = 0.001


def slow_at_the_start(x, k):
    """Takes 25 ms for the state with which each round begins."""
    if x[0] == 0.25:
        time.sleep(0.025)
    return k[0] * x[0]


def stalling(**run_keys):
    scenario = two_plants(rounds=3, symbols=50, sample_time="2 ms", **run_keys)
    scenario["plants"][0] |= {"law": slow_at_the_start, "initial_state": 0.25}
    return scenario


def longest_run(flags):
    return max((len(list(run)) for late, run in itertools.groupby(flags) if late), default=0)


def exported(folder, path):
    assert main(["export", str(folder), "--timing", str(path)]) == 0
    with path.open() as file:
        heading, *rows = csv.reader(file)
    assert heading == ["round", "symbol", "due_s", "began_s", "ended_s", "late"]
    return dict(zip(heading, np.array(rows, float).T, strict=True))


@pytest.mark.parametrize(
    ("scenario", "options"),
    [
        (stalling(), {"pace": 1}),
        (two_plants(rounds=3, symbols=9000), {"pace": 1.7, "engine": "shm", "pack": True}),
    ],
    ids=["zmq", "shm"],
)
def test_the_summary_can_be_worked_out_from_the_csv(scenario, options, tmp_path, monkeypatch):
    monkeypatch.setattr(csv_timing, "_BLOCK_ROWS", 70)
    result = run(scenario, out=tmp_path / "run", **options)
    columns, timing = exported(tmp_path / "run", tmp_path / "slots.csv"), result.summary["timing"]
    number, symbol, due, began, ended, late = columns.values()
    slot_s = timing["pace"] * result.summary["sample_time_s"]
    ticks = np.array([event["tick"] for event in result.events("round")])

    assert (number * result.summary["symbols"] + symbol).tolist() == list(range(len(due)))
    np.testing.assert_allclose(due, (ticks[number.astype(int)] + symbol) * slot_s, atol=2e-9)
    assert (due <= began).all() and (began < ended).all() and (ended[:-1] <= began[1:]).all()
    lateness = ended - due - slot_s
    assert (lateness[late == 1] > -2e-9).all() and (lateness[late == 0] < 2e-9).all()
    assert timing["on_time_ratio"] == pytest.approx(1 - late.mean())
    assert timing["longest_late_run"] == longest_run(late)
    pauses = np.diff(ended) - np.diff(due)
    assert timing["longest_pause_us"] == pytest.approx(1e6 * max(0, pauses.max()), abs=0.003)
    spreads = {
        "loop_us": ended - began,
        "lateness_us": np.maximum(lateness, 0),
        "jitter_us": np.abs(pauses),
        "gap_us": (began[1:] - ended[:-1])[symbol[1:] == 0],
    }
    for name, values in spreads.items():
        expected = 1e6 * np.quantile(values, [0.5, 0.99, 0.999, 1], method="inverted_cdf")
        assert list(timing[name].values()) == pytest.approx(expected, rel=0.01, abs=0.003)
    for name, column in load_run(tmp_path / "run").slot_times().items():
        np.testing.assert_array_equal(column, columns[name])
    assert result.digest == run(scenario, engine="local").digest


def test_a_run_in_memory_has_the_slots_that_a_slow_law_made_late():
    times = run(stalling(), pace=1).slot_times()
    is_first = times["symbol"] == 0
    assert times["round"][is_first].tolist() == [0, 1, 2]
    assert ((times["ended_s"] - times["began_s"])[is_first] >= 0.025).all()
    assert times["late"][times["symbol"] < 12].all()


@pytest.mark.parametrize(
    ("run_keys", "options", "words"),
    [
        ({}, {"engine": "local"}, "not paced.*--engine zmq --pace 1"),
        ({}, {}, "not paced.*with --pace 1"),
        ({"trace": False}, {"pace": 1}, r"run\.trace = true"),
    ],
)
def test_a_run_without_them_says_why(run_keys, options, words, tmp_path):
    result = run(two_plants(rounds=1, **run_keys), out=tmp_path / "run", **options)
    with pytest.raises(InputError, match=words):
        result.slot_times()
    assert main(["export", str(tmp_path / "run"), "--timing", str(tmp_path / "slots.csv")]) == 2
    assert not list(tmp_path.rglob("slot*"))


def test_a_damaged_or_older_folder_says_so(tmp_path):
    run(two_plants(), pace=FAR_TOO_FAST, out=tmp_path)
    stored = tmp_path / "trace" / "slot_times.f64"
    assert stored.stat().st_size == 16 * 160
    stored.write_bytes(stored.read_bytes()[:-8])
    with pytest.raises(InputError, match="cut short"):
        load_run(tmp_path).slot_times()
    stored.unlink()
    newer = {"slot_wall_ns", "late_in_a_row", "host"}
    older = [{k: v for k, v in e.items() if k not in newer} for e in load_run(tmp_path).events()]
    (tmp_path / "events.jsonl").write_text("".join(f"{json.dumps(event)}\n" for event in older))
    with pytest.raises(InputError, match="before slot times were kept"):
        load_run(tmp_path).slot_times()


@pytest.mark.slow
def test_a_killed_run_has_the_times_of_its_finished_rounds(tmp_path):
    with Coordinator(two_plants(rounds=ENDLESS), pace=250, out=tmp_path) as coordinator:
        coordinator.until("round", round=2)
    killed = load_run(tmp_path)
    times = killed.slot_times()
    assert len(times["late"]) == 40 * killed.rounds >= 80
    assert np.diff(times["due_s"][:40]) == pytest.approx(1e-3)
    assert killed.summary["timing"]["on_time_ratio"] == pytest.approx(1 - times["late"].mean())
    assert killed.summary["host"]["cores"] >= 1


def test_late_slots_in_a_row_go_on_through_the_chosen_rounds_and_no_others():
    """At this pace every one of a round's 40 slots is late."""
    cases = {"0-": 160, "1-2": 80, "0,2": 40, "0,2-3": 80}
    expect = [
        {"rounds": rounds, "max_late_in_a_row": longest - short}
        for rounds, longest in cases.items()
        for short in (0, 1)
    ]
    result = run(two_plants(trace=False) | {"expect": expect}, pace=FAR_TOO_FAST)
    verdicts = result.summary["expectations"]
    assert [each["passed"] for each in verdicts] == [True, False] * 4
    assert [each["measured"] for each in verdicts[::2]] == list(cases.values())
    assert "at most 79 late slots in a row; measured 80, ending in round 2" in verdicts[3]["text"]


def test_the_limits_are_held_against_the_slots_own_times():
    scenario = stalling(between_rounds="hold")  # so only round 0 stalls
    scenario["expect"] = [
        {"max_loop_time": "20 ms", "max_late_in_a_row": 11},
        {"max_loop_time": "1 min", "max_late_in_a_row": 100, "rounds": "1-", "plant": "arm"},
    ]
    result = run(scenario, pace=1)
    times, verdicts = result.slot_times(), result.summary["expectations"]
    loops_s, late = times["ended_s"] - times["began_s"], times["late"]
    assert [each["passed"] for each in verdicts] == [False, False, True, True]
    assert [each["measured"] for each in verdicts] == pytest.approx(
        [longest_run(late), loops_s.max(), longest_run(late[50:]), loops_s[50:].max()]
    )
    assert not result.passed


@pytest.mark.parametrize(("engine", "passed"), [("local", [False, False]), ("zmq", [False, True])])
def test_a_limit_that_was_not_measured_does_not_pass(engine, passed):
    limits = {"max_late_in_a_row": 10**6, "max_loop_time": "1 min"}
    verdicts = run(two_plants() | {"expect": [limits]}, engine=engine).summary["expectations"]
    assert [each["passed"] for each in verdicts] == passed
    assert "add --pace" in verdicts[0]["text"]


@pytest.mark.parametrize("limit", [{"max_loop_time": 5}, {"max_late_in_a_row": -1}])
def test_a_limit_that_makes_no_sense_is_refused(limit):
    with pytest.raises(InputError, match=f"expect.1.{next(iter(limit))}"):
        Scenario(**two_plants(), expect=[limit])
