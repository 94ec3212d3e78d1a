import pytest

from wncs.emulator import design, run

STEP = "1.2 * x[0] + u"
REMEMBERS = {
    "object": f"""
class Model:
    calls = 0
    def __call__(self, x, u):
        self.calls += 1
        return {STEP} + 1e-3 * (self.calls % 2)
f = Model()
""",
    "late counter": f"""
calls = 0
def f(x, u):
    global calls
    calls += 1
    return {STEP} * (0.9 if calls > 900 else 1.0)
""",
    "closure": """
def make():
    last = 0.0
    def f(x, u):
        nonlocal last
        last = 0.1 * last + 0.9 * u
        return 1.2 * x[0] + last
    return f
f = make()
""",
    "delay line": """
import collections
line = collections.deque([0.0] * 40)
def f(x, u):
    line.append(u)
    return 1.2 * x[0] + u + 0.01 * line.popleft()
""",
    "default argument": f"""
def f(x, u, seen=[]):
    seen.append(u)
    return {STEP} + 1e-6 * len(seen)
""",
    "array in a helper": f"""
import numpy as np
last = np.zeros(1)
def swap(u):
    old, last[0] = last[0], u
    return old
def f(x, u):
    return {STEP} + 0.1 * swap(u)
""",
    "iterator": f"""
import itertools
clock = itertools.count()
def f(x, u):
    return {STEP} + 0.01 * (next(clock) > 500)
""",
    "random": f"""
import numpy as np
def f(x, u):
    return {STEP} + np.random.normal()
""",
}
FORGETS = {
    "log": f"""
seen = []
def f(x, u):
    seen.append(u)
    return {STEP}
""",
    "scratch array": f"""
import numpy as np
out = np.zeros(1)
def f(x, u):
    out[0] = {STEP}
    return out
""",
    "object": """
class Model:
    def __init__(self):
        self.a = 1.2
    def step(self, x, u):
        return self.a * x[0] + u
f = Model().step
""",
    "narrow range": f"""
limits = {{"u": 0.5}}
def f(x, u):
    assert abs(u) < limits["u"]
    return {STEP}
""",
}


def scenario(tmp_path, source):
    (tmp_path / "model.py").write_text(source)
    plant = {"count": 2, "a": 1.2, "dynamics": f"{tmp_path / 'model.py'}:f"}
    return {"run": {"rounds": 2, "symbols": 300}, "plants": [plant]}


@pytest.mark.parametrize("name", REMEMBERS)
def test_memory_outside_the_state_is_found(tmp_path, name):
    [warning] = design(scenario(tmp_path, REMEMBERS[name])).warnings
    assert warning.startswith("plant-1 and plant-2: the dynamics f gives different results")


@pytest.mark.parametrize("name", FORGETS)
def test_what_does_not_change_the_results_is_no_memory(tmp_path, name):
    assert design(scenario(tmp_path, FORGETS[name])).warnings == []


def test_a_plain_formula_is_not_tried(tmp_path):
    mark = tmp_path / "called"
    source = f"def f(x, u):\n    open({str(mark)!r}, 'w').close()\n    return {STEP}"
    design(scenario(tmp_path, source))
    assert not mark.exists()


def test_a_run_tells_of_a_law_with_an_integrator():
    class Law:
        total = 0.0

        def __call__(self, x, k):
            self.total += x[0]
            return k[0] * (x[0] + 0.01 * self.total)

    result = run({"run": {"rounds": 2}, "plants": [{"count": 2, "law": Law()}]}, engine="local")
    [warning] = result.summary["warnings"]
    assert "the law Law" in warning
    assert "the engine and the grouping" in warning
