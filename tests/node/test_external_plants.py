"""A process or a thread of the test's own as the plant, against the same plant as matrices."""

import contextlib
import itertools
import os
import queue
import runpy
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from processes import WNCS, Coordinator, pid_of, slow
from programs import built_in_c

from wncs.emulator import InputError, RunError, Scenario, design, join_as_plant, load_run, run
from wncs.emulator.coordinator.network import Network
from wncs.emulator.results.invariants.violations import violations
from wncs.emulator.scenario import resolve
from wncs.emulator.transport.keys import make_keys

EXAMPLES = Path(__file__).parents[2] / "examples"
CART = {
    "a": [[1, 0.1], [0, 1]],
    "b": [[0.005], [0.1]],
    "initial_state": [1, 0],
    "disturbance_variance": 0,
    "r": 0.01,
}


def scenario_of(plant, *others, **run):
    plants = [{"name": "cart", "external": True} | plant, *others]
    return {"run": {"rounds": 3, "symbols": 20} | run, "plants": plants}


def simulate(link, plant=CART, alter=lambda round, sample, y: y):
    """Returns the rounds that it played."""
    a, b, played = np.array(plant["a"]), np.array(plant["b"]), []
    c = np.atleast_2d(plant.get("c", np.eye(len(a))))
    for round in link.rounds():
        played.append(round)
        if round.resets:
            x = np.array(plant["initial_state"], float)
        for sample in range(round.symbols):
            u = round.exchange(alter(round, sample, c @ x))
            assert isinstance(u, float) == (link.inputs == 1)
            x = a @ x + b @ np.atleast_1d(u)
    return played


@contextlib.contextmanager
def running(scenario, **options):
    """Yields the address, the events so far, and the future of the run."""
    addresses, events = queue.Queue(), []

    def on_event(event):
        events.append(event)
        if event["event"] == "waiting":
            addresses.put(event["address"])

    options = options if "out" in options else options | {"listen": "127.0.0.1:0"}
    with ThreadPoolExecutor(1) as thread:
        future = thread.submit(run, scenario, on_event=on_event, **options)
        future.add_done_callback(lambda _: addresses.put(None))
        yield addresses.get() or future.result(), events, future


def played(scenario, plant=CART, alter=lambda round, sample, y: y, **options):
    with (
        running(scenario, **options) as (address, _, future),
        join_as_plant(address, "cart") as link,
    ):
        rounds = simulate(link, plant, alter)
    return future.result(), rounds


def assert_as_with_matrices(result, name="cart"):
    expected = run(result.scenario.with_values({f"plants.{name}.external": False}), engine="local")
    got, wanted = result.trace(name), expected.trace(name)
    sent = wanted.x if wanted.y is None or got.x.shape == wanted.x.shape else None
    for signal_name in ("v", "u", "status", *(["x"] if sent is not None else ["y"])):
        values = getattr(got, signal_name), getattr(wanted, signal_name)
        np.testing.assert_allclose(*values, rtol=1e-7, atol=1e-9)
    assert np.abs(got.u).max() > 0.1
    for key in ("cost", "predicted_cost", "trips", "saturated_share"):
        assert result.plant(name)[key] == pytest.approx(expected.plant(name)[key])


OUTPUT = CART | {"c": [1, 0], "reference": 0.3, "input_limit": 2, "dead_time": 1}
NOISY = CART | {"c": [1, 0], "measurement_covariance": 1e-4, "sample_time": "12 us"}
TWO_INPUTS = CART | {"b": [[0.1, 0], [0, 0.1]], "control": {"gain": [[2, 0], [0, 3]]}}
SCALAR = {"a": [[1.5]], "b": [[1]], "initial_state": [1], "disturbance_variance": 0}


@pytest.mark.parametrize(
    ("plant", "between_rounds", "group"),
    [
        (OUTPUT, "hold", 2),
        slow(CART, "reset", 1),
        slow(SCALAR, "reset", 1),
        slow(NOISY, "hold", 1),
        slow(NOISY, "evolve", 2),
        slow(TWO_INPUTS, "reset", 1),
    ],
)
def test_it_has_the_trace_of_the_same_plant_as_matrices(plant, between_rounds, group):
    scenario = scenario_of(plant, {"name": "belt"}, between_rounds=between_rounds)
    scenario["faults"] = [{"kind": "stuck", "target": "actuator", "symbols": "4-6"}]
    result, rounds = played(scenario, plant, group=group)
    assert (result.status, result.summary["dropped_messages"]) == ("completed", 0)
    assert [each.resets for each in rounds] == [True, *[between_rounds == "reset"] * 2]
    assert_as_with_matrices(result)
    assert not list(violations(result))


