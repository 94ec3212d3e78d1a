"""A system from python-control or SciPy is the same plant as its num and den."""

import control
import numpy as np
import pytest
from scipy import signal

from wncs.emulator import run
from wncs.emulator.scenario import Scenario, resolve, write_resolved
from wncs.emulator.scenario.model import warnings_of
from wncs.emulator.support.errors import InputError

FAST = [1e8], [1, 2e3, 1e8], {"ki": 200}, "100 us"
WEAK = [1e-7], [1, 3, 1], {"kp": 5e6, "ki": 5e6}, "50 ms"


def loop(sample_time, **plant):
    return Scenario(
        run={"rounds": 1, "symbols": 400, "sample_time": sample_time},
        channel={"noise": "-200 dBm"},
        plants=[{"name": "arm", "reference": 1} | plant],
    )


@pytest.mark.parametrize(("case", "last"), [(FAST, 0.9997), (WEAK, 0.9952)])
@pytest.mark.parametrize("build", [control.tf, signal.lti])
def test_a_transfer_function_runs_as_its_num_and_den(tmp_path, case, last, build):
    num, den, pid, sample_time = case
    scenario = loop(sample_time, system=build(num, den), control=pid)
    plain = loop(sample_time, num=num, den=den, continuous=True, control=pid)
    assert run(scenario, engine="local").trace("arm").y.ravel()[399] == pytest.approx(
        last, abs=1e-4
    )
    assert not warnings_of(scenario)
    scenario.save(tmp_path / "saved.toml")
    write_resolved(scenario, tmp_path)
    for copy in (scenario, *map(Scenario.load, tmp_path.glob("*.toml"))):
        assert resolve(copy) == resolve(plain)


def test_a_designed_controller_that_senses_the_output_and_a_discrete_system():
    plain = resolve(loop("1 ms", num=[1e-7], den=[1, -0.5, 0.1]))
    for dt in (1e-3, True):
        system = control.tf([1e-7], [1, -0.5, 0.1], dt)
        assert resolve(loop("1 ms", system=system, sense="output")) == plain
    with pytest.raises(InputError, match=r"system: its dt is 0\.002 s"):
        loop("1 ms", system=control.tf([1], [1, -0.5], 2e-3), sense="output")
    with pytest.raises(InputError, match="system: the plant must be strictly proper"):
        loop("1 ms", system=control.tf([1, 1], [1, 2]), sense="output")


def test_a_key_that_refers_to_states_keeps_the_canonical_form():
    keys = {"system": control.tf([3], [1, 3, 2]), "control": {"kp": 1}, "initial_state": [0, 1]}
    scenario = loop("1 ms", **keys)
    assert resolve(scenario).plants[0].c == (0, 3)
    assert "canonical form" in warnings_of(scenario)[0]


def test_a_state_space_system_may_have_large_outputs():
    num, den, pid, sample_time = FAST
    scenario = loop(sample_time, system=signal.lti(num, den).to_ss(), control=pid)
    y = run(scenario, engine="local").trace("arm").y
    assert y.ravel()[399] == pytest.approx(0.9997, abs=1e-4)


@pytest.mark.parametrize("system", [control.tf([1], [1, 2], None), control.ss(-2, 1, 1, 0, None)])
def test_an_open_timebase_is_asked_about(system):
    for keys in ({"system": system}, {"system": system, "sense": "output"}, {"control": system}):
        with pytest.raises(InputError, match=r"continuous or discrete\?.*dt=0"):
            loop("1 ms", **keys)
    answered = resolve(loop("1 ms", system=system, continuous=True))
    assert answered.plants[0].a == pytest.approx([np.exp(-2e-3)])
