import math

import numpy as np
import pytest
from scipy import signal

from wncs.emulator.scenario import Scenario, resolve

A, B = [[1.1, 0.1], [0.0, 0.9]], [[0.0], [1.0]]
STEP_S = 0.01


def model(**plant):
    return resolve(Scenario(run={"symbol_time": "10 ms"}, plants=[plant])).plants[0]


def test_matrices_in_any_reasonable_shape():
    full = model(a=A, b=B, q=[[2, 0], [0, 2]], r=0.5, disturbance_covariance=[[0.3, 0], [0, 0.3]])
    assert (full.a, full.b, full.initial_state) == ((1.1, 0.1, 0, 0.9), (0, 1), (0, 0))
    assert model(a=A, b=[0, 1], q=[2, 2], r=[[0.5]], disturbance_variance=0.3) == full
    arrays = {"a": np.array(A), "b": np.array(B).T, "q": 2, "r": np.array([[0.5]])}
    assert model(**arrays, disturbance_covariance=[0.3, 0.3]) == full
    assert model(a=[[1.5]], b=[[1]], q=[[1]]) == model()


def test_a_double_integrator_is_sampled_as_in_closed_form():
    plant = model(a=[[0, 1], [0, 0]], b=[0, 1], continuous=True, disturbance_covariance=[0, 2])
    h = STEP_S
    assert plant.a == pytest.approx((1, h, 0, 1))
    assert plant.b == pytest.approx((h * h / 2, h))
    assert plant.covariance == pytest.approx((2 * h**3 / 3, h * h, h * h, 2 * h))


@pytest.mark.parametrize("pole", [30.0, -1e6])
def test_one_pole_is_sampled_as_in_closed_form_however_stiff(pole):
    plant = model(a=pole, continuous=True, disturbance_variance=2)
    assert plant.a[0] == pytest.approx(math.exp(pole * STEP_S))
    assert plant.b[0] == pytest.approx(math.expm1(pole * STEP_S) / pole)
    assert plant.covariance[0] == pytest.approx(math.expm1(2 * pole * STEP_S) / pole)


def test_a_cart_pole_is_still_stabilisable_at_four_microseconds():
    a = [[0, 1, 0, 0], [0, 0, -1, 0], [0, 0, 0, 1], [0, 0, 21.6, 0]]
    scenario = Scenario(plants=[{"a": a, "b": [0, 1, 0, -2], "continuous": True}])
    assert resolve(scenario).plants[0].states == 4


def test_scipy_systems():
    assert model(system=signal.StateSpace(A, B, [[1, 0]], 0, dt=STEP_S)) == model(a=A, b=B)
    assert model(system=signal.lti(A, B, [[1, 0]], 0)) == model(a=A, b=B, continuous=True)
    for system in (signal.lti([1], [1, -1, -6]), signal.lti([], [3, -2], 1)):
        poles = np.linalg.eigvals(np.reshape(model(system=system).a, (2, 2)))
        assert sorted(poles) == pytest.approx(np.exp([-2 * STEP_S, 3 * STEP_S]))


def test_python_control_systems(refusal, tmp_path):
    control = pytest.importorskip("control")
    system = control.ss(A, B, np.eye(2), 0)
    sampled = control.c2d(system, STEP_S)
    assert model(system=system).a == pytest.approx(tuple(sampled.A.ravel()))
    assert model(system=system).b == pytest.approx(model(system=sampled).b)
    assert model(system=control.ss(A, B, np.eye(2), 0, True)) == model(a=A, b=B)
    assert model(system=control.tf([1], [1, -3])).a[0] == pytest.approx(math.exp(3 * STEP_S))
    assert "set run.sample_time" in refusal(plants=[{"system": sampled}])
    assert model(system=control.ss(A, np.eye(2), np.eye(2), 1 - np.eye(2))).inputs == 2
    scenario = Scenario(plants=[{"system": system}])
    scenario.save(tmp_path / "saved.toml")
    assert resolve(Scenario.load(tmp_path / "saved.toml")) == resolve(scenario)


def test_own_dynamics_are_linearised_at_the_origin():
    def pendulum(x, u):
        return [x[0] + 0.1 * x[1], x[1] + 0.5 * math.sin(x[0]) + 2 * math.tanh(u)]

    plant = model(dynamics=pendulum, initial_state=[0.1, 0])
    assert plant.a == pytest.approx((1, 0.1, 0.5, 1))
    assert plant.b == pytest.approx((0, 2))


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        ({"a": A}, "give b a row for each state"),
        ({"a": [[1, 2, 3], [4, 5, 6]]}, "square"),
        ({"a": [[1, 2], [3]]}, "rows differ"),
        ({"a": np.eye(17)}, "at most 16 states"),
        ({"a": A, "b": np.ones((2, 9))}, "9 inputs"),
        ({"a": [[0.5, 0], [0, 1.2]], "b": [1, 0]}, "cannot reach the mode with eigenvalue 1.2"),
        ({"a": 1.2 * np.eye(2), "b": [1, 1]}, "no gain can stabilise"),
        ({"b": 0}, "no gain can stabilise"),
        ({"a": A, "b": B, "q": [0, 1]}, "cost cannot see"),
        ({"a": A, "b": B, "q": [[1, 1], [0, 1]]}, "not symmetric"),
        ({"a": A, "b": B, "disturbance_covariance": [[1, 2], [2, 1]]}, "positive semidefinite"),
        ({"a": A, "b": B, "initial_state": [1, 2, 3]}, "one number for each state"),
        ({"disturbance_variance": 1, "disturbance_covariance": 1}, "keep one"),
        ({"a": A, "b": B, "disturbance_variance": 1e-300}, "make it 0"),
        ({"a": 1e9, "continuous": True}, "shorten run.sample_time"),
        ({"system": "tf(1, [1 1])"}, "python-control or SciPy"),
        ({"dynamics": lambda x, u: x + u + 1}, "no equilibrium"),
        ({"dynamics": lambda x, u: x[1]}, "IndexError"),
        ({"dynamics": lambda x: x}, "(x, u)"),
        ({"dynamics": "model.py"}, "file.py:function"),
    ],
)
def test_an_unusable_model_is_refused_with_the_reason(refusal, plant, words):
    assert words in refusal(plants=[plant])


def test_an_error_in_a_plugin_file_shows_its_line(refusal, tmp_path):
    (tmp_path / "own.py").write_text("def step(x, u):\n    return x + gain * u\n")
    message = refusal(plants=[{"dynamics": f"{tmp_path}/own.py:step"}])
    assert "line 2" in message
    assert "NameError" in message


def test_state_space_plants_need_a_design_and_fading_that_cover_them(refusal):
    plants = [{"a": A, "b": B}]
    assert "slow fading" in refusal(plants=plants, channel={"fading": "fast"})
    assert 'use "optimal"' in refusal(plants=plants, controller={"design": "coded"})