def test_without_a_model_its_control_acts_within_the_power(tmp_path):
    plant = {"control": {"gain": [4, 3]}, "input_limit": 2, "qy": [1, 0.5], "trip_limit": [9, 3]}

    def kick(round, sample, y):
        return y + [0, 5] * np.array(round.number == 1 and sample == 5)

    scenario = scenario_of(plant, between_rounds="hold") | {"controller": {"power": "50 dBm"}}
    result, rounds = played(scenario, alter=kick, out=tmp_path / "run", external="plant:cart")
    trace, cart = result.trace("cart"), result.plant("cart")
    np.testing.assert_allclose(trace.u[0], np.clip(-trace.x[0] @ [4, 3], -2, 2), atol=0.05)
    assert np.max(trace.v**2) == pytest.approx(100)
    [first] = result.events("plant_round", round=0)
    assert first["cost"] == pytest.approx(np.mean(trace.x[0] ** 2 @ [1, 0.5]))
    assert (cart["predicted_cost"], cart["trips"], result.summary["warnings"]) == (None, 1, [])
    assert resolve(load_run(tmp_path / "run").scenario) == resolve(result.scenario)
    assert [(each.is_stopped, each.resets) for each in rounds] == [(0, 1), (1, 0), (0, 1)]


def test_once_it_has_tripped_it_is_given_its_operating_input():
    plant = {"a": 0.9 * np.eye(2), "b": np.eye(2), "operating_state": [1, 1], "trip_limit": 5}
    scenario = scenario_of(plant | {"operating_input": [3, -2]}, rounds=1)
    with running(scenario) as (address, _, future), join_as_plant(address, "cart") as link:
        for round in link.rounds():
            actions = [round.exchange([2 if t < 4 else 9, 0]) for t in range(round.symbols)]
    assert future.result().plant("cart")["trips"] == 1
    assert np.abs(np.subtract(actions[:4], [3, -2])).min() > 0.1
    np.testing.assert_array_equal(actions[4:], [[3, -2]] * 16)


@pytest.mark.parametrize(
    ("sent", "said"),
    [
        ([0.0, np.nan], "in sample 7 of round 1 it sent NaN as value 2 of 2"),
        ([-np.inf, 0.0], "it sent -inf as value 1 of 2"),
        slow([1.0], "it sent 1 value, but the scenario gives it 2 states"),
        slow("far", "raised InputError: y is 'far'"),
    ],
)
def test_a_bad_sample_names_the_plant_and_keeps_the_finished_rounds(sent, said, tmp_path):
    def spoil(round, sample, y):
        return sent if (round.number, sample) == (1, 7) else y

    with running(scenario_of(CART), out=tmp_path / "run") as (address, _, future):
        with pytest.raises((RunError, InputError)) as own, join_as_plant(address, "cart") as link:
            simulate(link, alter=spoil)
        with pytest.raises(RunError, match="the external plant cart was lost") as failure:
            future.result()
    assert said in str(failure.value) and said.split(": ")[-1] in str(own.value)
    assert load_run(tmp_path / "run").trace("cart").u.shape == (1, 20)


@pytest.mark.slow
def test_a_busy_plant_is_waited_for_and_a_hung_one_is_named():
    with running(scenario_of(CART, node_timeout="0.5 s")) as (address, _, future):

        def dawdle(round, sample, y):
            if (round.number, sample) == (0, 3):
                time.sleep(2.5)  # longer than both a silence and a stall
            elif round.number == 1:
                future.exception()
            return y

        with pytest.raises(RunError, match="hung"), join_as_plant(address, "cart") as link:
            simulate(link, alter=dawdle)
    assert "the external plant cart was lost: it has hung for 5 s" in str(future.exception())
    assert future.exception().result.rounds == 1


@pytest.mark.slow
def test_the_others_go_on_when_it_dies_and_it_can_come_back():
    code = """
import os, sys
from wncs.emulator import join_as_plant
with join_as_plant(sys.argv[1], "cart") as link:
    for round in link.rounds():
        for sample in range(round.symbols):
            round.exchange([1, 0]) if round.number == 0 or sample < 5 else os._exit(1)
"""
    scenario = scenario_of(CART, {"name": "belt"}, rounds=10**6, node_timeout="1 s")
    with running(scenario) as (address, events, future):
        assert subprocess.run([sys.executable, "-c", code, address]).returncode == 1
        with pytest.raises(RunError), join_as_plant(address, "cart") as link:
            for count, round in enumerate(link.rounds()):
                if count == 2:
                    os.kill(pid_of(events, "channel"), signal.SIGKILL)
                for _ in range(round.symbols):
                    round.exchange([1, 0])
    result = future.exception().result
    lost = result.events("node_lost")[0]
    assert (lost["role"], lost["plants"], lost["round"]) == ("plant", ["cart"], 1)
    modes = result.trace("cart").mode.tolist()
    assert modes[:2] == ["remote", "offline"] and modes[-2:] == ["remote"] * 2
    assert set(result.trace("belt").mode) == {"remote"}


