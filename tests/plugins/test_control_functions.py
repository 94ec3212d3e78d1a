"""A user's `control` function, and dynamics with several inputs, in whole runs."""

import numpy as np
import pytest
from processes import slow
from real_plants import LAG, TWO_TANKS

from wncs.emulator import InputError, RunError, design, run

MODEL = """\
import fractions

def fragile(y, reference, memory):
    memory[0] += 1
    if y[0] > 1e5:
        raise ValueError("out of range")
    return -y[0]

def forgetful(y, reference, memory):
    memory[2] = y[0]
    return -y[0]

def single(y, reference, memory):
    return -y[0]

def pair(y, reference, memory):
    memory[0] += 0.125 * y[0]
    return -0.5 * y[0] - memory[0], -0.25 * y[1]

def exact_pair(y, reference, memory):
    memory[0] += float(fractions.Fraction(y[0]) / 8)
    return -0.5 * y[0] - memory[0], -0.25 * y[1]

def tanks(x, u):
    return 1.01 * x[0] + 0.1 * x[1] + u[0] + 0.2 * u[1], 0.9 * x[1] + 0.1 * u[0] + 0.5 * u[1]
"""
SHORT = {"rounds": 3, "symbols": 60}


@pytest.fixture
def model(tmp_path):
    (path := tmp_path / "model.py").write_text(MODEL)
    return lambda name: f"{path}:{name}"


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["local", "zmq", "shm"])
def test_a_failure_is_explained_with_the_memory_that_the_call_had(model, engine):
    jolt = {"kind": "stuck", "rounds": 2, "symbols": 5, "value": 1e6}
    plant = LAG | {"name": "arm", "control": model("fragile"), "memory_size": 1}
    with pytest.raises(RunError) as caught:
        run({"run": SHORT, "plants": [plant], "faults": [jolt]}, engine=engine)
    message = str(caught.value)
    assert "control of arm failed in round 2" in message and "model.py, line 6" in message
    assert "out of range" in message and "memory = [6]" in message
    assert caught.value.result.rounds == 2


@pytest.mark.parametrize(
    ("plant", "function", "said"),
    [
        (LAG | {"memory_size": 2}, "forgetful", "line 10: .*IndexError.*memory_size = 2"),
        slow(TWO_TANKS, "single", "line 13: .*return 2 finite numbers"),
    ],
)
def test_one_that_fails_on_a_perfect_link_is_refused_beforehand(model, plant, function, said):
    with pytest.raises(InputError, match=f"arm: its loop was simulated.*model.py, {said}"):
        design({"plants": [plant | {"name": "arm", "control": model(function)}]})


@pytest.mark.slow
def test_functions_with_two_inputs_give_the_trace_of_their_linear_form(model):
    pi = {"kp": [0.5, 0.25], "ki": [0.125, 0]}
    pi["kp"][0] += 0.125  # the function's integral includes the present sample

    def trace(engine="local", **own):
        scenario = {
            "run": SHORT | {"sample_time": "1 s"},
            "controller": {"design": "manual"},
            "plants": [TWO_TANKS | {"g": 100} | own],
        }
        return run(scenario, engine=engine).signal("x")

    compiled = trace(control=model("pair"), dynamics=model("tanks"))
    assert compiled.std() > 0.1
    np.testing.assert_allclose(compiled, trace(control=pi), atol=1e-9)
    uncompiled = trace("zmq", control=model("exact_pair"), dynamics=model("tanks"))
    np.testing.assert_array_equal(uncompiled, compiled)
