"""A user's own controller, and how a scenario with the keys of a loop is changed and stored."""

import pickle

import numpy as np
import pytest
from scipy import signal

from wncs.emulator.scenario import Scenario, load_scenario, resolve, write_resolved

STEP_S = 0.01
RUN = {"sample_time": "10 ms"}
SERVO = {"num": [1000], "den": [1, 1, 0], "continuous": True}
CART = {"a": [[0, 1], [0, 0]], "b": [0, 1], "continuous": True}
Y, REFERENCE = np.random.default_rng(1).normal(size=(2, 40))


def model(**plant):
    return resolve(Scenario(run=RUN, plants=[plant])).plants[0]


def response(plant, *signals):
    """u for these sensed values and references."""
    control, e = plant.linear_control, np.column_stack(signals)
    n, m, size = control.states, plant.inputs, e.shape[1]
    shapes = {"a": (n, n), "b": (n, size), "c": (m, n), "d": (m, size)}
    system = [np.reshape(getattr(control, key), shape) for key, shape in shapes.items()]
    return signal.dlsim((*system, STEP_S), e - control.rest)[1].squeeze()


def pid(kp=0.0, ki=0.0, kd=0.0, filter_s=0.0, weight=1.0, derivative_weight=1.0):
    """From each part's transfer function in z."""
    integral = signal.lfilter([0, ki * STEP_S], [1, -1], REFERENCE - Y)
    lag = [filter_s + STEP_S, -filter_s]
    derivative = signal.lfilter([kd, -kd], lag, derivative_weight * REFERENCE - Y)
    return kp * (weight * REFERENCE - Y) + integral + derivative


@pytest.mark.parametrize(
    ("control", "wanted", "states", "integrators"),
    [
        ({"kp": 2}, pid(2), 0, 0),
        ({"Kp": 2, "kd": 0.1, "derivative_filter": 0}, pid(2, 0, 0.1), 1, 0),
        ({"ki": 3, "anti_windup": False}, pid(0, 3), 1, 0),
        (
            {"kp": 1, "ki": 8, "kd": 0.05, "derivative_filter": "5 ms", "setpoint_weight": 0.5},
            pid(1, 8, 0.05, 0.005, 0.5, 0),
            2,
            1,
        ),
        ({"kd": 1, "setpoint_weight": 0, "derivative_weight": 0.3}, pid(0, 0, 1, 0, 0, 0.3), 1, 0),
    ],
)
def test_a_pid_is_its_three_parts(control, wanted, states, integrators):
    plant = model(**SERVO, control=control)
    assert response(plant, Y, REFERENCE) == pytest.approx(wanted)
    assert (plant.linear_control.states, plant.linear_control.integrators) == (states, integrators)


def test_each_input_has_its_own_pid_with_the_integrators_first():
    plant = model(a=np.eye(2), b=np.eye(2), control={"kp": [1, 2], "ki": [0, 5], "kd": [0.1, 0]})
    u = response(plant, Y, -Y, REFERENCE, -REFERENCE)
    assert pytest.approx(np.array([pid(1, 0, 0.1), -pid(2, 5)])) == u.T
    assert plant.linear_control.c == (1, 0, 1, 0, 1, 0)
    assert np.diag(np.reshape(plant.linear_control.a, (3, 3))).tolist() == [0, 1, 0]


def test_a_pid_that_is_told_the_state_controls_the_output_from_the_operating_point():
    keys = {"c": [2, 0], "sense": "state", "operating_state": [3, 0], "control": {"kp": 1, "ki": 4}}
    u = response(model(**CART, **keys), 3 + Y / 2, REFERENCE**2, 6 + REFERENCE)
    assert u == pytest.approx(pid(1, 4))


def test_a_gain_has_the_sign_of_dlqr_and_its_reference_gain_sets_the_steady_state():
    plant = model(**CART, control={"gain": [4, 1], "reference_gain": 2}, reference=3)
    assert (plant.linear_control.d, plant.linear_control.rest) == ((-4, -1, 2), (0, 0, 0))
    setpoint = plant.setpoints[0]
    assert (*setpoint.reference, *setpoint.state, *setpoint.input) == pytest.approx((3, 1.5, 0, 0))


def test_every_spelling_of_a_linear_controller_is_the_same_filter():
    lead = [2, 3, 1], [1, 20, 0]
    num, den = signal.bilinear(*lead, fs=1 / STEP_S)
    for control in (
        {"num": num, "den": den},
        {"num": lead[0], "den": lead[1], "continuous": True},
        dict(zip("abcd", signal.tf2ss(num, den), strict=True)),
        signal.lti(*lead),
        signal.lti(*lead).to_ss(),
        signal.dlti(num, den, dt=STEP_S).to_zpk(),
    ):
        u = response(model(**SERVO, control=control), Y, REFERENCE)
        assert u == pytest.approx(signal.lfilter(num, den, REFERENCE - Y))


def test_python_control_systems_respond_as_python_control_says():
    control = pytest.importorskip("control")
    lead = control.tf([2, 3], [1, 20])
    for system in (lead, control.ss(lead), control.ss([], [], [], 3), control.tf(3, 1)):
        sampled = control.c2d(control.tf(system), STEP_S, "tustin") if system.dt == 0 else system
        times = np.arange(len(Y)) * STEP_S
        wanted = control.forced_response(sampled, times, REFERENCE - Y).outputs
        assert response(model(**SERVO, control=system), Y, REFERENCE) == pytest.approx(wanted)


def test_a_plant_with_control_is_taken_as_given():
    assert model(a=2 * np.eye(2), b=[1, 0], c=[1, 0], control={"kp": 1}).q == (1, 0, 0, 0)