@pytest.mark.slow
def test_a_round_that_breaks_is_not_played_again(tmp_path):
    scenario = scenario_of(CART, {"name": "belt"}, between_rounds="hold", sample_time="2 ms")
    with running(scenario, out=tmp_path / "run", pace=1) as (address, events, future):

        def kill_the_neighbour(round, sample, y):
            if (round.number, sample) == (1, 8):
                os.kill(pid_of(events, "actuator", "belt"), signal.SIGKILL)
            return y

        with join_as_plant(address, "cart") as link:
            rounds = simulate(link, alter=kill_the_neighbour)
    result = load_run(tmp_path / "run")
    assert [(each.number, each.is_stopped) for each in rounds] == [(0, 0), (1, 1), (2, 0)]
    assert result.status == "degraded" and result.summary == future.result().summary
    assert result.trace("cart").mode.tolist() == ["remote", "offline", "remote"]
    assert result.events("round", round=1)[0]["broken"] == "the actuator of belt was lost"
    assert "cart cannot play it again" in " ".join(result.summary["warnings"])
    times = {name: column.reshape(3, 20) for name, column in result.slot_times().items()}
    assert np.isnan(times["ended_s"]).any(axis=1).tolist() == [False, True, False]
    assert times["late"][1].all() and result.summary["timing"]["longest_late_run"] >= 20
    x = result.trace("cart").x
    assert not x[1].any() and np.abs(x[2, 0] - x[0, -1]).max() > 0.01
    assert not list(violations(result))
    subprocess.run([*WNCS, "report", tmp_path / "run"], check=True)


@pytest.mark.slow
def test_a_stall_breaks_one_round(monkeypatch):
    tell, sensed = Network.tell, itertools.count()

    def lose_one(network, entry, kind, *rest):
        if kind != "sensed" or next(sensed) != 25:
            tell(network, entry, kind, *rest)

    monkeypatch.setattr(Network, "tell", lose_one)
    result, rounds = played(scenario_of(CART, node_timeout="1 s"))
    assert [(each.number, each.is_stopped) for each in rounds] == [(0, 0), (1, 1), (2, 0)]
    assert (result.status, result.plant("cart")["offline_rounds"]) == ("degraded", 1)
    assert result.events("round", round=1)[0]["broken"] == "a message went astray"


def steer(y, reference, memory):
    return -4 * y[0] - 3 * y[1]


@pytest.mark.slow
def test_two_share_a_group_with_keys_and_a_function_that_is_calibrated_on_the_model(tmp_path):
    key, node_key = make_keys(tmp_path)

    def play(address, name):
        with join_as_plant(address, name, key=node_key) as link:
            simulate(link)

    scenario = scenario_of(CART | {"count": 2, "control": steer})
    with running(scenario, key=key, group=2, external="plant") as (address, _, future):
        with pytest.raises(InputError, match="key"), join_as_plant(address, "cart-1"):
            pass
        with ThreadPoolExecutor(2) as threads:
            list(threads.map(play, [address] * 2, ["cart-1", "cart-2"]))
    result = future.result()
    twin = run(result.scenario.with_values({"plants.cart.external": False}), engine="local")
    np.testing.assert_allclose(result.signal("x"), twin.signal("x"), atol=1e-9)


@pytest.mark.slow
def test_it_hears_when_the_run_is_killed():
    with Coordinator(scenario_of(CART, rounds=900), listen="127.0.0.1:0") as coordinator:

        def kill(round, sample, y):
            coordinator.process.kill()
            return y

        address = coordinator.until("waiting")["address"]
        with pytest.raises(RunError, match="vanished"), join_as_plant(address, "cart") as link:
            simulate(link, alter=kill)


@pytest.mark.parametrize("sample", [5, slow(19)])
def test_it_leaves_a_suspended_run_within_a_round_or_between_two(sample):
    scenario = scenario_of(CART, rounds=900, node_timeout="2 s")
    with Coordinator(scenario, listen="127.0.0.1:0") as coordinator:
        address = coordinator.until("waiting")["address"]
        with (
            pytest.raises(RunError, match="silent for 2 s; it is suspended"),
            join_as_plant(address, "cart", timeout_s=1000) as link,
        ):
            for round in link.rounds():
                for number in range(round.symbols):
                    round.exchange([0, 0])
                    if number == sample:
                        coordinator.process.send_signal(signal.SIGSTOP)
        coordinator.process.send_signal(signal.SIGCONT)
        assert "it left, since the run had been silent for 2 s" in coordinator.finish()[1]


