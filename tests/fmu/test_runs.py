"""Whole runs with an FMU, against the same plant given as matrices."""

import asyncio
import resource
import signal
import subprocess
from pathlib import Path

import numpy as np
import psutil
import pytest
from fmu.building import bundled_library
from processes import ENDLESS, WNCS, Coordinator, all_end_within, slow

from wncs.emulator import InputError, RunError, Scenario, design, load_run, run, run_async
from wncs.emulator.cli import main
from wncs.emulator.plugins.fmu.instance import FmuInstance
from wncs.emulator.plugins.fmu.plant import FmuPlant
from wncs.emulator.scenario import resolve

RUN = {"rounds": 3, "symbols": 60, "sample_time": "50 ms"}
MATRICES = {"continuous": True, "a": [[-3, 0], [1, -1]], "b": [1, 0], "disturbance_variance": 0}
PID = {"name": "tank", "control": {"kp": 4, "ki": 3}, "reference": 1, "input_limit": 5}
MANUAL = {"controller": {"design": "manual"}}


def fmu(path, outputs=("lower",), **parameters):
    parameters |= {"tank.leak": 3}
    return {"fmu": str(path), "inputs": ["inflow"], "outputs": outputs, "parameters": parameters}


def designed(path, **parameters):
    """With a model for the design, so that the FMU need not be simulated first."""
    start = {"name": "tank", "initial_state": [1, 2], "r": 0.01, "disturbance_variance": 0.1}
    return MATRICES | start | fmu(path, ["upper", "lower"], upper=1, lower=2, **parameters)


@pytest.mark.parametrize(
    ("version", "between_rounds"), [(2, "evolve"), slow(3, "reset"), slow(3, "hold")]
)
def test_it_runs_as_its_matrices_do(build_fmu, version, between_rounds):
    def trace(plant):
        common = {"name": "tank", "initial_state": [1, 2], "k": [-0.2, -0.1], "g": 500}
        scenario = MANUAL | {
            "run": RUN | {"between_rounds": between_rounds},
            "plants": [plant | common | {"dead_time": 2, "predictor": False, "input_limit": 1}],
            "faults": [{"kind": "drop", "target": "payload", "probability": 0.2}],
        }
        return run(scenario, engine="local").trace("tank")

    ours, theirs = trace(MATRICES), trace(designed(build_fmu(version)))
    assert np.abs(ours.u).max() == 1
    np.testing.assert_allclose(theirs.x, ours.x, atol=1e-9)
    np.testing.assert_allclose(theirs.u, ours.u, atol=1e-9)


def test_a_round_may_begin_between_two_of_its_samples(build_fmu):
    def trace(plant):
        common = {"name": "tank", "initial_state": [1, 2], "k": [-0.2, -0.1], "g": 500}
        plants = [plant | common | {"sample_time": "350 ms"}]
        scenario = MANUAL | {"run": RUN | {"symbols": 4, "rounds": 6, "between_rounds": "hold"}}
        return run(scenario | {"plants": plants}, engine="local").trace("tank")

    np.testing.assert_allclose(trace(designed(build_fmu())).x, trace(MATRICES).x, atol=1e-9)


