"""A paced `shm` run that has no core to spare records its rounds late, and loses none by it."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
from processes import ENDLESS, WNCS, Coordinator, all_end_within, pid_of, two_plants

from wncs.emulator import load_run, run
from wncs.emulator.results.journal import ask_for_records
from wncs.emulator.results.result import read_run
from wncs.emulator.transport.connection import CoordinatorAddress, inject

CORES = sorted(os.sched_getaffinity(0))[-2:]
HEADERS = "trace/headers.jsonl"
PACED = {"engine": "shm", "pace": 10, "pack": True, "cores": CORES}
DROP = {"kind": "drop", "target": "payload", "probability": 0.1}

# The terminal's kind of watcher, which unlike `on_event` does not make the run record at once.
WATCHED_RUN = """
import json, os, sys
from wncs.emulator import RunError
from wncs.emulator.api.runs import run_watched
from wncs.emulator.coordinator import network_run, round_scheduler
from wncs.emulator.results import journal
from wncs.emulator.results.recorder import watcher_for
scenario, options = json.loads(sys.argv[1])
os.sched_setaffinity(0, options["cores"])
{patch}
try:
    run_watched(scenario, watcher_for(lambda e: print(json.dumps(e), flush=True)), **options)
except KeyboardInterrupt:
    sys.exit(130)
except RunError as error:
    sys.exit(str(error))
"""
# As on a host with a core for each node. Slow slots let the nodes sleep, so they can share two.
AS_IF_EACH_HAD_A_CORE = """
place = network_run.place
def each_alone(*arguments):
    placed = place(*arguments)
    return placed._replace(processes=[each._replace(alone=True) for each in placed.processes])
