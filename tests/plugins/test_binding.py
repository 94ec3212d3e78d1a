import ctypes
import functools
import math
import signal
import subprocess
import sys

import numba
import numpy as np
import pytest

from wncs.emulator.plugins import Candidate, binding
from wncs.emulator.plugins.binding import restart_plugins, selection_policy
from wncs.emulator.plugins.signatures import Signature
from wncs.emulator.plugins.snapshot import Snapshot
from wncs.emulator.scenario.model import Scenario, resolve
from wncs.emulator.support.errors import RunError
from wncs.protocol.kernels.plugin_call import PluginCall, PluginEntry, call_plugin
from wncs.protocol.kernels.records import Records
from wncs.protocol.settings import MAX_STATES, Plugin

PREAMBLE = "import fractions, math, numba, numpy as np\n"
CANDIDATES = [Candidate("arm", 1e-4, 1e-3), Candidate("leg", 4e-4, 2e-4)]


def bind(plugin, kind, n):
    return binding.bind(plugin, Signature(kind, n, *((n, 1) if kind == "law" else (1, n))))


def written(source, name="f"):
    """Line 1 is the preamble's."""
    return Plugin(name, "/nowhere/model.py", PREAMBLE + source)


def returning(expression, in_python=False):
    obstacle = "fractions.Fraction(1)" if in_python else "pass"
    return written(f"def f(x, u):\n    {obstacle}\n    return {expression}\n")


def passed(function):
    return resolve(Scenario(plants=[{"a": 1.5, "dynamics": function}])).plants[0].dynamics


def new_call(bound, x, second):
    record = Records(PluginCall, 1, MAX_STATES).records[0]
    record.address = bound.address
    np.asarray(record.x)[: len(x)] = x
    np.asarray(record.second)[: len(x)] = second
    return record


def call(bound, x, second):
    """The result or the explanation, after checking that the arguments were left as they were."""
    n, record = len(x), new_call(bound, x, second)
    succeeded = call_plugin(record)
    np.testing.assert_array_equal([record.x[:n], record.second[:n]], [x, np.resize(second, n)])
    assert not (succeeded and any(record.result[n:]))
    return list(record.result[:n]) if succeeded else bound.explain(record)


@pytest.mark.slow
@pytest.mark.parametrize("in_python", [False, True])
@pytest.mark.parametrize(
    "expression", ["x[1] + u, 4", "[x[1] + u, 4.0]", "np.array([[x[1] + u], [4.0]])"]
)
def test_a_state_may_be_a_tuple_a_list_or_an_array(expression, in_python):
    bound = bind(returning(expression, in_python), "dynamics", 2)
    assert (bound.why_not_compiled is not None) == in_python
    assert call(bound, [1.0, 2.0], 3.0) == [5.0, 4.0]


@pytest.mark.parametrize("obstacle", ["pass", "fractions.Fraction(1)"])
def test_a_law_gets_copies_and_must_return_one_finite_number(obstacle):
    source = f"""
def f(x, k):
    {obstacle}
    if x[0] != 0:
        x *= k
        k[:] = 0
        return np.sqrt(x.sum())
"""
    bound = bind(written(source), "law", 2)
    assert (bound.why_not_compiled is None) == (obstacle == "pass")
    assert call(bound, [1.0, 2.0], [1.0, 4.0])[0] == 3.0
    assert "returned None; return one finite number" in call(bound, [0.0, 2.0], [1.0, 4.0])
    with np.errstate(invalid="ignore"):
        assert "model.py, line " in call(bound, [-9.0, 2.0], [1.0, 4.0])


@pytest.mark.parametrize("in_python", [False, True])
def test_a_state_of_the_wrong_length_fails_but_an_infinite_one_does_not(in_python):
    bound = bind(returning("np.full(int(u), math.inf)", in_python), "dynamics", 2)
    assert call(bound, [0.0, 0.0], 2.0) == [math.inf, math.inf]
    for length in (1.0, 40.0):
        assert "line 2: `def f(x, u):`: it returned [inf" in call(bound, [0.0, 0.0], length)


