"""Inputs, outputs, transfer functions, times, operating points and references."""

import math

import numpy as np
import pytest
from scipy import integrate, signal

from wncs.emulator.scenario import Scenario, resolve
from wncs.emulator.scenario.model import warnings_of

STEP_S = 0.01
A, B = np.array([[0.0, 1.0], [-2.0, 0.5]]), np.array([[0.3, 0.0], [1.0, -2.0]])
TWO_INPUTS = {"a": A, "b": B, "continuous": True}
CART = {"a": [[0, 1], [0, 0]], "b": [0, 1], "continuous": True}
SERVO = {"num": [1000], "den": [1, 1, 0], "continuous": True}


def scenario(**plant):
    return Scenario(run={"sample_time": "10 ms"}, plants=[plant])


def model(**plant):
    return resolve(scenario(**plant)).plants[0]


def matrices(plant):
    n = plant.states
    return np.reshape(plant.a, (n, n)), np.reshape(plant.b, (n, -1)), np.reshape(plant.c, (-1, n))


def tank(x, u):
    return x + 0.01 * (u - 0.5 * np.sqrt(x))


def test_several_inputs_are_sampled_as_scipy_does():
    plant = model(**TWO_INPUTS, r=[1, 2])
    a, b, *_ = signal.cont2discrete((A, B, np.eye(2), np.zeros((2, 2))), STEP_S)
    assert (plant.inputs, plant.r) == (2, (1, 0, 0, 2))
    assert (*plant.a, *plant.b) == pytest.approx([*a.ravel(), *b.ravel()])
    assert model(**TWO_INPUTS, r=3).r == (3, 0, 0, 3)
    assert model(a=0.5, b=[1, 2]).inputs == 2


def test_manual_gains_for_several_inputs():
    plants = [TWO_INPUTS | {"k": [[1, 2], [3, 4]], "g": 5}]
    plant = resolve(Scenario(controller={"design": "manual"}, plants=plants)).plants[0]
    assert (plant.k, plant.g) == ((1, 2, 3, 4), (5, 0, 0, 5))


def test_the_cost_is_on_the_outputs_unless_q_is_given():
    plant = model(**CART, c=[2, 1])
    assert (plant.sense, plant.outputs, plant.q) == ("output", 1, (4, 2, 2, 1))
    assert model(**CART, c=[2, 1], qy=3, sense="state").q == (12, 6, 6, 3)
    assert model(**CART, c=[2, 1], q=1).q == (1, 0, 0, 1)
    noisy = model(**CART, measurement_covariance=[1, 2])
    assert (noisy.c, noisy.measurement_covariance) == ((1, 0, 0, 1), (1, 0, 0, 2))


def test_a_system_has_outputs_only_when_they_are_asked_for():
    system = signal.lti(CART["a"], [[0], [1]], [[1, 0]], 0)
    assert model(system=system, control={"gain": [1, 1]}) == model(**CART, control={"gain": [1, 1]})
    assert model(system=system, sense="output") == model(**CART, c=[1, 0])
    assert model(system=system, reference=1) == model(**CART, c=[1, 0], sense="state", reference=1)
    pid = {"control": {"kp": 1}}
    assert model(system=system, **pid) == model(**CART, c=[1, 0], sense="state", **pid)


def test_an_owners_controller_senses_the_output_of_a_transfer_function():
    lag = signal.lti([3], [1, 3, 2])
    assert (model(system=lag).sense, model(system=lag, control={"gain": 2}).sense) == (
        "state",
        "output",
    )


def proportional(y, reference, memory):
    return reference[0] - y[0]


AS_SYSTEM = {"system": signal.lti(CART["a"], [[0], [1]], [[2, 0]], 0), "reference": 1}
PI = {"num": [2, 1], "den": [1, 0]}


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        (SERVO | {"control": PI}, "read in z"),
        (SERVO | {"control": PI | {"continuous": False}}, None),
        (AS_SYSTEM | {"control": proportional}, "gets the system's state"),
        (AS_SYSTEM | {"control": proportional, "sense": "state"}, None),
        (SERVO | {"dead_time": 0.003}, 'such as "0.003 s"'),
        (SERVO | {"dead_time": 3}, None),
        (SERVO | {"reference": 2e6}, "raise trip_limit"),
    ],
)
def test_what_is_probably_misread_gets_a_warning(plant, words):
    assert [words in text for text in warnings_of(scenario(**plant))] == [True] * bool(words)