network_run.place, round_scheduler.SHORTEST_SLEEPING_SLOT_NS = each_alone, 1e18
"""


class Unobserved(Coordinator):
    def __init__(self, scenario, folder, patch="", preexec_fn=None, **options):
        given = json.dumps([scenario, PACED | {"out": str(folder)} | options])
        self.process = subprocess.Popen(
            [sys.executable, "-c", WATCHED_RUN.format(patch=patch), given],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=preexec_fn,
        )
        self.events = []

    def until_played(self, rounds):
        if not any(event["event"] == "round" for event in self.events):
            self.until("round")  # the first is recorded at once
        while (played := self.until("progress")["round"]) < rounds:
            pass
        return played

    def kill(self, whole_family=True):
        family = self.family()
        for pid in family if whole_family else family[:1]:
            os.kill(pid, signal.SIGKILL)
        assert all_end_within(family, 10)


def replayed(result):
    return run(result.scenario.with_values({"run.rounds": result.rounds}), engine="local")


def assert_is_as_replayed(result):
    replay = replayed(result)
    assert result.digest == replay.digest
    assert result.summary["plants"] == replay.summary["plants"]
    assert result.summary["faults"] == replay.summary["faults"]
    assert result.events("fault") == replay.events("fault")
    for name in replay.summary["signals"]:
        assert np.array_equal(result.signal(name), replay.signal(name))


def disturbance(trace):
    x, u = trace.x.ravel(), trace.u.ravel()
    return x[1:] - 1.5 * x[:-1] - u[:-1]


def endless(**keys):
    return two_plants(rounds=ENDLESS, between_rounds="hold", **keys) | {"faults": [DROP]}


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    """The folder of a killed run, and how many rounds it had played at the least."""
    folder = tmp_path_factory.mktemp("killed")
    with Unobserved(endless(), folder) as coordinator:
        played = coordinator.until_played(10)
        coordinator.kill()
    return folder, played


@pytest.fixture
def left(killed, tmp_path):
    return shutil.copytree(killed[0], tmp_path / "left")


@pytest.mark.parametrize("has_folder", [True, False])
@pytest.mark.parametrize("symbols", [40, pytest.param(9000, marks=pytest.mark.slow)])
def test_a_whole_run_is_as_on_local_and_leaves_no_raw_records(tmp_path, has_folder, symbols):
    scenario = two_plants(rounds=6, symbols=symbols) | {"faults": [DROP]}
    result = run(scenario, out=tmp_path if has_folder else None, **PACED | {"pace": 1})
    assert (result.status, result.rounds) == ("completed", 6)
    assert result.summary["timing"]["recording_seconds"] > 0
    assert len(result.slot_times()["late"]) == 6 * symbols
    assert_is_as_replayed(result)
    assert not (tmp_path / "raw").exists()


def test_a_kill_loses_no_round_that_was_played(killed, left):
    assert read_run(left).rounds <= 1
    result = load_run(left)
    assert (result.status, result.rounds >= killed[1]) == ("failed", True)
    assert len(result.slot_times()["late"]) == 40 * result.rounds
    assert_is_as_replayed(result)
    assert not (left / "raw").exists()
    assert load_run(left).summary == result.summary


def test_half_a_record_and_half_a_round_of_events_are_passed_over(killed, left):
    for path in (left / "raw").glob("*.bin"):
        os.truncate(path, path.stat().st_size - 5)
    lines = (left / "events.jsonl").read_bytes().splitlines(keepends=True)
    last = max(at for at, line in enumerate(lines) if json.loads(line)["event"] == "round")
    (left / "events.jsonl").write_bytes(b"".join(lines[:last]) + lines[last][:20])
    result = load_run(left)
    assert result.rounds >= killed[1] - 1
    assert_is_as_replayed(result)


def test_a_folder_that_cannot_be_written_is_read_and_left_as_it_is(killed, left, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # modes do not stop root
    before = {path: path.read_bytes() for path in left.rglob("*") if path.is_file()}
    result = load_run(left)
    assert (result.folder, result.rounds >= killed[1]) == (left, True)
    assert_is_as_replayed(result)
    assert before == {path: path.read_bytes() for path in left.rglob("*") if path.is_file()}


def test_raw_records_that_cannot_be_read_are_named_and_kept(left):
    (left / "raw" / "index.json").write_text("[]")
    result = load_run(left)
    assert result.rounds == 1
    assert "could not be recorded: they are damaged" in result.summary["warnings"][-1]
    assert (left / "raw" / "0.bin").exists()


@pytest.mark.slow
def test_a_run_that_lives_is_not_disturbed_and_records_for_a_live_page(tmp_path):
    with Unobserved(endless(), tmp_path, "journal._RELEASE_BYTES = 1") as coordinator:
        played = coordinator.until_played(10)
        assert load_run(tmp_path).rounds == 1
        ask_for_records(tmp_path)
        coordinator.until("round", round=played)
        played = coordinator.until_played(played + 500)  # the page has gone by then
        coordinator.kill(whole_family=False)
    assert all(json.loads((tmp_path / "raw" / "index.json").read_text())["offsets"])
    assert read_run(tmp_path).rounds < played <= load_run(tmp_path).rounds
    assert_is_as_replayed(load_run(tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_an_injected_fault_acts_from_the_next_round_that_is_played(tmp_path, ending):
    with Unobserved(two_plants(rounds=ENDLESS), tmp_path) as coordinator:
        played = coordinator.until_played(10)
        target = CoordinatorAddress.of(str(tmp_path), None, insecure=False)
        first = inject(target, {"action": "add", "fields": {"kind": "drop"}})["round"]
        later = coordinator.until_played(first + 3)
        assert [event["round"] for event in coordinator.events if event["event"] == "round"] == [0]
        coordinator.process.send_signal(ending)
        coordinator.finish()
    result = load_run(tmp_path)
    assert result.status == ("interrupted" if ending == signal.SIGINT else "failed")
    assert played <= first == result.events("fault")[0]["round"] < later <= result.rounds
    ticks = [event["tick"] for event in result.events("round")]
    assert ticks == [event["tick"] for event in replayed(result).events("round")]
    assert_is_as_replayed(result)


@pytest.mark.slow
def test_a_second_ctrl_c_leaves_the_rest_to_load_run(tmp_path):
    again = """
from wncs.emulator.results.recorder import RoundRecorder
tell = RoundRecorder.tell
def interrupt_too(self, *events):
    tell(self, *events)
    if type(events[0]).__name__ == "Recording":
        os.kill(os.getpid(), 2)
