"""Functions that another version of Python pickled.

Each file in pickles/ was written by the Python of its name. It holds `step(x, u)`, which returns
`[1.5 * each + limited(u) for each in x]`, where a helper limits u to ±1.
"""

import functools
import importlib.util
import math
import sys
from pathlib import Path

import cloudpickle
import numba
import pytest

from wncs.emulator import InputError, load_run, run, sweep
from wncs.emulator.cli import main
from wncs.emulator.plugins import pickler
from wncs.emulator.plugins.pickler import pickle_function
from wncs.emulator.plugins.unpickler import unpickle_function, without_provenance
from wncs.emulator.studies import journal
from wncs.emulator.support.version import PYTHON

PICKLES = {file.stem: file for file in sorted(Path(__file__).with_name("pickles").iterdir())}
FOREIGN = next(python for python in PICKLES if python != PYTHON)


def scenario(dynamics):
    return {"run": {"rounds": 1, "symbols": 5}, "plants": [{"dynamics": dynamics}]}


@pytest.fixture
def another_python_pickles(monkeypatch):
    monkeypatch.setattr(pickler, "PYTHON", "3.99")
    monkeypatch.setattr(pickler, "BYTECODE_VERSION", "other")
    # As for a user's script, and unlike an installed module.
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    yield
    cloudpickle.unregister_pickle_by_value(sys.modules[__name__])


@pytest.mark.parametrize("python", PICKLES)
def test_a_function_from_any_python_runs(python):
    step = unpickle_function(PICKLES[python].read_bytes())
    assert step([2.0, 4.0], -7.0) == [2.0, 5.0]


@pytest.mark.parametrize("python", PICKLES)
def test_a_pickle_of_the_first_release_runs_only_on_its_own_python(python):
    pickled = without_provenance(PICKLES[python].read_bytes())
    if python == PYTHON:
        assert unpickle_function(pickled)([2.0], 0.5) == [3.5]
    else:
        with pytest.raises(InputError, match=f"cannot run on Python {PYTHON}"):
            unpickle_function(pickled)


def test_a_folder_whose_function_is_refused_still_opens(in_scratch_folder, capsys):
    digest = run(scenario(Model().__call__), engine="local", out="first").digest
    (stored,) = Path("first").rglob("*.pickle")
    stored.write_bytes(without_provenance(PICKLES[FOREIGN].read_bytes()))
    assert main(["run", "first/scenario.toml", "--out", "again"]) == 2
    assert f"the function __call__ was pickled by Python {FOREIGN}" in capsys.readouterr().err
    assert not Path("again").exists()
    assert load_run("first").digest == digest
    assert main(["export", "first", "--csv", "t.csv", "--mat", "t.mat"]) == 0
    assert main(["report", "first"]) == 0


def scaled(a):
    return lambda x, u=(lambda: 1.0): (a * x[0]
        + u)  # fmt: skip


def factorial(n):
    return 1 if n < 2 else n * factorial(n - 1)


def with_keyword(x, u, *, a):
    return math.fsum(a * each for each in x) + factorial(1) * u


@numba.njit
def jitted(x, u):
    return 1.5 * x[0] + u


class Linear:
    def __call__(self, x, u):
        return 1.5 * x[0] + u


class Model(Linear):
    def __call__(self, x, u):
        return super().__call__(x, u)


@pytest.mark.parametrize(
    "function",
    [
        scaled(1.5),
        functools.partial(with_keyword, a=1.5),
        [lambda x, u: 2.5 * x[0] + u, lambda x, u: 1.5 * x[0] + u][1],
        lambda x, u: jitted.py_func(x, u),
        Model(),
    ],
)
def test_each_form_of_function_is_compiled_again(function, another_python_pickles):
    assert unpickle_function(pickle_function(function))([2.0], 0.25) == 3.25


def test_a_function_whose_file_was_edited_is_refused(tmp_path, another_python_pickles):
    file = tmp_path / "model.py"
    file.write_text("def step(x, u):\n    return 1.5 * x + u\n")
    specification = importlib.util.spec_from_file_location("model", file)
    specification.loader.exec_module(module := importlib.util.module_from_spec(specification))
    assert unpickle_function(pickle_function(module.step))(2, 1) == 4
    file.write_text("def step(x, u):\n    return 12.5 * x + u\n")
    with pytest.raises(InputError, match=r"Python 3\.99.*source of step could not be stored"):
        unpickle_function(pickle_function(module.step))


def test_a_sweep_of_functions_says_that_it_needs_its_own_python(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:  # there, the function has other bytecode
        patch.setattr(journal, "PYTHON", "3.99")
        sweep(scenario(Linear()), seeds=1, out=tmp_path, workers=1)
    with pytest.raises(InputError, match=rf"same version \(3\.99\), and this is {PYTHON}"):
        sweep(scenario(Model()), seeds=1, out=tmp_path, workers=1)