@pytest.mark.parametrize(
    ("num", "den", "continuous"),
    [
        ([1000], [1, 1, 0], True),
        ([0, 0, -3, 6], [2, 1, 8, 3], True),
        ([5], [1, 0, 0, 0], True),
        ([1e12], np.poly([-1, -30, -1e3, -1e3, -2e4]), True),
        ([0.5, -0.1], [1, -1.7, 0.7], False),
        ([1], [2, -1, 0, 0], False),
    ],
)
def test_a_transfer_function_has_the_step_response_that_scipy_gives(num, den, continuous):
    a, b, c = matrices(model(num=num, den=den, continuous=continuous))
    if continuous:
        given = signal.lti(np.trim_zeros(num, "f"), den)
        wanted = given.step(T=np.arange(50) * STEP_S)[1]
    else:
        wanted = signal.dstep((num, den, STEP_S), n=50)[1][0][:, 0]
    _, y, x = signal.dlsim((a, b, c, 0, STEP_S), np.ones(50))
    assert y[:, 0] == pytest.approx(wanted, rel=1e-6, abs=1e-9)
    assert np.abs(x).max() < 100 * np.abs(y).max()


def test_a_transfer_function_is_disturbed_at_its_input_and_trips_on_its_output():
    plant = model(num=[3, 1], den=[1, -1, 0.5], disturbance_variance=2, trip_limit=7)
    _, b, c = matrices(plant)
    assert plant.covariance == pytest.approx((2 * b @ b.T).ravel())
    assert (c.tolist(), plant.trip_limit) == ([[1, 0]], (7, 1e100))


def test_a_dead_time_within_a_sample_matches_a_fine_simulation():
    plant = model(**TWO_INPUTS, dead_time="23 ms")
    a, b, _ = matrices(plant)
    start, newer, older = np.array([1.0, -1.0]), np.array([2.0, 3.0]), np.array([-5.0, 1.0])
    x = start
    for u, time_s in ((older, 0.003), (newer, 0.007)):
        flow = integrate.solve_ivp(lambda _, x, u=u: A @ x + B @ u, (0, time_s), x, rtol=1e-12)
        x = flow.y[:, -1]
    assert plant.dead_samples == 2
    assert a @ start + b @ newer + np.reshape(plant.b_later, (2, 2)) @ older == pytest.approx(x)
    assert model(**CART, dead_time="70 ms") == model(**CART, dead_time=7)


def test_a_plant_goes_by_its_own_sample_time_and_a_fault_by_the_runs():
    plant = SERVO | {"dead_time": "60 ms", "control": {"kd": 1}, "reference": [["0.1 s", 1]]}
    own = Scenario(
        run={"sample_time": "10 ms"},
        plants=[plant | {"sample_time": "30 ms"}],
        faults=[{"kind": "delay", "delay": "60 ms"}],
    )
    alone = resolve(Scenario(run={"sample_time": "30 ms"}, plants=[plant])).plants[0]
    assert vars(resolve(own).plants[0]) == vars(alone) | {"sample_slots": 3}
    assert (alone.dead_samples, resolve(own).faults[0].delay_symbols) == (2, 6)
    assert [each.sample for each in alone.setpoints] == [0, 4]


def test_a_round_with_few_samples_gets_the_common_sample_time():
    plants = [{"sample_time": "6 ms"}, {"sample_time": "100 Hz"}]
    assert 'run.sample_time = "2 ms"' in warnings_of(Scenario(plants=plants))[0]
    assert not warnings_of(Scenario(plants=plants, run={"sample_time": "2 ms"}))


@pytest.mark.parametrize(
    ("limit", "low", "high"),
    [
        (3, (-3, -3), (3, 3)),
        ([0, 5], (0, 0), (5, 5)),
        ([[5], [-1, math.inf]], (-5, -1), (5, 1e30)),
        ("[-1 2; -Inf 4]", (-1, -1e30), (2, 4)),
    ],
)
def test_input_limits(limit, low, high):
    plant = model(**TWO_INPUTS, input_limit=limit)
    assert (plant.input_low, plant.input_high) == (low, high)


def test_dynamics_are_linearised_at_the_operating_point():
    plant = model(dynamics=tank, operating_state=[20], operating_input=2.236, reference=22)
    slope = 0.25 / math.sqrt(20)
    assert (*plant.a, *plant.b) == pytest.approx((1 - 0.01 * slope, 0.01))
    assert plant.initial_state == plant.operating_state == (20,)
    assert (plant.setpoints[0].state, *plant.setpoints[0].input) == (
        (22,),
        pytest.approx(2 * slope),
    )
    assert model(operating_state=0, operating_input=[0]) == model()


@pytest.mark.parametrize(
    "hint",
    [{"operating_input": [0, 0]}, {"input_limit": [[1], [2]]}, {"control": {"gain": [[1], [2]]}}],
)
def test_dynamics_get_as_many_inputs_as_another_key_states(hint):
    assert model(dynamics=lambda x, u: x + u[0] - 3 * u[1], **hint).b == pytest.approx((1, -3))


