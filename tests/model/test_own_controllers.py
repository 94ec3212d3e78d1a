"""With ample power, a loop with a user's own controller matches python-control's simulation."""

import math

import control
import numpy as np
import pytest
from processes import slow
from real_plants import LAG, integrating, tank

from wncs.emulator import run

STEP_S = 0.006
SERVO = {"continuous": True, "num": [1000], "den": [1, 1, 0], "reference": 1}
MOTOR = control.c2d(control.tf(SERVO["num"], SERVO["den"]), STEP_S)
Z = control.tf([1, 0], [1], STEP_S)
KP, KI, KD, FILTER_S = 0.96, 8.0, 0.04704, 0.0049
PID = {"kp": KP, "ki": KI, "kd": KD, "derivative_filter": "4.9 ms"}


def played(*plants, power="90 dBm", faults=(), **timing):
    scenario = {
        "run": {"rounds": 1, "symbols": 150, "sample_time": "6 ms"} | timing,
        "controller": {"power": power},
        "header": {"link": "ideal"},
        "plants": [{"name": f"p{index}"} | plant for index, plant in enumerate(plants)],
        "faults": list(faults),
    }
    return run(scenario, engine="local")


def assert_follows(signal, system, reference, tolerance=1e-3):
    """`signal` is [sample] or [sample, output], and `reference` likewise or a constant."""
    reference = np.transpose(reference) * np.ones(len(signal))
    expected = control.forced_response(system, STEP_S * np.arange(len(signal)), reference).outputs
    assert np.ptp(expected) > 100 * tolerance
    np.testing.assert_allclose(signal, np.squeeze(expected).T, rtol=0, atol=tolerance)


@pytest.mark.parametrize("dead_time", [0, 1])
def test_a_pid_with_a_setpoint_weight(dead_time):
    integral = KI * STEP_S / (Z - 1)
    derivative = KD * (Z - 1) / ((FILTER_S + STEP_S) * Z - FILTER_S)
    forward, back = control.ss(0.5 * KP + integral), control.ss(KP + integral + derivative)
    loop = control.feedback(control.ss(MOTOR / Z**dead_time), back) * forward
    servo = SERVO | {"control": PID | {"setpoint_weight": 0.5}, "dead_time": dead_time}
    assert_follows(played(servo).trace("p0").y[0], loop, 1.0)


def test_a_linear_system_through_steps():
    lead = control.ss(control.tf([5, -4.5], [1, -0.2], STEP_S))
    steps = [["0 s", 0], ["60 ms", 1], ["0.5 s", -2]]
    trace = played(SERVO | {"control": lead, "reference": steps}).trace("p0")
    reference = np.repeat([0, 1, -2], [10, 74, 66])
    assert_follows(trace.y[0], control.feedback(lead * MOTOR), reference)
    assert_follows(trace.u[0], control.feedback(lead, MOTOR), reference)


def test_a_gain_with_a_reference_gain():
    a, b, gain = np.array([[0, 1], [0, -1]]), np.array([[0], [1000]]), np.array([[1, 0.04]])
    motor = control.c2d(control.ss(a, b, np.eye(2), 0), STEP_S)
    own = {"continuous": True, "a": a, "b": b, "control": {"gain": gain, "reference_gain": 0.9}}
    x = played(own | {"reference": 2}).trace("p0").x[0]
    assert_follows(x, control.feedback(motor, gain) * 0.9, 2.0, tolerance=5e-3)


def test_a_pid_for_each_of_two_inputs():
    matrices = {"a": [[0.9, 0.05], [0, 0.8]], "b": [[0.1, 0.02], [0.03, 0.2]], "c": np.diag([1, 2])}
    kp, ki = np.array([1, 0.3]), np.array([20, 10])
    pids = control.ss(np.eye(2), STEP_S * np.eye(2), np.diag(ki), np.diag(kp), STEP_S)
    loop = control.feedback(control.ss(*matrices.values(), 0, STEP_S) * pids, np.eye(2))
    own = matrices | {"control": {"kp": kp, "ki": ki}, "reference": [1, -3]}
    assert_follows(played(own).trace("p0").y[0], loop, [[1, -3]])