def test_an_owners_loop_with_something_to_do_is_not_disturbed():
    gain = {"control": {"gain": 1}}
    assert model(**gain).covariance == model(reference=1).covariance == (0.1,)
    assert model(**gain, initial_state=1).covariance == (0,)
    assert model(**gain, reference=1, disturbance_variance=0.1).covariance == (0.1,)
    assert not any(model(**SERVO, reference=1).covariance)


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        ({"control": {"kp": 1, "Ti": 2}}, "ki = kp/Ti"),
        ({"control": {"gian": 1}}, 'did you mean "gain"'),
        ({"control": {"kp": 1, "ki": 1, "gain": 1}}, "gain belongs to a gain"),
        ({"control": {"setpoint_weight": 1}}, "needs kp, ki or kd"),
        ({"control": {"kd": 1, "derivative_filter": 10}}, "derivative_filter: 10 has no unit"),
        ({"control": {}}, "empty"),
        ({"control": "pid"}, "not a controller"),
        ({"control": lambda x, k: 0}, "(y, reference, memory)"),
        ({"kp": 1}, "control = { kp"),
        ({"memory_size": 4}, "no effect"),
        (CART | {"control": {"kp": 1}}, "1 input and 2 outputs"),
        (CART | {"c": [1, 0], "control": {"gain": [1, 1]}}, 'set sense = "state"'),
        (SERVO | {"control": {"gain": 1, "reference_gain": [1, 1]}, "reference": 1}, "2 columns"),
        ({"control": {"a": np.eye(2), "b": [1, 1]}}, "control.c: this is missing; give 1×2"),
        ({"control": {"num": [1, 1], "den": 1, "continuous": True}}, "give a PID as kp"),
        ({"control": {"a": 200, "b": 1, "c": 1, "continuous": True}}, "Tustin"),
        ({"control": signal.dlti([1], [1, 0], dt=0.02)}, "its dt is 0.02 s"),
    ],
)
def test_an_unusable_control_is_refused_with_the_reason(refusal, plant, words):
    assert words in refusal(run=RUN, plants=[plant])


def test_under_manual_a_control_needs_g_and_no_k(refusal):
    manual, plant = {"design": "manual"}, {"control": {"gain": 1}}
    assert resolve(Scenario(controller=manual, plants=[plant | {"g": 9}])).plants[0].g == 9
    for keys, words in (({}, "g: design"), ({"g": 9, "k": 1}, "remove k"), ({"g": 0}, "singular")):
        assert words in refusal(controller=manual, plants=[plant | keys])


def test_one_key_of_one_plants_control_can_be_set():
    base = Scenario(plants=[{"name": "arm", "count": 2, "control": {"Kp": 1, "ki": 3}}])
    changed = load_scenario(base, ["plants.arm-2.control.kp=2"])
    assert [plant.control["kp"] for plant in changed.plants] == [1, 2]
    assert base.with_values({"plants.*.control.ki": None}).plants[0].control == {"kp": 1}
    dotted = Scenario(plants=[{"name": "arm.control"}]).with_values({"plants.arm.control.a": 2})
    assert dotted.plants[0].a == 2


@pytest.mark.parametrize(
    "plant",
    [
        CART | {"c": [1, 0]},
        CART | {"c": [1, 0], "q": 1, "dead_time": "3 ms", "predictor": False},
        CART | {"operating_state": [2, 0], "input_limit": [0, np.inf]},
        CART | {"operating_state": [2, 0], "initial_state": 0, "trip_limit": [5, np.inf]},
        SERVO | {"reference": [["0 s", 0], ["1 s", [1]]]},
        SERVO | {"reference": 1, "disturbance_variance": 0.1, "control": signal.lti([1], [1, 1])},
        SERVO | {"control": {"kp": 1, "derivative_filter": "1 ms", "anti_windup": False}},
        {"control": lambda y, reference, memory: -y, "memory_size": 3, "initial_state": 0},
        {"system": signal.lti([1], [1, 1, 0]), "reference": 1},
        {"system": signal.lti([1], [1, 1, 0]), "control": {"kp": 1}},
        {"dynamics": lambda x, u: x + u - 1, "operating_input": [1, 1], "initial_state": [0, 1]},
    ],
)
def test_a_loop_survives_every_way_of_copying_it(tmp_path, plant):
    def loop(scenario):
        fields = vars(resolve(scenario).plants[0])
        return {key: getattr(value, "pickled", value) for key, value in fields.items()}

    scenario = Scenario(run=RUN, plants=[plant])
    scenario.save(tmp_path / "saved.toml")
    write_resolved(scenario, tmp_path)
    copies = [Scenario.load(tmp_path / name) for name in ("saved.toml", "scenario.toml")]
    copies += [scenario.with_values({"run.seed": 2}), pickle.loads(pickle.dumps(scenario))]
    if not any(map(callable, plant.values())) and "system" not in plant:
        copies.append(Scenario(**scenario.model_dump()))
    assert [loop(copy) for copy in copies] == [loop(scenario)] * len(copies)
    assert hash(copies[3]) == hash(scenario)


def test_an_absent_q_stays_absent_when_outputs_are_added():
    plain = Scenario(plants=[CART])
    with_outputs = plain.with_values({"plants.*.c": [1, 0]})
    assert (plain.plants[0].q, with_outputs.plants[0].q) == (1.0, 1.0)
    assert resolve(with_outputs).plants[0].q == (1, 0, 0, 0)
    assert with_outputs != with_outputs.with_values({"plants.*.q": 1})
