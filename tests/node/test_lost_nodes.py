"""Real signals to real processes."""

import fcntl
import os
import resource
import signal
import subprocess

import numpy as np
import pytest
from processes import ENDLESS, WNCS, Coordinator, all_end_within, pid_of, slow, two_plants
from real_plants import LINEAR

from wncs.emulator import RunError, load_run, run


def run_and_signal(scenario, role, number, after_round=1, then=lambda: None, **options):
    """Signal a node of `belt` once that round has ended."""
    events = []

    def on_event(event):
        events.append(event)
        if event["event"] == "round" and event["round"] == after_round:
            os.kill(pid_of(events, role, "belt"), number)
            then()

    try:
        return run(scenario, on_event=on_event, **options)
    finally:
        assert all_end_within([e["pid"] for e in events if e["event"] == "node_joined"], 0)


def assert_whole_rounds(folder, scenario):
    result = load_run(folder)
    assert result.rounds >= 1
    expected = run(scenario | {"run": scenario["run"] | {"rounds": result.rounds}}, engine="local")
    assert result.digest == expected.digest
    assert result.summary["plants"] == expected.summary["plants"]
    np.testing.assert_array_equal(result.signal("x"), expected.signal("x"))
    return result


@pytest.mark.parametrize(
    ("engine", "role", "number"),
    [
        ("zmq", "actuator", signal.SIGKILL),
        slow("zmq", "plant", signal.SIGSTOP),
        slow("shm", "plant", signal.SIGKILL),
        ("shm", "actuator", signal.SIGSTOP),
    ],
)
def test_the_other_plants_carry_on(engine, role, number, tmp_path):
    gate, asked = tmp_path / "gate", []

    def select_all(candidates, budget_w):
        """On shm the nodes do not wait for the coordinator, so round 2 waits for the signal."""
        asked.append(None)
        if len(asked) == 3:
            with gate.open() as file:
                fcntl.flock(file, fcntl.LOCK_SH)
        return [candidate.name for candidate in candidates]

    scenario = two_plants(rounds=6, node_timeout="0.5 s", between_rounds="hold")
    scenario["controller"] = {"selection": select_all}
    with gate.open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        result = run_and_signal(scenario, role, number, 0, lock.close, engine=engine)
    assert (result.status, result.rounds) == ("degraded", 6)
    assert result.plant("arm")["remote_rounds"] == 6
    played = result.plant("belt")["remote_rounds"]
    assert played in ((1,) if engine == "zmq" else (1, 2))
    assert list(result.trace("belt").mode) == ["remote"] * played + ["offline"] * (6 - played)
    assert not result.trace("belt").r[played:].any()
    [lost] = result.events("node_lost")
    assert (lost["role"], lost["plants"]) == (role, ["belt"])
    assert ("SIGKILL" if number == signal.SIGKILL else "silent") in lost["cause"]


@pytest.mark.slow
def test_a_round_that_is_given_up_half_way_is_played_again_from_its_start():
    """With manual gains, a plant's trace does not depend on the other plants."""
    scenario = two_plants(rounds=2, symbols=4000, between_rounds="hold", node_timeout="0.3 s")
    scenario["controller"] = {"design": "manual"}
    scenario["header"] = {"link": "ideal"}
    for plant in scenario["plants"]:
        plant |= {"k": -0.5, "g": 150, "self_control": "hold"}
    events, killed = [], []

    def on_event(event):
        events.append(event)
        if event["event"] == "progress" and 500 < event["symbol"] < 3500 and not killed:
            killed.append(os.kill(pid_of(events, "actuator", "belt"), signal.SIGKILL))

    result = run(scenario, pace=25, on_event=on_event)  # paced, so that a round outlasts a beat
    assert result.status == "degraded"
    np.testing.assert_array_equal(
        result.trace("arm").x, run(scenario, engine="local").trace("arm").x
    )


@pytest.mark.parametrize("engine", ["zmq", slow("shm")])
def test_a_restarted_node_rejoins(engine, tmp_path):
    with Coordinator(two_plants(rounds=ENDLESS), out=tmp_path, engine=engine) as coordinator:
        coordinator.until("round")
        os.kill(pid_of(coordinator.events, "plant", "belt"), signal.SIGKILL)
        advice = coordinator.until("notice")["text"].partition("with: wncs ")[2].split()
        with subprocess.Popen([*WNCS, *advice], stderr=subprocess.PIPE, text=True) as node:
            coordinator.until("plant_round", plant="belt", mode="offline")
            coordinator.until("plant_round", plant="belt", mode="remote")
            coordinator.process.send_signal(signal.SIGINT)
            assert coordinator.finish()[0] == 130
            assert "interrupted" in node.communicate(timeout=10)[1]
    nodes = load_run(tmp_path).summary["nodes"]
    assert len(nodes) == 6
    assert node.pid in [each["pid"] for each in nodes]