def test_a_function_with_memory():
    integral = 0.1 * Z / (Z - 1)
    loop = control.feedback(control.feedback(0.5 / (Z - 0.9), 0.5) * integral)
    own = LAG | {"control": integrating, "reference": 3, "disturbance_variance": 0}
    assert_follows(played(own).trace("p0").x[0], loop, 3.0)


def limited_pi(step, x, reference, gains, limits, rest=0.0, anti_windup=True):
    """The states and inputs of a PI loop whose integral waits while it would wind up."""
    history, integral = [], 0.0
    for _ in range(150):
        error = reference - x
        wanted = rest + gains["kp"] * error + integral
        history.append((x, u := min(max(wanted, limits[0]), limits[1])))
        if not (anti_windup and (wanted - u) * error > 0):
            integral += gains["ki"] * STEP_S * error
        x = step(x, u)
    return np.transpose(history)


@pytest.mark.parametrize("reference", [1, -0.5])
def test_saturation_with_and_without_anti_windup(reference):
    gains, limits, peaks = {"kp": 1, "ki": 60}, [-0.125, 0.25], []
    for anti_windup in (True, False):
        own = {"control": gains | {"anti_windup": anti_windup}, "input_limit": limits}
        trace = played({"a": 0.9, "b": 0.5, "reference": reference} | own).trace("p0")
        expected = limited_pi(
            lambda x, u: 0.9 * x + 0.5 * u, 0.0, reference, gains, limits, 0.0, anti_windup
        )
        np.testing.assert_allclose([trace.x[0], trace.u[0]], expected, atol=1e-3)
        assert limits[0] <= trace.u.min() and trace.u.max() <= limits[1]
        peaks.append((trace.x / reference).max())
    assert peaks[0] < 1.1 and peaks[1] > 1.2


TANK = {"dynamics": tank, "operating_state": 2, "operating_input": 2}


@pytest.mark.parametrize("limited", [0, 1])
def test_each_integrator_waits_only_while_its_own_input_is_saturated(limited):
    gains, limits = {"kp": 1, "ki": 60}, [[-9, 9], [-9, 9]]
    limits[limited] = [-0.125, 0.25]
    apart = {"a": 0.9 * np.eye(2), "b": 0.5 * np.eye(2), "reference": 1}
    trace = played(apart | {"control": gains, "input_limit": limits}).trace("p0")
    for i in range(2):
        expected = limited_pi(lambda x, u: 0.9 * x + 0.5 * u, 0.0, 1, gains, limits[i])
        np.testing.assert_allclose([trace.x[0, :, i], trace.u[0, :, i]], expected, atol=1e-3)


def test_a_nonlinear_plant_leaves_its_operating_point_for_a_reference():
    gains, limits = {"kp": 4, "ki": 60}, [0, 3.5]
    trace = played(TANK | {"control": gains, "reference": 2.5, "input_limit": limits}).trace("p0")
    expected = limited_pi(lambda x, u: tank([x], u), 2.0, 2.5, gains, limits, rest=2.0)
    np.testing.assert_allclose([trace.x[0], trace.u[0]], expected, atol=1e-3)


def test_a_function_returns_the_whole_input_and_not_its_distance_from_the_operating_input():
    rest = {"operating_state": 10, "operating_input": 2, "disturbance_variance": 0}
    trace = played(LAG | rest | {"control": integrating, "reference": 12}).trace("p0")
    x = trace.x[0]
    np.testing.assert_allclose(trace.u[0], np.cumsum(0.1 * (12 - x)) - 0.5 * x, atol=1e-3)


def test_a_stuck_actuator_is_measured_from_the_operating_input_and_is_limited():
    stuck = [{"kind": "stuck", "symbols": at, "value": u} for at, u in ((3, 0.5), (4, -9))]
    lost = {"kind": "drop", "target": "payload", "symbols": 5}
    own = TANK | {"control": {"kp": 1}, "reference": 2.5, "input_limit": [0.25, 3.5]}
    assert played(own, faults=[*stuck, lost]).trace("p0").u[0, 3:6].tolist() == [2.5, 0.25, 2]


