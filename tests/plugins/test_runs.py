import fractions
import math
import subprocess
import sys

import numpy as np
import pytest
from processes import slow

from wncs.emulator import run
from wncs.emulator.support.errors import InputError, RunError

SHORT = {"rounds": 3, "symbols": 60}
MODEL = """\
import fractions
import math

def pendulum(x, u):
    rate = x[1] + 0.05 * (9 * math.sin(x[0]) + u)
    return x[0] + 0.05 * rate, rate

def soft(x, k):
    return math.tanh(k[0] * x[0] + k[1] * x[1])

def exact(x, u):
    return float(fractions.Fraction(3, 2)) * x[0] + u

def worn(x, u):
    if abs(u) > 50:
        raise ValueError("the gearbox broke")
    return 1.5 * x[0] + u

def short_sighted(x, k):
    return k[0] * x[0] if abs(x[0]) < 50 else x[1]

def strongest(candidates, budget_w):
    return [c.name for c in sorted(candidates, key=lambda c: -c.power_gain)[:3]]

def tiring(candidates, budget_w, answers=[["arm"], ["arm"]]):
    return answers.pop()
"""
JOLT = {"kind": "stuck", "rounds": [2], "symbols": [5], "value": 100}


@pytest.fixture
def model(tmp_path):
    path = tmp_path / "model.py"
    path.write_text(MODEL)
    return lambda name: f"{path}:{name}"


def test_plug_ins_that_restate_the_built_in_model_give_its_trace():
    def with_pole(a):
        return lambda x, u: a * x[0] + u

    own = {"a": 1.5, "dynamics": with_pole(1.5), "law": lambda x, k: k[0] * x[0]}
    built_in, plugged = (
        run({"run": SHORT, "plants": [plant]}, engine="local").trace("plant-1")
        for plant in ({}, own)
    )
    assert built_in.x.std() > 0.1
    np.testing.assert_allclose(plugged.x, built_in.x, atol=1e-12)
    np.testing.assert_allclose(plugged.v, built_in.v, atol=1e-12)


def test_the_plant_follows_the_users_equation_and_the_controller_the_users_law(model):
    plant = {"dynamics": model("pendulum"), "law": model("soft"), "initial_state": [0.8, 0]}
    scenario = {"run": SHORT, "plants": [plant | {"disturbance_variance": 0, "r": 0.01}]}
    result = run(scenario, engine="local")
    trace, k = result.trace("plant-1"), result.events("plant_round", round=0)[0]["k"]
    x, u = trace.x[0], trace.u[0]
    np.testing.assert_allclose(np.diff(x[:, 1]), 0.05 * (9 * np.sin(x[:, 0]) + u)[:-1], atol=1e-12)
    np.testing.assert_allclose(trace.v[0], np.tanh(x @ k), atol=1e-12)


@pytest.mark.parametrize(("engine", "group"), [("zmq", 2), slow("shm", 4)])
def test_every_engine_gives_the_same_digest_under_faults(model, engine, group):
    pendulum = {"dynamics": model("pendulum"), "law": model("soft"), "initial_state": [0.1, 0]}
    scenario = {
        "run": SHORT | {"between_rounds": "hold"},
        "controller": {"selection": model("strongest")},
        "channel": {"fading": "rician", "k_factor": 3, "doppler": "500 Hz", "antennas": 2},
        "plants": [
            pendulum | {"count": 2, "disturbance_variance": 1e-4, "self_control": "hold"},
            {"a": [[1.1, 0.1], [0, 0.9]], "b": [0, 1], "self_control": "predict"},
            {"a": 1.2},
        ],
        "faults": [
            {"kind": "drop", "target": "payload", "probability": 0.1},
            {"kind": "corrupt", "target": "sensor", "probability": 0.1, "value": 0.01},
            {"kind": "corrupt", "target": "header", "rounds": [1], "attempts": [0]},
        ],
    }
    local = run(scenario, engine="local")
    assert all(fault["fired"] for fault in local.summary["faults"])
    assert sum(plant["remote_rounds"] for plant in local.summary["plants"]) == 9
    assert run(scenario, engine=engine, group=group).digest == local.digest