@pytest.mark.slow
def test_with_no_model_it_is_scaled_as_its_matrices_are(build_fmu):
    ours, theirs = (
        run({"run": RUN, "plants": [PID | plant]}, engine="local")
        for plant in (MATRICES | {"c": [0, 1]}, fmu(build_fmu()))
    )
    assert theirs.plant("tank")["power_w"] == pytest.approx(0.1, rel=0.05)
    assert theirs.plant("tank")["predicted_cost"] == pytest.approx(ours.plant("tank")["cost"], 0.05)
    np.testing.assert_allclose(theirs.trace("tank").y, ours.trace("tank").y, atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("version", [2, 3])
def test_engines_agree_and_the_folder_replays_without_the_original(build_fmu, tmp_path, version):
    path = build_fmu(version, once=version == 3)
    plants = [PID | fmu(path) | {"count": 3, "sample_time": "350 ms"}, {"name": "arm"}]
    scenario = {"run": RUN | {"between_rounds": "evolve"}, "plants": plants}
    first = run(scenario, engine="zmq", group=2, out=tmp_path / "run")
    path.unlink()
    assert run(load_run(tmp_path / "run").scenario, engine="local").digest == first.digest
    for name in ("tank-1", "tank-2", "tank-3"):
        assert first.trace(name).y[-1, -1] == pytest.approx(1, abs=0.2)


@pytest.mark.slow
def test_opening_a_run_and_its_report_runs_none_of_its_code(build_fmu, tmp_path, monkeypatch):
    run({"run": RUN, "plants": [PID | fmu(build_fmu())]}, engine="local", out=tmp_path / "run")
    monkeypatch.delattr(FmuInstance, "_new_process")
    assert load_run(tmp_path / "run").trace("tank").y.shape == (3, 60)
    assert main(["report", str(tmp_path / "run")]) == 0


def test_a_tripped_plant_starts_afresh(build_fmu):
    plant = designed(build_fmu(), fail_at=4, failure="nan")
    x = run({"run": RUN | {"between_rounds": "hold"}, "plants": [plant]}, engine="local")
    assert x.plant("tank")["trips"] == 1
    assert x.trace("tank").x[:, 0].tolist()[::2] == [[1, 2], [1, 2]]


@pytest.mark.parametrize(
    ("engine", "has_model"), [("local", True), slow("zmq", True), slow("local", False)]
)
def test_a_failed_step_keeps_the_finished_rounds(build_fmu, engine, has_model):
    path = build_fmu()
    plant = designed(path, fail_at=7) if has_model else PID | fmu(path, fail_at=7)
    with pytest.raises(RunError, match=r"FMU of tank: .*t = 7 s: .*the tank ran dry") as failure:
        run({"run": RUN | {"between_rounds": "hold"}, "plants": [plant]}, engine=engine)
    assert failure.value.result.rounds == 2


@pytest.mark.slow
def test_one_that_does_not_start_in_the_simulation_is_bad_input(build_fmu):
    with pytest.raises(InputError, match=r"tank: .*lags-1\.fmu failed to start: .*no steady state"):
        design({"run": RUN, "plants": [PID | fmu(build_fmu(), failure="start")]})


@pytest.mark.parametrize(("version", "rewinds"), [(2, True), (3, True), (2, False)])
def test_a_repeated_round_starts_where_it_did_if_the_fmu_can_rewind(build_fmu, version, rewinds):
    scenario = Scenario(run=RUN, plants=[designed(build_fmu(version, rewinds=rewinds))])
    plant, u = FmuPlant(resolve(scenario).plants[0]), np.ones(1)
    ends = []
    for number, resets in enumerate([True, False, rewinds]):
        plant.open_round(number, 1, resets)
        ends.append(plant.step(u).tolist())
    plant.step(u)  # so that its time differs too
    plant.keep_rounds(1)
    start = plant.open_round(1, 1, resets=False)
    if rewinds:
        assert [start.tolist(), plant.step(u).tolist()] == ends[:2]
    else:
        assert start is None
        assert plant.step(u)[1] < ends[2][1] < ends[1][1]
    plant.close()


@pytest.mark.slow
def test_a_crash_loses_its_node_and_the_others_repeat_the_round(build_fmu, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    path = build_fmu()

    def scenario(**parameters):
        plants = [designed(path), designed(path, **parameters) | {"name": "other"}]
        plants = [plant | {"k": [-0.2, -0.1], "g": 500} for plant in plants]
        return MANUAL | {"run": RUN | {"between_rounds": "hold"}, "plants": plants}

    result = run(scenario(fail_at=4, failure="crash"), engine="zmq")
    assert result.status == "degraded"
    assert f"the FMU of other: {path} failed in its step" in result.summary["warnings"][0]
    assert result.trace("other").mode.tolist() == ["remote", "offline", "offline"]
    whole = run(scenario(), engine="local")
    np.testing.assert_array_equal(result.trace("tank").x, whole.trace("tank").x)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["local", "zmq"])
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_no_file_is_left(build_fmu, tmp_path, monkeypatch, engine, ending):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    scenario = {"run": RUN | {"rounds": ENDLESS}, "plants": [designed(build_fmu())]}
    with Coordinator(scenario, engine=engine) as coordinator:
        coordinator.until("round")
        assert list(tmp_path.glob("wncs-fmu-*"))
        family = coordinator.family()
        coordinator.process.send_signal(ending)
        assert all_end_within(family, 60)
    assert not list(tmp_path.glob("wncs-fmu-*"))


@pytest.mark.slow
def test_a_node_that_joins_runs_it_only_if_allowed(build_fmu):
    path = build_fmu()
    scenario = {"run": RUN, "plants": [designed(path)]}
    with Coordinator(scenario, listen="127.0.0.1:0", external=["plant:tank"]) as coordinator:
        node = [*WNCS, "node", "plant", "--join", coordinator.until("waiting")["address"]]
        path.unlink()
        refused = subprocess.run(node, capture_output=True, text=True)
        assert refused.returncode and "--allow-plugins" in refused.stderr
        subprocess.run([*node, "--allow-plugins"], check=True)
        assert coordinator.finish()[0] == 0


@pytest.mark.slow
@pytest.mark.parametrize("habit", ["global", "bundled"])
def test_global_variables_change_nothing_on_any_engine_or_group(build_fmu, habit):
    path = build_fmu(files={"resources/bundled.so": bundled_library()})

    def digest(habit, **options):
        plants = [designed(path, Gain=n, failure=habit) | {"name": f"gain {n}"} for n in (1, 2)]
        return run({"run": RUN, "plants": plants}, **options).digest

    options = [{"engine": "local"}, {"engine": "zmq"}, {"engine": "zmq", "group": 2}]
    assert {digest(habit, **each) for each in options} == {digest("", engine="local")}


@pytest.mark.parametrize(("command", "has_model"), [("run", True), slow("design", False)])
def test_a_crash_gives_status_3_and_names_it(build_fmu, tmp_path, capsys, command, has_model):
    crashing = {"path": build_fmu(), "fail_at": 1, "failure": "crash"}
    plant = designed(**crashing) if has_model else PID | fmu(**crashing)
    Scenario(run=RUN, plants=[plant]).save(file := tmp_path / "tank.toml")
    options = ["--engine", "local", "--out", str(tmp_path / "run")] * (command == "run")
    assert main([command, str(file), *options]) == 3
    assert ".fmu failed in its step from t = 1 s: it crashed" in capsys.readouterr().err


@pytest.mark.parametrize("engine", ["local", slow("zmq")])
def test_a_hang_names_it_and_the_kept_error_keeps_no_process(build_fmu, engine):
    before = psutil.Process().children()
    plant = designed(build_fmu(), fail_at=4, failure="hang")
    keys = RUN | {"between_rounds": "hold", "node_timeout": "1 s" if engine == "zmq" else "0.1 s"}
    with pytest.raises(RunError, match=r"FMU of tank: .*t = 4 s: it has hung") as failure:
        run({"run": keys, "plants": [plant]}, engine=engine)
    assert (failure.value.result.rounds, psutil.Process().children()) == (1, before)


async def test_a_run_on_another_thread_can_be_cancelled_while_it_hangs(build_fmu, capfd):
    plant = designed(build_fmu(), fail_at=1, failure="hang")
    scenario = {"run": RUN | {"node_timeout": "1000 s"}, "plants": [plant]}
    running = asyncio.create_task(run_async(scenario, engine="local"))
    while "it hangs" not in capfd.readouterr().err and not running.done():
        await asyncio.wait([running], timeout=0.05)
    running.cancel()
    with pytest.raises(asyncio.CancelledError):
        await running


@pytest.mark.slow
def test_many_instances_get_the_open_files_that_they_need(build_fmu):
    def few_files():
        resource.setrlimit(resource.RLIMIT_NOFILE, (64, 4096))

    scenario = {"run": RUN, "plants": [designed(build_fmu()) | {"count": 40}]}
    with Coordinator(scenario, few_files, engine="local") as coordinator:
        assert coordinator.until("run_ended")["status"] == "completed"


@pytest.mark.slow
def test_runs_leave_no_library_process_or_open_file_in_the_caller(build_fmu):
    path, counts = build_fmu(once=True), []
    for gain in (1, 2, 3):
        run({"run": RUN, "plants": [PID | fmu(path, Gain=gain)]}, engine="local")
        counts.append((psutil.Process().num_fds(), len(psutil.Process().children())))
    assert counts[0] == counts[2]
    assert "lags.so" not in Path("/proc/self/maps").read_text()


def warnings_of_fmu(path, engine="local", run_keys=RUN, keys=(), **parameters):
    plant = designed(path, **parameters) | {"k": [-0.2, -0.1], "g": 500} | dict(keys)
    result = run(MANUAL | {"run": run_keys, "plants": [plant]}, engine=engine)
    return [text for text in result.summary["warnings"] if "FMU" in text], result


@pytest.mark.parametrize(("version", "engine"), [(2, "local"), (3, "local"), slow(2, "zmq")])
def test_logged_warnings_are_counted_and_the_first_are_shown(build_fmu, version, engine):
    first = "; ".join(f"'99% full' at t = {t} s" for t in (0, 0.05, 0.1))
    warnings, _ = warnings_of_fmu(build_fmu(version), engine, failure="warn")
    assert warnings == [f"tank: warnings that the FMU logged: 180. The first: {first}"]


def test_a_warning_with_no_text_counts_and_other_messages_do_not(build_fmu):
    (warning,), _ = warnings_of_fmu(build_fmu(), failure="mute warning")
    assert "180. The first: 'fmi2DoStep returned status 1 (warning)'" in warning
    assert warnings_of_fmu(build_fmu(), failure="chat")[0] == []


def test_inputs_beyond_their_range_are_counted(build_fmu):
    path = build_fmu(3, edit=('causality="input"', 'causality="input" min="-1" max="1"'))
    (warning,), result = warnings_of_fmu(path)
    u = result.trace("tank").u.ravel()
    beyond = np.flatnonzero(abs(u) > 1)
    first = f"inflow = {u[beyond[0]]:.6g} at t = {0.05 * beyond[0]:g} s (-1 to 1)"
    assert f"input_limit can prevent: {len(beyond)}. The first: {first}" in warning
    assert warnings_of_fmu(path, keys={"input_limit": 1})[0] == []


def test_samples_that_repeat_between_its_own_steps_are_warned_of(build_fmu):
    experiment = '<DefaultExperiment stepSize="0.01"/><ModelVariables>'
    flags = 'canHandleVariableCommunicationStepSize="true"'
    path = build_fmu(flags=flags, edit=("<ModelVariables>", experiment))
    fine, whole = ({"rounds": 1, "symbols": 500, "sample_time": f"{ms} ms"} for ms in (4, 20))
    (warning,), result = warnings_of_fmu(path, run_keys=fine, failure="10 ms")
    assert np.sum(np.diff(result.trace("tank").x[0, :, 0]) == 0) == 300
    assert "steps of 10.0 ms" in warning and warning.endswith(": 300")
    assert warnings_of_fmu(path, run_keys=whole, failure="10 ms")[0] == []
    assert warnings_of_fmu(path, run_keys=fine)[0] == []  # this one does take shorter steps
    for keys in (fine, whole):
        texts = design({"run": keys, "plants": [designed(path)]}).warnings
        assert any("default stepSize is 10.0 ms" in text for text in texts) == (keys is fine)
