"""What the page is given, against what `load_run` reads from the same folder."""

import json
import re
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from wncs.emulator import InputError, Scenario, run
from wncs.emulator.cli import main
from wncs.emulator.results.event_lines import typed_event
from wncs.emulator.results.events import NodeJoined, NodeLost
from wncs.emulator.results.judge.history import Outcome
from wncs.emulator.watch.activity import Activity
from wncs.emulator.watch.charts import Moment
from wncs.emulator.watch.faults import Add, StrengthError
from wncs.emulator.watch.watched_run import WatchedRun

ROUNDS, SYMBOLS = 6, 300
CART = {"name": "cart", "a": [[1, 0.1], [0, 1]], "b": [0, 0.1]}
FAULTS = [
    {"name": "deaf", "kind": "drop", "target": "header", "plant": "arm", "rounds": 2},
    {"name": "static", "kind": "corrupt", "target": "header", "rounds": "4-", "attempts": 0},
    {"name": "loss", "kind": "drop", "target": "payload", "plant": "cart", "symbols": "7-9"},
]


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    keys = {"rounds": ROUNDS, "symbols": SYMBOLS}
    scenario = {"run": keys, "plants": [{"name": "arm"}, CART], "faults": FAULTS}
    return run(scenario, engine="local", out=tmp_path_factory.mktemp("run"))


@pytest.fixture
def watch():
    opened = []

    def read_all(folder):
        opened.append(watched := WatchedRun(folder))
        watched.read_on()
        while watched.events.is_behind:
            watched.read_on()
        return watched

    yield read_all
    for watched in opened:
        watched.events.close()


def copy_until(result, folder, rounds):
    """The folder as it was after so many rounds, but for the trace. Returns the other events."""
    shutil.copytree(result.folder, folder, dirs_exist_ok=True)
    events = (folder / "events.jsonl").read_bytes()
    end = events.index(b"\n", events.index(b'"event":"round","round":%d' % (rounds - 1))) + 1
    (folder / "events.jsonl").write_bytes(events[:end])
    return events[end:]


def test_the_figures_are_those_of_the_run(result, watch):
    state = watch(result.folder).state([0], 100)
    for index, name in enumerate(result.plant_names):
        assert state["plants"][index]["cost"] == result.plant(name)["cost"]
        assert state["plants"][index]["handshake"] == ["NACK", "ACK"]
    fired = {fault["name"]: fault["fired"] for fault in state["faults"]}
    assert fired == {name: len(result.events("fault", fault=name)) for name in fired}
    assert fired["loss"] == 3 * ROUNDS
    rounds = state["charts"]["plants"][0]["rounds"]
    assert [each["outcome"] for each in rounds] == [0, 0, 4, 0, 0, 0]
    costs = [event["cost"] for event in result.events("plant_round", plant="arm")]
    assert [each["cost"] for each in rounds] == costs
    assert [each["trip_symbol"] for each in rounds if each["tripped"]] == [
        event["symbol"] for event in result.events("trip", plant="arm")
    ]
    assert [(line["round"], line["text"]) for line in state["log"][::-1] if "arm:" in line["text"]][
        :3
    ] == [
        (2, "arm: not under remote control"),
        (2, "arm: tripped"),
        (3, "arm: under remote control again"),
    ]


@pytest.mark.parametrize("rounds", [1, 5, 100])
def test_a_chart_has_the_bounds_of_every_stretch(result, watch, rounds):
    charts = watch(result.folder).state([0, 1], rounds)["charts"]
    assert charts["span"] == [max(0, ROUNDS - rounds), ROUNDS]
    for index, name in enumerate(result.plant_names):
        signal = charts["plants"][index]["signal"]
        x = result.trace(name).x.reshape(ROUNDS * SYMBOLS, -1)
        bins = [
            x[at : at + signal["step"]] for at in range(signal["start"], len(x), signal["step"])
        ]
        assert np.array_equal(np.transpose(signal["low"]), [each.min(0) for each in bins])
        assert np.array_equal(np.transpose(signal["high"]), [each.max(0) for each in bins])