def test_helpers_are_compiled_and_their_errors_show_their_own_line():
    source = """
def pick(x, i):
    return x[i]
@numba.njit(fastmath=True)
def inverse(x, i):
    return 1 / pick(x, i)
@numba.njit
def f(x, u):
    if u < 0:
        raise ValueError("no pulling")
    return inverse(x, int(u))
"""
    bound = bind(written(source), "dynamics", 1)
    assert bound.why_not_compiled is None
    assert call(bound, [4.0], 0.0) == [0.25]
    assert "model.py, line 11: `raise ValueError" in call(bound, [4.0], -1.0)
    assert "model.py, line 4: `return x[i]`: IndexError" in call(bound, [4.0], 5.0)
    assert "model.py, line 7: `return 1 / pick(x, i)`" in call(bound, [0.0], 0.0)
    assert call(bound, [4.0], -1.0).endswith("no pulling (with x = [4], u = -1)")


@pytest.mark.slow
def test_a_helper_from_the_next_file_is_compiled(tmp_path):
    (tmp_path / "motor_curve.py").write_text("GAIN = 3.0\ndef force(u):\n    return GAIN * u\n")
    source = "import motor_curve\ndef f(x, u):\n    return x[0] + motor_curve.force(u)\n"
    bound = bind(Plugin("f", str(tmp_path / "model.py"), source), "dynamics", 1)
    assert bound.why_not_compiled is None
    assert call(bound, [1.0], 2.0) == [7.0]


@pytest.mark.slow
def test_lambdas_closures_and_partials_compile():
    def with_pole(a):
        return lambda x, u: a * x[0] + u

    def step(x, u, a=9.0, b=1.0):
        return a * x[0] + b * u

    for function, expected in [
        (with_pole(2.0), 3.0),
        (with_pole(4.0), 5.0),
        (functools.partial(step, b=2.0), 11.0),
    ]:
        bound = bind(passed(function), "dynamics", 1)
        assert bound.why_not_compiled is None
        assert call(bound, [1.0], 1.0) == [expected]


@pytest.mark.parametrize(
    ("source", "why"),
    [
        (
            "D = {1: 2.0}\ndef f(x, u):\n    return D[1]",
            "line 4: `return D[1]`: numba cannot use D",
        ),
        ("L = [2.0]\ndef f(x, u):\n    return L[0]", "line 4: `return L[0]`: L is a list"),
        (
            "def g():\n    return float(fractions.Fraction(2))\ndef f(x, u):\n    return g()",
            "line 3: `return float(fractions.Fraction(2))`: numba does not know Fraction",
        ),
        (
            "class F:\n    def __call__(self, x, u):\n        return 2\nf = F()",
            "line 3: `def __call__(self, x, u):`: it is not a plain function",
        ),
    ],
)
def test_what_cannot_be_compiled_runs_and_says_why(source, why):
    bound = bind(written(source), "dynamics", 1)
    assert why in bound.why_not_compiled and len(bound.why_not_compiled) < 200
    assert call(bound, [1.0], 1.0) == [2.0]


def test_a_function_that_keeps_state_stays_in_python_and_restarts():
    source = """
def integrator(total):
    def f(x, k):
        nonlocal total
        total += x[0]
        return total
    return f
f = integrator(0.0)
"""
    for _ in range(2):
        restart_plugins()
        bound = bind(written(source), "law", 1)
        assert "line 6: `total += x[0]`: it keeps total" in bound.why_not_compiled
        assert [call(bound, [2.0], 0.0) for _ in range(3)] == [[2.0], [4.0], [6.0]]


@pytest.mark.parametrize("in_python", [False, True])
def test_printing_leaves_standard_output_alone(in_python, capsys):
    bound = bind(returning("(print('u is', u), 1.0)[1]", in_python), "dynamics", 1)
    assert (bound.why_not_compiled is not None) == in_python
    assert call(bound, [0.0], 2.5) == [1.0]
    assert capsys.readouterr() == ("", "u is 2.5\n")


