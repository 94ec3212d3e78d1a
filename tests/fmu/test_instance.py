"""An instance by itself, against the matrix exponential of its equations."""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile

import numpy as np
import psutil
import pytest
from fmu.building import bundled_library
from processes import all_end_within, slow
from scipy.signal import cont2discrete

from wncs.emulator import RunError, Scenario
from wncs.emulator.plugins.fmu.instance import FmuInstance
from wncs.emulator.plugins.fmu.unpacked import unpacked
from wncs.emulator.scenario import resolve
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


@pytest.mark.parametrize(("once", "habit"), [(True, ""), (False, "global"), (False, "bundled")])
def test_instances_share_nothing_and_a_reset_keeps_nothing(build_fmu, once, habit):
    path = build_fmu(once=once, files={"resources/bundled.so": bundled_library()})
    first, second = (instance(path, upper=n, Gain=n, failure=habit) for n in (1, 5))
    for _ in range(3):
        assert (first.reset(), second.reset()) == ([1, 0], [5, 0])
        np.testing.assert_allclose(first.step([1, 0]), expected([1, 0], [[1, 0]])[0])
        np.testing.assert_allclose(second.step([1, 1]), expected([5, 0], [[1, 1]], gain=5)[0])
    first.close()
    second.close()


@pytest.mark.parametrize(
    ("version", "habit"), [(2, "frees"), (3, "frees"), (2, "no reset"), (2, "crash at end")]
)
def test_one_that_cannot_be_reset_starts_afresh(build_fmu, version, habit):
    model = instance(build_fmu(version, once=True), upper=1, failure=habit)
    for _ in range(3):
        assert model.reset() == [1, 0]
        np.testing.assert_allclose(model.step([1, 0]), expected([1, 0], [[1, 0]])[0])
    assert [each.count for each in model.remarks.take()] == [1] * (habit == "crash at end")
    model.close()


@BOTH
def test_it_need_export_only_what_is_called(build_fmu, version):
    model = instance(build_fmu(version, bare=True), upper=1)
    model.reset()
    np.testing.assert_allclose(model.step([1, 0]), expected([1, 0], [[1, 0]])[0])
    model.close()


def hosts():
    return [each for each in psutil.Process().children() if "fmu/host.py" in str(each.cmdline())]


def test_a_reset_keeps_its_process_until_that_has_leaked(build_fmu):
    def seen(habit):
        model, sizes = instance(build_fmu(), failure=habit), {}
        for _ in range(12):
            model.reset()
            (process,) = hosts()
            sizes[process.pid] = process.memory_info().rss
        model.close()
        return sizes

    assert len(seen("")) == 1
    assert max(seen("leak").values()) < 100e6  # of 250 MB in all
    assert not hosts()


@pytest.mark.parametrize(
    ("habit", "text"),
    [
        ("crash", r"step from t = 0 s: it crashed, with signal 11"),
        ("child", "it crashed"),
        ("crash at start", "failed to start: it crashed, with signal 6"),
        ("exit", "it ended its process, with status 7"),
        ("hang", "it has hung for 0.9 s; .*run.node_timeout"),
        slow("stop", "it has hung for 0.9 s"),
    ],
)
def test_a_crash_or_a_hang_is_an_error_and_leaves_no_process(build_fmu, habit, text):
    plant = {"fmu": build_fmu(), "parameters": {"fail_at": 0, "failure": habit}}
    plant |= {"inputs": "inflow", "outputs": "upper", "a": 0.5}
    keys = {"node_timeout": "100 ms" if "hung" in text else "60 s"}
    model = FmuInstance(resolve(Scenario(run=keys, plants=[plant])).plants[0].fmu, "tank")
    groups = []
    with pytest.raises(RunError, match=rf"the FMU of tank: .*lags-1\.fmu .*{text}"):
        model.reset()
        groups = [each.pid for each in hosts()]
        model.step([0])
    left = []
    for pid in psutil.pids():
        with contextlib.suppress(OSError):
            left += [pid] * (os.getpgid(pid) in groups)
    assert all_end_within(left, 30)
    assert not hosts()
    model.close()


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


def test_each_instance_has_resources_of_its_own(build_fmu):
    files = unpacked(build_fmu().read_bytes())
    first, second = (files.new_folder() / "resources/table.txt" for _ in range(2))
    first.write_text("changed")
    assert second.read_text().startswith("The model starts")


def test_a_hung_one_and_its_files_go_when_the_run_and_its_group_are_killed(build_fmu, tmp_path):
    script = (
        "import sys; from wncs.emulator.plugins.fmu.instance import FmuInstance;"
        "from wncs.protocol.settings import Fmu;"
        "given = (('fail_at', (0.0,)), ('failure', ('hang',)));"
        "fmu = Fmu('', '', ('inflow',), ('upper',), given, 1.0, open(sys.argv[1], 'rb').read());"
        "model = FmuInstance(fmu, 'tank'); model.reset(); model.step([0])"
    )
    with subprocess.Popen(
        [sys.executable, "-P", "-c", script, build_fmu()],
        stderr=subprocess.PIPE,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        start_new_session=True,
    ) as process:
        assert process.stderr.readline() == b"it hangs\n"
        assert list(tmp_path.glob("wncs-fmu-*/*/resources/table.txt"))
        cleaner, host = psutil.Process(process.pid).children()
        os.killpg(process.pid, signal.SIGKILL)
    assert all_end_within([cleaner.pid, host.pid], 30)
    assert not list(tmp_path.glob("wncs-fmu-*"))