REMEMBERING = pytest.mark.parametrize(
    "law", [{"kp": 0.5, "ki": 20}, slow(integrating)], ids=["pi", "function"]
)
QUIET = LAG | {"disturbance_variance": 0, "reference": 1}


@REMEMBERING
def test_memory_is_each_plants_own_and_is_reset_with_it(law):
    alone = played(QUIET | {"control": law}, symbols=20).trace("p0").x[0]
    both = played(
        *(QUIET | {"control": law, "reference": r} for r in (1, -2)), rounds=2, symbols=20
    )
    np.testing.assert_allclose(both.trace("p0").x, [alone] * 2, atol=1e-3)
    np.testing.assert_allclose(both.trace("p1").x, [-2 * alone] * 2, atol=1e-3)


@REMEMBERING
@pytest.mark.parametrize("between_rounds", ["hold", "evolve"])
def test_memory_and_the_reference_carry_over(law, between_rounds):
    """At this sample time a handshake fits between two samples."""
    own = QUIET | {"control": law, "reference": [["0 s", 1], ["90 ms", 2]]}
    whole = played(own, symbols=30).trace("p0").x
    parts = played(own, symbols=10, rounds=3, between_rounds=between_rounds).trace("p0").x
    np.testing.assert_allclose(parts.ravel(), whole.ravel(), atol=1e-3)


@REMEMBERING
@pytest.mark.parametrize("symbol", [12, 19])
def test_memory_is_reset_after_a_trip(law, symbol):
    jolt = {"kind": "stuck", "rounds": 0, "symbols": symbol, "value": 1000}
    own = QUIET | {"control": law, "trip_limit": 10}
    result = played(own, faults=[jolt], symbols=20, rounds=2, between_rounds="hold")
    assert [(trip["round"], trip["symbol"]) for trip in result.events("trip")] == [(0, symbol)]
    first, second = result.trace("p0").x[:, :symbol]
    np.testing.assert_allclose(second, first, atol=1e-3)


@REMEMBERING
def test_a_controller_stands_still_in_a_sample_that_it_does_not_hear(law):
    """The plant forgets nothing and gets no input, so the loop only pauses."""
    own = QUIET | {"a": 1, "control": law}
    pause = {"kind": "drop", "target": "sensor", "symbols": "3-7"}
    paused = played(own, faults=[pause], symbols=25).trace("p0").x[0]
    unbroken = played(own, symbols=20).trace("p0").x[0]
    np.testing.assert_allclose(np.delete(paused, range(3, 8)), unbroken, atol=1e-3)


def bang_bang(y, reference, memory):
    return math.copysign(0.3, reference[0] - y[0])


SQUARE_WAVE = [["0 s", 1], ["0.3 s", -1], ["0.6 s", 3]]


@pytest.mark.parametrize(
    "plant",
    [
        SERVO | {"control": PID, "reference": SQUARE_WAVE},
        SERVO | {"control": PID, "reference": SQUARE_WAVE, "input_limit": 0.5},
        slow(LAG | {"control": integrating, "reference": SQUARE_WAVE}),
        LAG | {"reference": SQUARE_WAVE, "r": 0.1},
        slow(LAG | {"control": bang_bang, "reference": 1}),
        TANK | {"control": {"kp": 4, "ki": 60}, "reference": 2.5, "disturbance_variance": 1e-4},
    ],
    ids=["steps", "saturated", "function", "designed", "switching", "nonlinear"],
)
def test_the_measured_power_is_the_limit(plant):
    summary = played(plant, power="25 dBm", rounds=100).plant("p0")
    assert summary["remote_rounds"] == 100
    assert summary["power_w"] == pytest.approx(10**-0.5, rel=0.06)


def test_a_controller_that_always_wants_too_much_is_always_saturated():
    own = QUIET | {"control": {"kp": 5}, "reference": 100, "input_limit": [0, 1]}
    assert played(own).summary["plants"][0]["saturated_share"] == 1