def test_a_failure_that_would_not_repeat_is_still_explained():
    bound = bind(written("S = {1: 0}\ndef f(x, u):\n    return 1 / S.pop(1, 1)"), "dynamics", 1)
    assert "line 4: `return 1 / S.pop(1, 1)`: ZeroDivisionError" in call(bound, [0.0], 0.0)


def test_ctrl_c_during_compiled_code_survives_the_callback():
    bound = bind(returning("x[0] + 1", in_python=True), "dynamics", 1)
    raise_signal = getattr(ctypes.CDLL(None), "raise")
    raise_signal.argtypes = [ctypes.c_int]

    @numba.njit
    def loop(entry, address, number):
        for calls in range(10):
            if calls == 3:
                raise_signal(number)
            if not entry(address):
                return calls
        return -1

    record = new_call(bound, [0.0], 0.0)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert loop(PluginEntry(bound.address), ctypes.addressof(record), int(signal.SIGINT)) == 3
    finally:
        signal.signal(signal.SIGINT, previous)
    with pytest.raises(KeyboardInterrupt):
        bound.explain(record)
    assert call(bound, [1.0], 0.0) == [2.0]


def test_the_fingerprint_follows_everything_that_is_compiled_in():
    def fingerprint(gain="2.0", table="[1.0]", body="v", call="math.sin", default="0"):
        scope = {}
        source = f"""
G, T, wave = {gain}, np.array({table}), {call}
def helper(v, offset={default}):
    return {body} + offset
def f(x, u):
    return G * T[0] * wave(helper(u))
"""
        exec(PREAMBLE + source, scope)
        snapshot = Snapshot(scope["f"], variant=())
        assert snapshot.is_cacheable
        return snapshot.fingerprint

    edits = {"gain": "2", "table": "[3.0]", "body": "-v", "call": "math.cos", "default": "1"}
    assert fingerprint() == fingerprint()
    assert len({fingerprint(), *(fingerprint(**{key: edits[key]}) for key in edits)}) == 6


def test_a_damaged_cache_is_mended(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    source = "def f(x, u):\n    return 0.125 * u\n"
    assert call(bind(written(source), "dynamics", 1), [0.0], 8.0) == [1.0]
    files = list(tmp_path.rglob("*.nbc"))
    assert len(files) == 1
    files[0].write_bytes(b"damaged")
    again = bind(written(source + "# the same code\n"), "dynamics", 1)
    assert again.why_not_compiled is None
    assert call(again, [0.0], 8.0) == [1.0]
    assert not files[0].read_bytes().startswith(b"damaged")


def test_importing_the_binding_is_light():
    code = "import sys, wncs.emulator.plugins.binding; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True)
    modules = set(done.stdout.decode().split())
    assert "numpy" in modules and not modules & {"numba", "scipy", "pydantic"}


def test_a_file_that_cannot_be_loaded_is_a_run_error():
    with pytest.raises(RunError, match=r"line 2: `import absent_module`: ModuleNotFoundError"):
        bind(written("import absent_module"), "law", 1)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return c[5].name", "line 3: `return c[5].name`: IndexError"),
        ("yield 1 / 0", "line 3: `yield 1 / 0`: ZeroDivisionError"),
        ("return 'arm'", "line 2: `def f(c, budget_w):`: it returned 'arm', which is not a list"),
        ("pass", "it returned None"),
        ("return c", "which is not a plant's name; return a list with the .name"),
        ("return ['arn']", "line 2: `def f(c, budget_w):`: it returned 'arn'"),
    ],
)
def test_a_policys_mistake_shows_the_users_line(body, message):
    policy = selection_policy(written(f"def f(c, budget_w):\n    {body}"), ["arm", "leg"])
    with pytest.raises(RunError, match="controller") as caught:
        policy(CANDIDATES, 0.1)
    assert message in str(caught.value)


def test_each_policy_starts_from_its_initial_state():
    plugin = written("turns = iter(['arm', 'leg'])\ndef f(c, budget_w):\n    yield next(turns)")
    for _ in range(2):
        policy = selection_policy(plugin, ["arm", "leg"])
        assert [policy(CANDIDATES, 0.1) for _ in range(2)] == [["arm"], ["leg"]]