def test_it_follows_files_that_end_anywhere(result, watch, tmp_path):
    rest = copy_until(result, tmp_path, 3)
    with (tmp_path / "trace/x.f64").open("r+b") as trace:
        trace.truncate(8 * 3 * (3 * SYMBOLS + 50) + 13)
    watched = watch(tmp_path)
    state = watched.state([0], 1)
    assert (state["rounds"], state["ending"]) == (3, None)
    assert state["charts"]["plants"][0]["signal"]["low"][0][-1] == result.trace("arm").x[3, 49]
    faults = [(each["name"], each["next_round"], each["can_lift"]) for each in state["faults"]]
    assert faults == [("loss", 3, True), ("static", 4, True), ("deaf", None, False)]

    shutil.copy(result.folder / "trace/x.f64", tmp_path / "trace")
    with (tmp_path / "events.jsonl").open("ab", buffering=0) as events:
        for start in range(0, len(rest), 97):
            events.write(rest[start : start + 97])
            watched.read_on()
    assert watched.state([1], 4) == watch(result.folder).state([1], 4)


@pytest.mark.parametrize("between", ["reset", "hold", "evolve"])
def test_a_plant_with_outputs_shows_them_with_its_reference(watch, tmp_path, between):
    steps = [["0 us", 0], ["40 us", 1], ["400 us", 2], ["2 ms", 3]]
    plants = [{"name": "arm"}, CART | {"c": [[1, 0]], "reference": steps}]
    keys = {"rounds": 4, "symbols": 40, "between_rounds": between}
    result = run({"run": keys, "plants": plants}, engine="local", out=tmp_path)
    arm, cart = watch(tmp_path).state([0, 1], 3)["charts"]["plants"].values()
    assert (arm["signal"]["name"], arm["reference"]) == ("x", [])
    assert cart["signal"]["low"] == [result.trace("cart").y[1:].ravel().tolist()]
    shown = np.full((160, 1), np.nan)
    for position, value in cart["reference"]:
        shown[position:] = value
    assert np.array_equal(shown[40:], np.vstack([result.reference("cart", n) for n in (1, 2, 3)]))


def test_memory_does_not_follow_the_length_of_the_run(result, watch, tmp_path):
    rest = copy_until(result, tmp_path, ROUNDS - 1).splitlines()
    last_round = [event for event in map(json.loads, rest) if "round" in event]
    watched, sizes = watch(tmp_path), []
    tracemalloc.start()
    try:
        for number in range(ROUNDS - 1, 500):
            for event in last_round:
                watched.history.add(typed_event(json.dumps(event | {"round": number}).encode()))
            sizes += [tracemalloc.get_traced_memory()[0]] * (number in (299, 499))
    finally:
        tracemalloc.stop()
    assert watched.history.rounds == 500 and sizes[1] - sizes[0] < 10_000


def test_a_local_run_takes_no_faults(result, watch):
    with pytest.raises(InputError, match="use --engine zmq or shm"):
        watch(result.folder).change_faults(Add("jam", "arm", "link", "0 dBm"))


@pytest.mark.parametrize(
    ("kind", "typed", "text"),
    [
        ("drop", "50", "50 is over 1; write 50% or 0.5"),
        ("drop", "150%", "out of range"),
        ("drop", "0%", "changes nothing; write such as 50%"),
        ("drop", " ", "the field is empty"),
        ("drop", "true", "not a number"),
        ("jam", "10", 'has no unit; write "10 dBm"'),
        ("jam", "[1, 2]", "not a number"),
        ("fade", "-40 dB", "cannot be negative"),
        ("fade", "0 dB", "changes nothing"),
        ("fade", "0", "changes nothing"),
    ],
)
def test_a_bad_strength_is_refused_as_it_was_typed(kind, typed, text):
    with pytest.raises(StrengthError, match=text):
        Add(kind, "arm", "link", typed).injection()


@pytest.mark.parametrize("typed", ["1", "0.5", "0,5", "50 %", "100%"])
def test_a_good_strength_is_passed_on(typed):
    assert Add("drop", "arm", "link", typed).injection()["fields"]["probability"] == typed