@pytest.mark.slow
@pytest.mark.parametrize(("role", "resumed"), [("actuator", 10), ("plant", 0)])
def test_a_controllers_memory_is_reset_only_with_its_plant(role, resumed, tmp_path):
    """At its reference, all of a PI controller's u comes from its integral."""
    scenario = two_plants(rounds=ENDLESS, symbols=200, between_rounds="hold", sample_time="10 ms")
    scenario["plants"][1] |= {"a": 0.9, "b": 0.1, "c": 1, "control": {"ki": 5}, "reference": 10}
    scenario["controller"] = {"power": "60 dBm"}  # so that the noise on u is small in every round
    with Coordinator(scenario, out=tmp_path) as coordinator:
        coordinator.until("round")
        os.kill(pid_of(coordinator.events, role, "belt"), signal.SIGKILL)
        advice = coordinator.until("notice")["text"].partition("with: wncs ")[2].split()
        with subprocess.Popen([*WNCS, *advice], stderr=subprocess.DEVNULL):
            coordinator.until("plant_round", plant="belt", mode="offline")
            back = coordinator.until("plant_round", plant="belt", mode="remote")["round"]
            coordinator.until("round")
            coordinator.process.send_signal(signal.SIGINT)
            coordinator.finish()
    trace = load_run(tmp_path).trace("belt")
    assert (trace.x[back, 0], trace.u[back, 0]) == pytest.approx((resumed, resumed), abs=1)


@pytest.mark.slow
def test_a_frozen_node_rejoins_by_itself_when_it_thaws():
    with Coordinator(two_plants(rounds=ENDLESS, node_timeout="0.5 s")) as coordinator:
        coordinator.until("round")
        os.kill(pid := pid_of(coordinator.events, "actuator", "belt"), signal.SIGSTOP)
        coordinator.until("plant_round", plant="belt", mode="offline")
        os.kill(pid, signal.SIGCONT)
        assert coordinator.until("node_joined")["pid"] == pid
        coordinator.until("plant_round", plant="belt", mode="remote")


@pytest.mark.parametrize(
    ("engine", "role", "number", "on_loss"),
    [
        ("zmq", "controller", signal.SIGKILL, "continue"),
        ("zmq", "channel", signal.SIGSTOP, "continue"),
        ("shm", "channel", signal.SIGKILL, "continue"),
        ("zmq", "actuator", signal.SIGTERM, "fail"),
    ],
)
def test_a_fatal_loss_names_the_node_and_keeps_the_rounds(engine, role, number, on_loss, tmp_path):
    scenario = two_plants(rounds=ENDLESS, node_timeout="0.5 s", on_node_loss=on_loss)
    with pytest.raises(RunError, match=f"the {role}.* was lost") as raised:
        run_and_signal(scenario, role, number, engine=engine, out=tmp_path)
    assert assert_whole_rounds(tmp_path, scenario).summary == raised.value.result.summary


@pytest.mark.parametrize(
    ("engine", "number"),
    [
        ("zmq", signal.SIGKILL),
        ("zmq", signal.SIGTERM),
        ("shm", signal.SIGINT),
        slow("zmq", signal.SIGINT),
        slow("shm", signal.SIGKILL),
        slow("shm", signal.SIGTERM),
    ],
)
def test_nothing_outlives_the_coordinator(engine, number, tmp_path):
    scenario = two_plants(rounds=ENDLESS, symbols=400)
    with Coordinator(scenario, out=tmp_path, engine=engine) as coordinator:
        coordinator.until("round")
        family = coordinator.family()
        coordinator.process.send_signal(number)
        assert coordinator.finish(5) == (-number if number == signal.SIGKILL else 130, "")
        assert len(family) == 8
        assert all_end_within(family, 5)
    status = assert_whole_rounds(tmp_path, scenario).status
    assert status == ("failed" if number == signal.SIGKILL else "interrupted")


@pytest.mark.slow
def test_a_joined_node_exits_when_the_coordinator_is_killed():
    options = {"listen": "127.0.0.1:0", "external": ["plant:arm"]}
    with Coordinator(two_plants(rounds=ENDLESS), **options) as coordinator:
        command = [*WNCS, "node", "plant", "--join", coordinator.until("waiting")["address"]]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as node:
            coordinator.until("round")
            coordinator.process.kill()
            assert "vanished" in node.communicate(timeout=5)[1]
            assert node.returncode == 3


