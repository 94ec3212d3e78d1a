"""Dead time, sample times, late symbols, lost samples and several inputs, as they are played."""

import numpy as np
import pytest
from real_plants import LAG, TWO_TANKS
from scipy.integrate import solve_ivp

from wncs.emulator import run

A, B = np.array([[0, 1], [-30, -1.0]]), np.array([0, 20.0])
SPRING = {"continuous": True, "a": A, "b": B, "initial_state": [1, 0], "disturbance_variance": 0}


def played(*plants, faults=(), controller=(), **timing):
    """With ample power, unless `controller` is given."""
    scenario = {
        "run": {"rounds": 1, "symbols": 60, "sample_time": "1 ms"} | timing,
        "controller": dict(controller) or {"power": "90 dBm"},
        "header": {"link": "ideal"},
        "plants": [{"name": f"p{index}"} | plant for index, plant in enumerate(plants)],
        "faults": list(faults),
    }
    return run(scenario, engine="local")


@pytest.mark.parametrize("dead_ms", [3, 10, 30, 27.5])
def test_dead_time_against_the_differential_equation(dead_ms):
    gain = np.array([0.5, 0.2])
    own = SPRING | {"control": {"gain": gain}, "dead_time": f"{dead_ms} ms"}
    trace = played(own, sample_time="10 ms", symbols=30).trace("p0")
    x, sent = np.array([1.0, 0.0]), []
    for sample in range(30):
        np.testing.assert_allclose(trace.x[0, sample], x, atol=1e-3)
        sent.append(-gain @ x)
        edges = 10 * sample + np.array([0, dead_ms % 10, 10])
        for start, end in (edges[:2], edges[1:]):
            index = int(((start + end) / 2 - dead_ms) // 10)
            u = sent[index] if index >= 0 and end > start else 0.0
            span = (start / 1000, end / 1000)
            x = solve_ivp(lambda _, x, u=u: A @ x + B * u, span, x, rtol=1e-8).y[:, -1]


@pytest.mark.parametrize("sensed", [{}, {"c": [1, 0]}], ids=["state", "output"])
def test_with_a_predictor_the_loop_is_the_one_without_dead_time_but_later(sensed):
    """By hand: the gain acts on the state that the plant will have when the input arrives."""
    manual = {"design": "manual"}
    own = SPRING | sensed | {"k": [-5e3, -2e3], "g": 0.01, "dead_time": 3}
    late = played(own, controller=manual, sample_time="10 ms").trace("p0")
    np.testing.assert_allclose(late.u[0, :-3], late.x[0, 3:] @ [-0.5, -0.2], atol=1e-3)


@pytest.mark.parametrize(
    ("dead_time", "limits"),
    [(3, {}), (0, {"peak_power": "1000 kW"})],
    ids=["dead time", "peak power"],
)
def test_the_filter_follows_the_input_that_really_acts(dead_time, limits):
    """With no disturbance, a filter that never hears its sensor still knows the state."""
    own = SPRING | {"c": [1, 0], "k": [-5e3, -2e3], "g": 0.01, "dead_time": dead_time}
    deaf = {"kind": "drop", "target": "sensor"}
    manual = {"design": "manual"} | limits
    trace = played(own, faults=[deaf], controller=manual, sample_time="10 ms").trace("p0")
    most = 0.1 if limits else np.inf  # H·G times the peak amplitude
    wanted = trace.x[0, dead_time:] @ [-0.5, -0.2]
    assert np.abs(wanted).max() > 0.2
    np.testing.assert_allclose(trace.u[0, : len(wanted)], np.clip(wanted, -most, most), atol=1e-3)


def test_a_designed_controller_reaches_its_reference_from_an_operating_point():
    own = TWO_TANKS | {"c": [[1, 0], [1, 1]], "reference": [4, 5], "dead_time": 1}
    rest = {"operating_state": [1, 2], "operating_input": [10, 20], "disturbance_variance": 1e-12}
    trace = played(own | rest).trace("p0")
    held = np.linalg.solve(own["b"], (np.eye(2) - own["a"]) @ [3, -1])
    np.testing.assert_allclose(trace.y[0, [0, -1]], [[1, 3], [4, 5]], atol=1e-3)
    np.testing.assert_allclose(trace.u[0, -1], np.add(held, [10, 20]), atol=1e-3)


@pytest.mark.parametrize("between_rounds", ["reset", "hold", "evolve"])
def test_a_drive_and_a_robot_each_run_as_they_would_alone(between_rounds):
    """A round of 100 ms ends between two of the robot's samples."""
    steps = {"c": [1, 0], "reference": [["0 s", 1], ["0.2 s", 0]]}
    robot = SPRING | steps | {"control": {"kp": 0.2, "ki": 2, "kd": 0.05}, "dead_time": "40 ms"}
    drive = {"a": 0.9, "b": 0.5, "control": {"kp": 1, "ki": 50}, "reference": 1}
    timing = {"rounds": 3, "symbols": 100, "between_rounds": between_rounds}
    both = played(drive, robot | {"sample_time": "35 ms"}, **timing)
    np.testing.assert_allclose(both.trace("p0").x, played(drive, **timing).trace("p0").x, atol=1e-3)

    slots = 100 if between_rounds == "reset" else 300
    alone = played(robot, sample_time="35 ms", symbols=-(-slots // 35))
    shared, own = both.trace("p1"), alone.trace("p0")
    for name in "xyu":
        held = np.repeat(getattr(own, name)[0], 35, axis=0)[:slots]
        for stretch in getattr(shared, name).reshape(-1, *held.shape):
            np.testing.assert_allclose(stretch, held, atol=1e-3)
    is_sample = np.arange(300) % slots % 35 == 0
    np.testing.assert_array_equal(shared.status.ravel(), np.where(is_sample, 0, 7))
    assert not shared.v.ravel()[~is_sample].any()
    assert both.plant("p1")["cost"] == pytest.approx(alone.plant("p0")["cost"], rel=1e-3)


def test_a_slow_plant_keeps_its_beat_through_handshakes_and_holds_its_signals():
    own = LAG | {"sample_time": "36 us", "c": 1, "measurement_covariance": 0.01}
    result = played(own, sample_time="4 us", rounds=4, between_rounds="evolve")
    trace = result.trace("p0")
    ticks = [each["tick"] + np.arange(60) for each in result.events("round")]
    assert len({each[0] % 9 for each in ticks}) > 1
    np.testing.assert_array_equal(trace.status == 0, np.array(ticks) % 9 == 0)

    trace = played(own, sample_time="4 us", rounds=4, between_rounds="hold").trace("p0")
    for signal in (trace.x, trace.y, trace.u):
        changes = np.flatnonzero(np.diff(signal.ravel())) + 1
        np.testing.assert_array_equal(changes, range(9, 240, 9))


def test_the_filter_predicts_through_lost_samples():
    """For A = 1.2, s = 10 and a fifth of the samples lost, the best L and its cost and power."""
    a, loss, snr, variance = 1.2, 0.2, 10, 0.1
    stale = loss / (1 - loss * a * a)
    beta, cost = 1 + (a * a - 1) * stale, np.inf
    for _ in range(100):
        t = (1 - variance * stale / cost) * snr / beta
        gain = a * t / (1 + t)
        margin = 1 - (a - gain) ** 2
        cost = variance * (stale * margin + beta) / (spare := margin - beta * gain**2 / snr)
    assert cost == pytest.approx(0.163785, abs=1e-6)
    g = (variance * (margin / spare - 1) / 1e-7) ** 0.5
    own = {"a": a, "c": 1, "k": -gain / (0.01 * g), "g": g}
    lost = {"kind": "drop", "target": "sensor", "probability": loss}
    result = played(own, faults=[lost], controller={"design": "manual"}, symbols=100_000)
    assert result.plant("p0")["cost"] == pytest.approx(cost, rel=0.03)
    assert result.plant("p0")["power_w"] == pytest.approx(0.01, rel=0.03)


APPLYING = SPRING | {"control": {"gain": [0.5, 0.2]}, "late_symbols": "apply"}


@pytest.mark.parametrize("target", ["payload", "sensor"])
@pytest.mark.parametrize(
    ("sample_ms", "delay", "dead_time"), [(1, 1, 1), (1, 4, 4), (5, 1, 1), (5, 5, 1), (5, 6, 2)]
)
def test_a_delay_that_is_applied_is_dead_time(target, sample_ms, delay, dead_time):
    own = APPLYING | {"sample_time": f"{sample_ms} ms"}
    delayed = played(own, faults=[{"kind": "delay", "target": target, "delay": delay}])
    dead, prompt = (played(own | {"dead_time": d}).trace("p0").x for d in (dead_time, 0))
    np.testing.assert_allclose(delayed.trace("p0").x, dead, atol=1e-4)
    assert np.abs(dead - prompt).max() > 5e-3
    assert delayed.events("plant_round")[0]["applied"] == 60 // sample_ms - dead_time


def sources(faults):
    """For each slot in which a command was applied, the slot of the sample that it came from."""
    ramp = [[f"{slot} ms", slot + 1] for slot in range(300)]
    clock = {"a": 0, "control": {"gain": 0, "reference_gain": 1}, "reference": ramp}
    if faults[0]["target"] == "sensor":  # a plant that counts, whatever its input
        clock = {"a": [[1, 1], [0, 1]], "b": [1e-12, 0], "control": {"gain": [-1, 0]}}
        clock["initial_state"] = [1, 1]
    trace = played(clock | {"late_symbols": "apply"}, faults=faults, symbols=300).trace("p0")
    slots = np.flatnonzero(trace.status[0] % 8 == 0)
    return slots, np.round(trace.u[0, slots]).astype(int) - 1


@pytest.mark.parametrize("target", ["payload", "sensor"])
def test_jitter_never_applies_an_older_command_after_a_newer(target):
    slots, sent = sources([{"kind": "delay", "target": target, "delay": 1, "jitter": 2}])
    assert np.diff(sent).min() == 1 and np.diff(sent).max() == 3
    assert set(slots - sent) == {1, 2, 3}


@pytest.mark.parametrize("target", ["payload", "sensor"])
def test_a_duplicate_is_not_applied_again_and_a_lost_command_never_comes(target):
    lost = {"kind": "drop", "target": target, "symbols": [5, 6, 20]}
    slots, sent = sources([{"kind": "duplicate", "target": target}, lost])
    assert slots.tolist() == sent.tolist() == [at for at in range(300) if at not in (5, 6, 20)]


def test_each_input_has_noise_and_jamming_of_its_own():
    jam = {"kind": "jam", "target": "payload", "power": "-30 dBm", "plant": "p1", "rounds": 1}
    result = played(
        {}, TWO_TANKS, {}, faults=[jam], controller={"power": "30 dBm"}, rounds=2, symbols=4000
    )
    noise = (result.signal("r") - 0.01 * result.signal("v")) / 1e-7**0.5
    for own, variances in zip(noise, ([1, 1, 1, 1], [1, 11, 11, 1]), strict=True):
        np.testing.assert_allclose(np.cov((own / np.sqrt(variances)).T), np.eye(4), atol=0.08)


def test_a_slow_undisturbed_plant_keeps_to_its_power():
    own = {"a": 1.1, "disturbance_variance": 0, "initial_state": 1, "sample_time": "35 ms"}
    plant = played(own, symbols=3500).plant("p0")
    assert plant["power_w"] == pytest.approx(plant["allocated_power_w"], rel=0.01)