@pytest.mark.slow
def test_a_slow_plant_loses_its_late_slots():
    def dawdle(round, sample, y):
        time.sleep(0.1 * (sample == 5))
        return y

    scenario = scenario_of(CART, rounds=1, sample_time="20 ms", late_slots="lost")
    result, _ = played(scenario, alter=dawdle, pace=1)
    assert result.summary["timing"]["lost_slots"] >= 4
    assert not result.trace("cart").u[0, 5:9].any()


@pytest.mark.slow
def test_each_side_is_refused_the_place_of_the_other():
    with running(scenario_of(CART, {"name": "belt"})) as (address, _, future):
        for name, said in (("belt", "belt is not external"), ("carts", "unknown plant")):
            with pytest.raises(InputError, match=said), join_as_plant(address, name):
                pass
        node = [*WNCS, "node", "plant", "--plant", "cart", "--join", address]
        refused = subprocess.run(node, capture_output=True, text=True)
        assert refused.returncode == 2 and "external = true" in refused.stderr
        with (
            pytest.raises(InputError, match="called 1 time;"),
            join_as_plant(address, "cart") as link,
        ):
            for round in link.rounds():
                round.exchange([0, 0])
    assert future.result().plant("cart")["offline_rounds"] == 3


@pytest.mark.slow
def test_it_may_leave_once_it_has_played_the_last_round():
    with running(scenario_of(CART, rounds=1)) as (address, _, future):  # noqa: SIM117
        with join_as_plant(address, "cart") as link:
            round = next(link.rounds())
            for _ in range(round.symbols):
                round.exchange([0, 0])
    assert future.result().status == "completed"


@pytest.mark.parametrize(
    ("options", "said"),
    [({"engine": "local"}, "the local engine"), ({"engine": "shm"}, "shm"), ({}, "--listen")],
)
def test_a_run_that_it_could_not_join_is_refused(options, said):
    with pytest.raises(InputError, match=f"cart has external = true.*{said}"):
        run(scenario_of(CART), **options)


def plant_in_c(tmp_path):
    source = EXAMPLES / "c-plant" / "plant.c"
    return source, built_in_c(source, tmp_path)


@pytest.mark.slow
def test_the_plant_in_c_leaves_a_suspended_run(tmp_path):
    source, program = plant_in_c(tmp_path)
    values = {"run.rounds": 10_000, "run.node_timeout": "2 s"}
    Scenario.load(source.with_name("cart.toml")).with_values(values).save(tmp_path / "cart.toml")
    with Coordinator(tmp_path / "cart.toml", listen="127.0.0.1:0") as coordinator:
        command = [program, coordinator.until("waiting")["address"], "cart"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as plant:
            coordinator.until("round")
            coordinator.process.send_signal(signal.SIGSTOP)
            assert "fallen silent" in plant.communicate(timeout=40)[1]  # its first wait is 60 s
            assert plant.returncode == 3


@pytest.mark.slow
@pytest.mark.parametrize("has_keys", [False, True])
def test_the_plant_in_c_has_the_trace_of_its_model(has_keys, tmp_path):
    source, program = plant_in_c(tmp_path)
    key, *own_key = make_keys(tmp_path / "keys") if has_keys else [None]
    scenario = Scenario.load(source.with_name("cart.toml"))
    scenario = scenario.with_values({"run.rounds": 2, "plants.cart.disturbance_covariance": 0})
    with running(scenario, key=key) as (address, _, future):
        assert subprocess.run([program, address, "nobody", *own_key]).returncode == 2
        assert subprocess.run([program, address, "cart", *own_key]).returncode == 0
    assert_as_with_matrices(future.result())
    assert future.result().trace("cart").y[:, -1] == pytest.approx(1, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("is_jammed", [True, False])
def test_gymnasiums_pendulum_stands_unless_it_is_jammed(is_jammed):
    pytest.importorskip("gymnasium")
    folder = EXAMPLES / "gymnasium-pendulum"
    scenario = Scenario.load(folder / "pendulum.toml")
    scenario = scenario if is_jammed else scenario.with_values({"faults": []})
    play = runpy.run_path(str(folder / "pendulum.py"))["main"]
    with running(scenario, pace=1 if is_jammed else None) as (address, _, future):
        play(address)
    result = future.result()
    angle = np.abs(result.trace("pendulum").x[:, :, 0]).max(axis=1)
    assert angle[:2].max() < 0.2 and (angle[2] > 1.2) == is_jammed == result.passed
    assert not is_jammed or result.summary["timing"]["wall_seconds"] >= 8.9


def test_an_infinite_limit_is_scaled_and_warned_of_as_no_limit():
    plant = {"control": {"kp": 4, "ki": 20}}
    one_sided, free = (design(scenario_of(plant | e)) for e in ({"input_limit": [0, np.inf]}, {}))
    assert one_sided.plants[0].g == free.plants[0].g
    assert any("the size of u is unknown" in warning for warning in one_sided.warnings)