@pytest.mark.slow
def test_a_death_during_joining_ends_the_run(tmp_path):
    options = {"listen": "127.0.0.1:0", "external": ["plant:arm"], "out": tmp_path}
    with Coordinator(two_plants(), **options) as coordinator:
        joined = coordinator.until("node_joined", role="actuator")
        family = coordinator.family()
        os.kill(joined["pid"], signal.SIGKILL)
        assert "while nodes were joining" in coordinator.finish(5)[1]
        assert all_end_within(family, 1)
    assert (load_run(tmp_path).status, load_run(tmp_path).rounds) == ("failed", 0)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["zmq", "local"])
def test_a_full_disk_keeps_the_finished_rounds(engine, tmp_path):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))

    scenario = two_plants(rounds=ENDLESS, symbols=300)
    run(two_plants(), engine="local")  # so that the compiler's cache is written beforehand
    with Coordinator(scenario, limit_files, out=tmp_path, engine=engine) as coordinator:
        assert "cannot be written (File too large)" in coordinator.finish()[1]
    assert assert_whole_rounds(tmp_path, scenario).status == "failed"


@pytest.mark.slow
def test_a_plant_that_hangs_in_its_own_code_is_found(tmp_path):
    code = tmp_path / "slow.py"
    code.write_text(
        "import threading\n"
        "def dynamics(x, u):\n"
        "    if x[0] == 7:\n"
        "        threading.Event().wait()\n"
        "    return 1.5 * x + u\n"
    )
    scenario = two_plants(node_timeout="0.2 s")
    scenario["plants"][1] |= {"a": 1.5, "b": 1, "dynamics": f"{code}:dynamics", "initial_state": 7}
    result = run(scenario)
    assert "hung" in result.events("node_lost", plants=["belt"])[0]["cause"]
    assert result.plant("arm")["remote_rounds"] == 4


@pytest.mark.slow
def test_a_joined_node_waits_for_a_coordinator_that_is_only_busy():
    nodes = []

    def on_event(event):
        if event["event"] == "waiting" and not nodes:
            nodes.append(
                subprocess.Popen([*WNCS, "node", "controller", "--join", event["address"]])
            )
        if event["event"] == "round" and event["round"] == 1:
            with pytest.raises(subprocess.TimeoutExpired):  # this holds the coordinator up
                nodes[0].wait(2.5)

    scenario = two_plants(node_timeout="1 s")
    result = run(scenario, listen="127.0.0.1:0", external="controller", on_event=on_event)
    assert nodes[0].wait(5) == 0
    assert result.digest == run(scenario, engine="local").digest


def test_a_replayed_round_does_not_ask_a_selection_policy_twice():
    turns = []

    def take_turns(candidates, budget_w):
        turns.append(None)
        return ["arm"] if len(turns) % 2 else ["belt"]

    scenario = two_plants(rounds=6, node_timeout="0.5 s") | {
        "controller": {"selection": take_turns}
    }
    result = run_and_signal(scenario, "plant", signal.SIGSTOP)
    assert list(result.trace("arm").mode) == ["remote", "self-control"] * 3


@pytest.mark.slow
def test_a_plug_ins_error_keeps_the_earlier_rounds_of_a_paced_batch():
    def law(x, k):
        if abs(x[0]) > 1:
            raise ValueError("out of range")
        return k[0] * x[0]

    scenario, results = two_plants(rounds=200), []
    scenario["plants"][0]["law"] = law
    for options in ({"engine": "local"}, {"engine": "shm", "pace": 1}):
        with pytest.raises(RunError, match="out of range") as raised:
            run(scenario, **options)
        results.append((raised.value.result.rounds, raised.value.result.digest))
    assert results[0] == results[1]
    assert results[0][0] > 0


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["zmq", "shm"])
@pytest.mark.parametrize("lost", ["pid", "basic"])
def test_a_loop_and_a_basic_plant_each_outlive_the_other(engine, lost):
    """Only one of the two groups has outputs. With manual gains, the two are independent."""
    plants = [p | {"name": "belt" if p["name"] == lost else "arm"} for p in (LINEAR[1], LINEAR[4])]
    scenario = {
        "run": {"rounds": 8, "symbols": 200, "sample_time": "1 ms", "between_rounds": "hold"}
        | {"node_timeout": "2 s"},
        "controller": {"design": "manual"},
        "header": {"link": "ideal"},
        "plants": plants,
    }
    result = run_and_signal(scenario, "plant", signal.SIGKILL, 0, engine=engine, pace=1)
    assert (result.status, result.trace("belt").mode[-1]) == ("degraded", "offline")
    kept, whole = result.trace("arm"), run(scenario, engine="local").trace("arm")
    for name in "xyvu":
        np.testing.assert_array_equal(getattr(kept, name), getattr(whole, name), name)
