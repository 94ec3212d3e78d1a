"""`wncs host` and the host's facts. Nothing here depends on the host's being fast."""

import json
import os
import platform
import tempfile

import numpy as np
import psutil
import pytest
from processes import two_plants

from wncs.emulator import Scenario, run
from wncs.emulator.checks.host import check
from wncs.emulator.checks.host.advice import Findings, advice
from wncs.emulator.checks.host.bare_loop import play_bare_loop
from wncs.emulator.checks.host.trials import Trial, Trials
from wncs.emulator.cli import main
from wncs.emulator.timing.host_facts import HostFacts

TOO_FAST = ["--engine", "zmq", "--set", "run.symbol_time=100 ns"]


@pytest.fixture
def host(monkeypatch, capsys, tmp_path):
    """Runs the command with short trials, and checks that it leaves no file."""
    for name in ("_SCENARIO_S", "_BARE_S", "_SEARCH_STEP_S"):
        monkeypatch.setattr(check, name, 0.02)
    monkeypatch.setattr(check, "_MOST_SEARCH_STEPS", 1)
    (folder := tmp_path / "empty").mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr(tempfile, "tempdir", str(folder))

    def host(*arguments):
        status = main(["host", *map(str, arguments)])
        assert not list(folder.iterdir())
        return status, capsys.readouterr()

    return host


def test_the_summary_has_the_hosts_facts():
    facts = run(two_plants(), engine="local").summary["host"]
    assert list(facts) == ["processor", "cores", "kernel", "cpu_quota", "governor", "load"]
    assert facts["cores"] == len(psutil.Process().cpu_affinity())
    assert facts["kernel"].endswith(platform.release()) and facts["processor"]


def test_a_slot_that_no_host_holds_fails_with_advice(host):
    status, printed = host(*TOO_FAST, "--json")
    report = json.loads(printed.out)
    assert (status, report["holds"], report["scenario"]["on_time_ratio"]) == (1, False, 0)
    assert report["sample_time_s"] == report["bare_loop"]["sample_time_s"] == pytest.approx(1e-7)
    assert "try --engine shm" in report["advice"][0]
    [other] = report["other_sample_times"]
    assert other["sample_time_s"] >= 2e-6 * report["scenario"]["median_loop_us"]
    assert report["shortest_sample_time_s"] == (other["sample_time_s"] if other["holds"] else None)


def test_the_scenarios_own_limits_decide(host, tmp_path):
    """Its cost limit is not about timing, and its late fault could not fire in a short run."""
    tables = two_plants(rounds=10**6, max_late_ratio=1) | {"expect": [{"max_cost": 1e-9}]}
    faults = [{"kind": "drop", "rounds": 999_999}, {"kind": "drop", "probability": 0.1}]
    Scenario(**tables, faults=faults).save(path := tmp_path / "cell.toml")
    status, printed = host(path, *TOO_FAST)
    assert status == 0 and "This host holds" in printed.out and "to change" not in printed.out
    status, printed = host(path, *TOO_FAST, "--set", "expect.1.max_late_in_a_row=3")
    assert status == 1 and "does not hold" in printed.out and "3 late slots in a row" in printed.out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--engine", "local"], "never paced"),
        (["--engine", "smh"], "shm"),
        (["--set", "plants=[{external=true, a=1.2, b=1}]"], "set external = false"),
        (["nowhere.toml"], "nowhere.toml"),
    ],
)
def test_what_it_cannot_measure_is_refused(host, arguments, words):
    status, printed = host(*arguments)
    assert status == 2 and words in printed.err


def test_another_sample_time_is_played_with_the_ticks_that_it_would_have():
    ticks = []

    def watch(events):
        ticks.extend(event.tick for event in events if hasattr(event, "tick"))

    trial = Trials(Scenario(**two_plants(symbols=5)), "zmq", watch).play(20, 1e-4)
    resampled = run(two_plants(rounds=2, symbols=5, sample_time="80 us"), engine="local")
    assert (trial.sample_time_s, trial.slots) == (pytest.approx(80e-6), 10)
    assert ticks[-2:] == [event["tick"] for event in resampled.events("round")]


@pytest.mark.parametrize("is_pair", [False, True])
def test_the_bare_loop_is_never_early_and_leaves_nothing_behind(is_pair):
    cores, children = os.sched_getaffinity(0), psutil.Process().children()
    if is_pair and len(cores) < 2:
        pytest.skip("this needs two cores")
    due_ns = [0, 4000, 8000, 3_000_000, 3_004_000]
    assert (np.array(play_bare_loop(due_ns, is_pair)) > due_ns).all()
    assert (os.sched_getaffinity(0), psutil.Process().children()) == (cores, children)


@pytest.mark.parametrize(
    ("least", "own", "edge", "shortest"),
    [
        (0.2, 1, 1, 1),
        (0.2, 1, 2, 2),
        (0.2, 1, 7, 10),
        (0.2, 1, 150, 200),
        (30, 1, 40, 50),
        (30, 2500, 40, 50),
        (30, 2500, 300, 500),
        (30, 2500, 2400, 2500),
        (0.2, 1, 10**6, None),
    ],
)
def test_the_search_finds_the_first_step_beyond_the_edge(least, own, edge, shortest):
    def play(symbols):
        return Trial(symbols, 1, 1.0, 0, holds=symbols >= edge)

    trials = [play(own), *check.search(play, least, own, own >= edge)]
    assert min((each.sample_time_s for each in trials if each.holds), default=None) == shortest
    assert len({each.sample_time_s for each in trials}) == len(trials) <= 5


GOOD_HOST = {"cores": 4, "governor": "performance", "load": 0.3}
HOLDS, FAILS = Trial(4e-6, 1, 0.99, 1, True), Trial(4e-6, 1, 0.2, 1, False)
NO_CAUSE = Findings(
    HostFacts(**GOOD_HOST), "shm", True, 4e-6, HOLDS, FAILS, 1e-6, 4e-4, 7e-4, shortest_s=None
)


@pytest.mark.parametrize(
    ("found", "facts", "words"),
    [
        ({}, {}, None),
        ({"own": HOLDS, "bare": FAILS}, {"load": 9}, None),
        ({"loop_s": 3e-6}, {}, "fewer or simpler plants"),
        ({"loop_s": 3e-5, "engine": "zmq"}, {}, "--engine shm"),
        ({"loop_s": 3e-5, "engine": "zmq", "may_use_shm": False}, {}, "fewer or simpler plants"),
        ({"handshake_s": 9e-4}, {}, "raise run.symbols"),
        ({"bare": FAILS}, {}, "even the bare loop"),
        ({"shortest_s": 2e-5}, {}, '"20 us", or slow the run with --pace 5'),
        ({}, {"cores": 1}, "only one core"),
        ({}, {"cpu_quota": 1.5}, "quota of 1.5"),
        ({}, {"cpu_quota": 3}, None),
        ({}, {"load": 3.5}, "stop other programs"),
        ({}, {"governor": "powersave"}, '"powersave"'),
    ],
)
def test_each_piece_of_advice_is_given_for_its_own_cause_alone(found, facts, words):
    given = list(advice(NO_CAUSE._replace(host=HostFacts(**GOOD_HOST | facts), **found)))
    assert [words in text for text in given] == [True] * bool(words)