def test_a_frozen_page_gets_rounds_that_the_history_has_let_go(watch, tmp_path):
    scenario = {"run": {"rounds": 150, "symbols": 4}, "plants": [{}, {}]}
    long = run(scenario, engine="local", out=tmp_path / "long")
    rest = copy_until(long, tmp_path / "live", 10)
    watched = watch(tmp_path / "live")
    then = watched.state([0, 1], 5)["charts"]
    moment = Moment(10, then["end"])
    watched.charts.data([0], 5, moment)
    for line in rest.splitlines(keepends=True):
        with (tmp_path / "live/events.jsonl").open("ab") as events:
            events.write(line)
        watched.read_on()
        watched.charts.data([], 1)  # as another tab does
    assert watched.history.recent[0].number > 10
    assert watched.charts.data([0, 1], 5, moment) == then


@pytest.mark.parametrize(
    ("silent_s", "round_s", "is_visible", "activity"),
    [
        (2, 0.1, True, Activity.LIVE),
        (10, 0.1, True, Activity.OVERDUE),
        (10, 0.1, False, Activity.SILENT),
        (100, 60, True, Activity.LIVE),
        (200, 60, True, Activity.OVERDUE),
    ],
)
def test_records_are_overdue_only_after_longer_than_a_round(
    result, watch, tmp_path, silent_s, round_s, is_visible, activity
):
    copy_until(result, tmp_path, 3)
    path = tmp_path / "events.jsonl"
    path.write_text(re.sub(r'(?<="payload_wall_s":)[^,}]+', str(round_s), path.read_text()))
    watched = watch(tmp_path)
    watched.events.silent_s = silent_s
    with path.open("ab" if is_visible else "rb"):
        assert watched.state([], 1)["activity"] == activity


def test_a_lost_node_takes_its_plants_offline_before_the_round_ends(result, watch, tmp_path):
    copy_until(result, tmp_path, 2)
    watched = watch(tmp_path)
    watched.history.add(NodeLost("actuator", ["cart"], 2, cause="it was killed"))
    assert watched.state([], 1)["outcomes"] == [Outcome.CODING_FREE, Outcome.OFFLINE]
    watched.history.add(NodeJoined("actuator", ["cart"], 2, host="lab", pid=1))
    assert Outcome.OFFLINE not in watched.state([], 1)["outcomes"]


@pytest.mark.parametrize(
    ("reference", "is_jammed"),
    [(0, False), (0, True), ([["0 s", 0], ["1 s", 5]], False), ([["0 s", 0], ["1 s", 1]], True)],
)
def test_a_plant_with_a_reference_is_judged_before_its_run_ends(
    watch, tmp_path, reference, is_jammed
):
    jam = {"kind": "jam", "target": "payload", "power": "0 dBm", "rounds": "12-"}
    keys = {"run.rounds": 60, "plants.pendulum.reference": reference, "faults": [jam] * is_jammed}
    scenario = Scenario.load(Path(__file__).parents[2] / "examples/live.toml").with_values(keys)
    whole = run(scenario, engine="local", out=tmp_path / "whole")
    for rounds in (3, 10, 18):
        copy_until(whole, tmp_path / "live", rounds)
        state = watch(tmp_path / "live").state([], 1)
        assert state["troubled"] == [0] * (is_jammed and rounds > 12), state["plants"]
        assert not state["plants"][0]["trips"]


def test_damaged_events_are_named(result, watch, tmp_path):
    copy_until(result, tmp_path, 1)
    with (tmp_path / "events.jsonl").open("a") as events:
        events.write("no event\n")
    with pytest.raises(InputError, match=r"events\.jsonl is damaged"):
        watch(tmp_path)


def test_the_command_refuses_what_is_not_a_run_under_way(result, tmp_path, capsys):
    for folder, cause in (
        (tmp_path / "lost", "is not a folder"),
        (tmp_path, "holds no run"),
        (result.folder, f"has ended; see it with `wncs report {result.folder}`"),
    ):
        assert main(["watch", str(folder)]) == 2
        assert cause in capsys.readouterr().err