@pytest.mark.slow
def test_what_cannot_be_compiled_runs_everywhere_but_on_shm(model):
    def law(x, k):
        return float(fractions.Fraction(k[0]) * fractions.Fraction(x[0]))

    scenario = {"run": SHORT, "plants": [{"dynamics": model("exact"), "law": law}]}
    local = run(scenario, engine="local")
    assert local.plant("plant-1")["cost"] == pytest.approx(0.1023, rel=0.3)
    assert run(scenario, engine="zmq").digest == local.digest
    del scenario["plants"][0]["law"]
    with pytest.raises(InputError, match=r"model.py, line 12: .* does not know Fraction") as caught:
        run(scenario, engine="shm")
    assert "zmq" in str(caught.value)


@pytest.mark.parametrize(
    ("engine", "key", "function", "node", "line"),
    [
        ("local", "dynamics", "worn", "plant", "line 16: `raise ValueError"),
        slow("zmq", "dynamics", "worn", "plant", "line 16: `raise ValueError"),
        slow("local", "law", "short_sighted", "controller", "line 20: `return k[0]"),
        ("shm", "law", "short_sighted", "controller", "line 20: `return k[0]"),
    ],
)
def test_an_error_names_the_node_and_the_users_line(model, engine, key, function, node, line):
    plant = {"name": "arm", key: model(function)}
    with pytest.raises(RunError) as caught:
        run({"run": SHORT, "plants": [plant], "faults": [JOLT]}, engine=engine)
    message = str(caught.value)
    assert f"model.py, {line}" in message and "Traceback" not in message
    assert node in message.partition("model.py")[0].rpartition(" ")[0] and "arm" in message
    assert (caught.value.result.status, caught.value.result.rounds) == ("failed", 2)


@pytest.mark.parametrize("engine", ["local", "zmq"])
def test_a_policy_that_fails_later_keeps_the_finished_rounds(model, engine):
    controller = {"selection": model("tiring")}
    with pytest.raises(RunError, match=r"controller.*model.py, line 26") as caught:
        run({"run": SHORT, "controller": controller, "plants": [{"name": "arm"}]}, engine=engine)
    assert caught.value.result.rounds == 2


def test_a_state_that_is_not_finite_is_only_a_trip():
    plant = {"a": 1.5, "dynamics": lambda x, u: math.nan if u > 50 else 1.5 * x[0] + u}
    result = run({"run": SHORT, "plants": [plant], "faults": [JOLT]}, engine="local")
    assert (result.status, result.plant("plant-1")["trips"]) == ("completed", 1)
    assert np.isfinite(result.trace("plant-1").x).all()


def test_a_law_with_memory_starts_afresh_in_each_run():
    last = [0.0]

    def smoothed(x, k):
        last[0] = 0.1 * last[0] + 0.9 * k[0] * x[0]
        return last[0]

    scenario = {"run": SHORT, "plants": [{"law": smoothed}]}
    assert run(scenario, engine="local").digest == run(scenario, engine="local").digest


@pytest.mark.slow
def test_functions_of_a_script_reach_the_nodes_and_show_its_lines(tmp_path):
    script = """\
from wncs.emulator import run
from wncs.emulator.support.errors import RunError
LIMIT = 50
def checked(u):
    assert u < LIMIT
    return u
plant = {"dynamics": lambda x, u: 1.5 * x[0] + checked(u)}
try:
    run({"run": %r, "plants": [plant], "faults": [%r]})
except RunError as error:
    print(error.result.rounds, error)
"""
    (tmp_path / "plant.py").write_text(script % (SHORT, JOLT))
    done = subprocess.run(
        [sys.executable, "plant.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.startswith("2 "), done.stderr
    assert "plant.py, line 5: `assert u < LIMIT`: AssertionError" in done.stdout
