"""An instance by itself, against the matrix exponential of its equations."""

import os
import signal
import subprocess
import sys
import tempfile

import numpy as np
import psutil
import pytest
from processes import all_end_within
from scipy.signal import cont2discrete

from wncs.emulator import RunError
from wncs.emulator.plugins.fmu.instance import FmuInstance
from wncs.emulator.scenario.plants.fmu_wiring import wired
from wncs.emulator.scenario.tables import Plant

STEP_S = 0.05
BOTH = pytest.mark.parametrize("version", [2, 3])


def instance(path, inputs=None, outputs=None, **parameters):
    plant = Plant(fmu=path, inputs=inputs or ["inflow", "bypass"], parameters=parameters)
    return FmuInstance(wired(plant.model_copy(update={"outputs": outputs}), STEP_S), "tank")


def expected(x, inputs, leak=2.0, gain=1.0):
    system = np.array([[-leak, 0], [1, -1]]), np.diag([gain, 1]), np.eye(2), np.zeros((2, 2))
    a, b, *_ = cont2discrete(system, STEP_S)
    return [x := a @ x + b @ u for u in inputs]


@BOTH
def test_it_follows_its_equations_with_parameters_of_every_type(build_fmu, version):
    given = {"tank.leak": 3, "Gain": 0.5, "copies": 3, "reversed": True, "upper": 1}
    model = instance(build_fmu(version), **given)
    inputs = np.random.default_rng(1).normal(size=(20, 2))
    for _ in range(2):
        assert model.reset() == [1, 0]
        outputs = [model.step(u) for u in inputs]
        np.testing.assert_allclose(outputs, expected([1, 0], inputs, 3, -1.5), atol=1e-12)
    model.close()


def test_an_array_stands_for_its_elements(build_fmu):
    model = instance(build_fmu(3, arrays=True), ["flows"], ["clock", "heights"], levels=(1, 2))
    assert model.reset() == [0, 1, 2]
    np.testing.assert_allclose(model.step([3, 4]), [STEP_S, *expected([1, 2], [[3, 4]])[0]])
    model.close()


@pytest.mark.parametrize("once", [False, True])
def test_instances_share_nothing_even_if_the_fmu_keeps_its_state_in_globals(build_fmu, once):
    path = build_fmu(once=once)
    first, second = instance(path, upper=1), instance(path, upper=5)
    for _ in range(2):
        assert (first.reset(), second.reset()) == ([1, 0], [5, 0])
        np.testing.assert_allclose(first.step([1, 0]), expected([1, 0], [[1, 0]])[0])
        np.testing.assert_allclose(second.step([0, 1]), expected([5, 0], [[0, 1]])[0])
    first.close()
    second.close()


@pytest.mark.parametrize(
    ("version", "failure", "text"),
    [
        (2, "", r"step from t = 0.05 s: .*fmi2DoStep .*error.*it said 'sorry: the tank ran dry'"),
        (3, "", r"step from t = 0.05 s: .*fmi3DoStep .*error.*it said 'sorry: the tank ran dry'"),
        (3, "end", "asked to end the simulation"),
        (2, "start", "failed to start: .*no steady state"),
    ],
)
def test_a_failure_quotes_the_fmu(build_fmu, version, failure, text):
    model = instance(build_fmu(version), fail_at=STEP_S, failure=failure)
    with pytest.raises(RunError, match=f"the FMU of tank: .*{text}"):
        model.reset()
        model.step([0, 0])
        model.step([0, 0])
    model.close()


def test_a_binary_that_does_not_load_leaves_the_working_folder_alone(build_fmu):
    model = instance(build_fmu(platform="other", files={"binaries/linux64/lags.so": "text"}))
    folder = os.getcwd()  # noqa: PTH109
    with pytest.raises(RunError, match=r"failed to load: .*lags\.so"):
        model.reset()
    model.close()
    assert os.getcwd() == folder  # noqa: PTH109


def test_what_it_prints_goes_to_standard_error(build_fmu, capfd):
    model = instance(build_fmu(), failure="print")
    model.reset()
    model.close()
    assert capfd.readouterr() == ("", "the model starts\n")


def test_the_files_go_with_the_last_instance(build_fmu, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    path = build_fmu(files={"resources/unlike-the-others": ""})
    models = [instance(path), instance(path)]
    for model in models:
        model.reset()
    for model in models:
        assert len(list(tmp_path.glob("wncs-fmu-*"))) == 1
        model.close()
    assert not list(tmp_path.glob("wncs-fmu-*"))


def test_the_files_go_when_the_process_and_its_group_are_killed(build_fmu, tmp_path):
    script = (
        "import os, pathlib, sys; from wncs.emulator.plugins.fmu.unpacked import unpacked;"
        "files = unpacked(pathlib.Path(sys.argv[1]).read_bytes());"
        "print(files.folder(True), flush=True); sys.stdin.read()"
    )
    with subprocess.Popen(
        [sys.executable, "-P", "-c", script, build_fmu()],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        start_new_session=True,
    ) as process:
        process.stdout.readline()
        assert list(tmp_path.glob("wncs-fmu-*/shared/resources/table.txt"))
        (cleaner,) = psutil.Process(process.pid).children()
        os.killpg(process.pid, signal.SIGKILL)
    assert all_end_within([cleaner.pid], 30)
    assert not list(tmp_path.glob("wncs-fmu-*"))