def test_each_setpoint_is_a_steady_state_with_the_least_norm():
    steps = [["15 ms", 1], ["70 ms", [-2]]]
    plant = model(**TWO_INPUTS, c=[1, 1], reference=steps, dead_time="4 ms")
    assert [(s.sample, s.reference) for s in plant.setpoints] == [(0, (0,)), (2, (1,)), (7, (-2,))]
    least = np.linalg.pinv(np.block([[A, B], [np.ones(2), np.zeros(2)]])) @ [0, 0, -2]
    assert (*plant.setpoints[2].state, *plant.setpoints[2].input) == pytest.approx(least)


def test_a_steady_state_is_found_at_four_microseconds():
    plant = {"num": [3], "den": [1, 3, 2], "continuous": True, "reference": 6}
    assert resolve(Scenario(plants=[plant])).plants[0].setpoints[0].input == pytest.approx((4,))


def test_an_owners_controller_may_have_a_reference_that_nothing_holds():
    plant = model(**CART, c=[0, 2], control={"kp": 1}, reference=1)
    assert (*plant.setpoints[0].state, *plant.setpoints[0].input) == pytest.approx((0, 0.5, 0))


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        ({"reference": [["5 s", 1]]}, "step at 5 s is never reached"),
        ({"reference": 10, "input_limit": 4}, "takes u = -5"),
        ({"reference": 1, "control": {"gain": 1}}, "no reference_gain"),
        ({"reference": [["4.99 s", 10]], "input_limit": 5}, None),
    ],
)
def test_a_reference_that_will_not_be_followed_gets_a_warning(plant, words):
    assert [words in text for text in warnings_of(scenario(**plant))] == [True] * bool(words)


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        (TWO_INPUTS | {"r": [1, 2, 3]}, "r: the plant has 2 inputs"),
        (TWO_INPUTS | {"r": [1, -1]}, "positive semidefinite"),
        (CART | {"c": [0, 1]}, "c: the outputs do not show"),
        (CART | {"c": [0, 1], "sense": "state"}, "qy: the cost cannot see"),
        (CART | {"c": [1, 0, 0]}, "a number for each state"),
        (CART | {"c": [1, 0], "q": 1, "qy": 1}, "q is given too"),
        (CART | {"qy": 1}, "add c"),
        (CART | {"sense": "output"}, "add c"),
        (CART | {"sense": "state", "measurement_covariance": 1}, 'set sense = "output"'),
        (CART | {"trip_limit": [1, 2, 3]}, "one number for each state"),
        (CART | {"trip_limit": [9, 2], "initial_state": [3, 3]}, "beyond trip_limit (2)"),
        ({"system": signal.lti(-1, 1, 1, 1), "sense": "output"}, "D = 0"),
        ({"num": [1, 1], "den": [1, 2]}, "strictly proper"),
        ({"num": [1, 1, 1], "den": [1, 2]}, "higher degree"),
        ({"num": [1]}, "den: this is missing"),
        ({"num": [1, -2], "den": [1, -3, 2]}, "den: no gain can stabilise"),
        (SERVO | {"q": 1}, "qy"),
        (SERVO | {"dead_time": [1, 3]}, "one dead time serves all inputs"),
        ({"dynamics": lambda x, u: u - x, "operating_state": 2, "operating_input": 2}, "not dx/dt"),
        (SERVO | {"initial_state": [1, 0]}, "not yours"),
        (SERVO | {"a": 1}, "keep one"),
        ({"sample_time": "25 ms"}, '"20 ms" or "30 ms"'),
        ({"dead_time": "3 ms"}, 'not continuous; use a whole number of them, such as 0 or "10 ms"'),
        (CART | {"dynamics": tank, "dead_time": 0.5}, "whole sample at once"),
        (TWO_INPUTS | {"dead_time": 127}, "can have 126"),
        (
            {"a": -np.eye(16), "b": np.ones(16), "continuous": True, "dead_time": 0.5},
            "at most 16 states",
        ),
        ({"predictor": False}, "no effect without dead_time"),
        ({"delay": 2}, '"dead_time"'),
        (TWO_INPUTS | {"input_limit": [10, 5]}, "[[5], [10]]"),
        (TWO_INPUTS | {"input_limit": [5, 10]}, "[[5], [10]]"),
        ({"input_limit": 1, "operating_input": 2}, "at rest, which is 2"),
        ({"input_limit": [[1], [2]]}, "has 1 input"),
        (
            {"dynamics": tank, "operating_state": 16},
            "-0.02 in a sample; it rests with operating_input = 2",
        ),
        (CART | {"reference": [1, 1]}, "no constant input holds"),
        (CART | {"c": [1, 0], "reference": [1, 1]}, "has 1 output"),
        ({"reference": [[0, 0], [1, 1]]}, "needs a unit"),
        ({"reference": ["1 s", 1]}, "brackets of its own"),
        ({"reference": [["2 s", 1], ["1 s", 0]]}, "in order"),
        ({"reference": [[f"{t} s", 1] for t in range(1001)]}, "over 1,000 steps"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(refusal, plant, words):
    assert words in refusal(run={"sample_time": "10 ms"}, plants=[plant])