RoundRecorder.tell = interrupt_too
"""
    with Unobserved(endless(), tmp_path, again) as coordinator:
        coordinator.until_played(10)
        coordinator.process.send_signal(signal.SIGINT)
        played = coordinator.until("recording")["rounds"]
        assert "when" in coordinator.until("notice")["text"]
        assert coordinator.finish() == (130, "")
    assert read_run(tmp_path).rounds < played
    result = load_run(tmp_path)
    assert (result.status, result.rounds >= played) == ("interrupted", True)
    assert result.events()[-1]["event"] == "run_ended"
    assert_is_as_replayed(result)


@pytest.mark.slow
def test_the_scenario_of_a_killed_folder_replays_its_lost_slots(tmp_path):
    folder = tmp_path / "killed"
    with Unobserved(endless(late_slots="lost"), folder, pace=0.05) as coordinator:
        coordinator.until_played(3)
        coordinator.kill()
    result = load_run(folder)
    assert result.summary["timing"]["lost_slots"] > 0
    assert replayed(result).digest == result.digest
    words = ["--engine", "local", "--set", f"run.rounds={result.rounds}", "--out", "again"]
    subprocess.run([*WNCS, "run", folder / "scenario.toml", *words], cwd=tmp_path, check=False)
    assert load_run(tmp_path / "again").digest == result.digest


@pytest.mark.slow
def test_the_others_go_on_from_where_they_were_when_a_node_is_lost_and_comes_back(tmp_path):
    scenario = two_plants(rounds=ENDLESS, symbols=5, sample_time="4 ms", between_rounds="hold")
    options = {"pace": 1, "pack": False, "group": 1}
    with Unobserved(scenario, tmp_path, AS_IF_EACH_HAD_A_CORE, **options) as coordinator:
        played = coordinator.until_played(5)
        os.kill(pid_of(coordinator.events, "plant", "belt"), signal.SIGKILL)
        lost = coordinator.until("node_lost")["round"]
        coordinator.until_played(lost + 3)
        with subprocess.Popen([*WNCS, "node", "plant", "--plant", "belt", "--join", tmp_path]):
            back = coordinator.until("node_joined")["round"]
            coordinator.until_played(back + 5)
            assert read_run(tmp_path).rounds == 1
            coordinator.process.send_signal(signal.SIGINT)
            coordinator.finish()
    result = load_run(tmp_path)
    offline = np.flatnonzero(result.trace("belt").mode == "offline")
    assert played <= lost == offline[0] < back <= offline[-1] + 1 < result.rounds
    # The arm gets more power meanwhile, but its state goes on, with the same disturbance.
    assert np.allclose(disturbance(result.trace("arm")), disturbance(replayed(result).trace("arm")))


@pytest.mark.slow
def test_a_full_disk_fails_the_run_and_keeps_its_rounds(tmp_path):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 23, 1 << 23))

    scenario = two_plants(rounds=ENDLESS, symbols=2000)
    with Unobserved(scenario, tmp_path, preexec_fn=limit_files, pace=1) as coordinator:
        status, errors = coordinator.finish()
    assert (status, "cannot be written (File too large)" in errors) == (1, True)
    result = load_run(tmp_path)
    assert (result.status, result.rounds > 50) == ("failed", True)
    assert_is_as_replayed(result)


@pytest.mark.slow
def test_a_run_that_is_short_of_room_records_as_it_goes(tmp_path):
    no_room = "import shutil, types; shutil.disk_usage = lambda _: types.SimpleNamespace(free=0)"
    with Unobserved(endless(), tmp_path, no_room) as coordinator:
        assert coordinator.until("round", round=20)


def test_recovery_goes_on_with_the_headers_after_the_last_whole_round(left, tmp_path):
    raw = shutil.copytree(left / "raw", tmp_path / "raw")
    result = load_run(left)
    scenario = result.scenario.with_values({"run.rounds": result.rounds})
    wanted = (run(scenario, engine="local", out=tmp_path / "r").folder / HEADERS).read_bytes()
    assert (left / HEADERS).read_bytes() == wanted
    # A recovery that is killed leaves the journal, and more headers than rounds.
    shutil.copytree(raw, left / "raw")
    events = left / "events.jsonl"
    events.write_bytes(events.read_bytes().partition(b'{"event":"round","round":5')[0])
    (left / HEADERS).write_bytes(wanted[:-9])
    assert load_run(left).rounds == result.rounds
    assert (left / HEADERS).read_bytes() == wanted
