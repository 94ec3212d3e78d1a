import asyncio
import contextlib
import csv
import json
import os
import signal
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from wncs.emulator import Scenario, load_run, run, sweep
from wncs.emulator.cli import main
from wncs.emulator.studies import sweeps as sweeping
from wncs.emulator.studies.journal import open_journal
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.workers import Outcome

POWERS = {"controller.power": "0 dBm to 10 dBm step 5 dB"}
SHORT = ["--set", "run.rounds=3", "--set", "run.symbols=20"]
PLAIN_PYTHON = os.environ | {"NUMBA_DISABLE_JIT": "1"}  # each new worker then starts sooner


def read(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def made(monkeypatch):
    """Makes runs in this process, which saves starting workers, and lists their numbers."""

    class Made(list):
        interrupt_after = None

    made = Made()

    def outcomes(function, tasks):
        for task in tasks:
            if len(made) == made.interrupt_after:
                raise KeyboardInterrupt
            made.append(task.number)
            yield Outcome(task, function(task), None)

    monkeypatch.setattr(
        sweeping, "run_tasks", lambda f, t, workers: contextlib.closing(outcomes(f, t))
    )
    return made


@pytest.fixture
def no_plot(monkeypatch):
    monkeypatch.setattr("wncs.emulator.studies.plot.draw_sweep", lambda result, path: None)


@pytest.mark.slow
def test_a_sweep_from_a_notebook_matches_theory_and_single_runs(tmp_path):
    scenario = Scenario(plants=[{"name": "=$\\x$ 腕"}], header={"link": "ideal"})
    vary = POWERS | {"plants.*.a": np.array([1.2, 1.5])}

    async def cell():  # a notebook's code runs inside an event loop
        return sweep(scenario, vary, seeds=3, out=tmp_path, workers=2)

    result = asyncio.run(cell())
    assert result.axes["controller.power"].tolist() == [0, 5, 10]
    assert result.units == {"controller.power": "dBm", "plants.*.a": ""}
    snr, a = 10 ** (np.array([[0], [5], [10]]) / 10), np.array([1.2, 1.5])
    theory, cost = 0.1 / (1 - a**2 / (1 + snr)), result["cost"][..., 0]
    assert cost.mask.tolist() == (theory < 0).tolist()
    assert (abs(cost - theory) < 4 * result["cost_stderr"][..., 0]).all()

    alone = scenario.with_values({"controller.power": "5 dBm", "plants.*.a": 1.2, "run.seed": 3})
    assert result.digests[1, 0, 2] == run(alone, engine="local").digest
    assert len(set(result.digests.flat)) >= 15

    rows = read(tmp_path / "sweep.csv")
    assert [float(row["cost"]) for row in rows if row["cost"]] == cost.compressed().tolist()
    assert {row["plant"] for row in rows} == {"'=$\\x$ 腕"}
    assert [row["digest"] for row in read(tmp_path / "runs.csv")] == list(result.digests.flat)
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_script_needs_no_guard_and_outlives_a_run_that_kills_its_worker(tmp_path):
    (tmp_path / "plant.py").write_text("raise SystemExit('the wrong plant')")
    (tmp_path / "script.py").write_text(
        "import json, os\n"
        "from wncs.emulator import sweep\n"
        "def fatal(candidates, budget_w):\n"
        "    os._exit(9)\n"
        "def broken(candidates, budget_w):\n"
        "    return 1 / 0\n"
        "short = {'run': {'rounds': 2, 'symbols': 20}, 'plants': [{}, {}]}\n"
        "result = sweep(short, {'controller.selection': [fatal, broken, None]}, workers=1)\n"
        "print(json.dumps([result.failures, result['cost'].count(axis=1).tolist()]))\n"
    )
    output = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, env=PLAIN_PYTHON)
    (fatal, broken), costs = json.loads(output)
    assert fatal["controller.selection"] == "fatal"
    assert "status 9" in fatal["error"]
    assert "ZeroDivisionError" in broken["error"]
    assert costs == [0, 0, 2]


@pytest.mark.usefixtures("no_plot")
def test_an_interrupted_sweep_resumes_to_the_same_tables(tmp_path, made, capsys):
    def command(folder):
        vary = ["--vary", "controller.power=5 dBm,10 dBm", "--seeds", "3"]
        return main(["sweep", *vary, *SHORT, "--out", str(tmp_path / folder)])

    made.interrupt_after = 4
    assert command("cut") == 130
    assert "resumes" in capsys.readouterr().err
    statuses = [(row["seeds"], row["status"]) for row in read(tmp_path / "cut/sweep.csv")]
    assert statuses == [("3", "completed")] * 2 + [("1", "interrupted")] * 2

    made.interrupt_after = None
    assert command("cut") == 0
    assert made == [0, 1, 2, 3, 4, 5]
    assert command("whole") == 0
    for name in ("sweep.csv", "runs.csv"):
        assert (tmp_path / "cut" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


@pytest.mark.slow
@pytest.mark.usefixtures("no_plot")
def test_a_sweep_that_was_killed_resumes(tmp_path, made):
    (tmp_path / "policy.py").write_text(
        "import os, signal\n"
        "def choose(candidates, budget_w):\n"
        "    if budget_w > 0.005 and 'SWEEP_PID' in os.environ:\n"
        "        os.kill(int(os.environ['SWEEP_PID']), signal.SIGKILL)\n"
        "    return [candidate.name for candidate in candidates]\n"
    )
    arguments = ["sweep", "--vary", "controller.power=3 dBm,5 dBm,10 dBm", "--workers", "1", *SHORT]
    arguments += ["--set", f"controller.selection={tmp_path}/policy.py:choose"]
    arguments += ["--out", str(tmp_path / "out")]
    shell = ["sh", "-c", 'SWEEP_PID=$$ exec "$@"', "sh", sys.executable, "-m", "wncs.emulator"]
    assert subprocess.run([*shell, *arguments], capture_output=True).returncode == -signal.SIGKILL
    assert main(arguments) == 0
    assert made == [2]


@pytest.mark.usefixtures("made", "no_plot")
def test_a_folder_is_never_shared_with_another_sweep(tmp_path):
    gains, out = tmp_path / "gains.npy", tmp_path / "out"
    np.save(gains, np.full((20, 1), 1e-4))
    scenario = {
        "plants": [{}],
        "channel": {"fading": "trace", "trace": gains, "trace_unit": "power"},
    }
    sweep(scenario, POWERS, out=out)
    table = (out / "sweep.csv").read_bytes()
    with pytest.raises(InputError, match="differs in its varied values"):
        sweep(scenario, {"controller.power": ["0 dBm"]}, out=out)
    with pytest.raises(InputError, match="differs in its seeds"):
        sweep(scenario, POWERS, seeds=2, out=out)
    np.save(gains, np.full((20, 1), 2e-4))
    with pytest.raises(InputError, match="differs in its scenario"):
        sweep(scenario, POWERS, out=out)
    assert (out / "sweep.csv").read_bytes() == table

    (out / "notes.txt").write_text("mine")
    assert sweep(scenario, POWERS, out=out, overwrite=True).resumed == 0
    assert (out / "sweep.csv").read_bytes() != table
    assert (out / "notes.txt").read_text() == "mine"


@pytest.mark.usefixtures("made", "no_plot")
def test_a_folder_that_is_taken_busy_or_damaged_is_refused(tmp_path):
    (tmp_path / "sweep.csv").write_text("mine")
    with pytest.raises(InputError, match="not from this sweep"):
        sweep(out=tmp_path)
    other = SimpleNamespace(identity={}, has_pickled_functions=False)
    with open_journal(tmp_path / "busy", other, False), pytest.raises(InputError, match="running"):
        sweep(out=tmp_path / "busy", overwrite=True)
    with pytest.raises(InputError, match="cannot be written"):
        sweep(out=tmp_path / "sweep.csv")
    (tmp_path / "journal.sqlite").write_text("not a database at all")
    with pytest.raises(InputError, match="--overwrite"):
        sweep(out=tmp_path)
    assert (tmp_path / "sweep.csv").read_text() == "mine"
    assert sweep(out=tmp_path, overwrite=True).passed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "nothing to sweep"),
        (["--vary", "controller.powr=1 W,2 W"], 'did you mean "power"'),
        (["--vary", "channel.fading=static,rayliegh"], 'did you mean "rayleigh"'),
        (["--vary", "controller.power=0 to 20 step 2"], "no unit"),
        (["--vary", "plants.arm.a=1.1,1.2"], "arm"),
        (["--vary", "run.rounds"], "has no values"),
        (["--vary", "run.rounds=1", "--vary", "Run.Rounds=2"], "varied twice"),
        (["--vary", "run.seed=1,2", "--seeds", "2"], "keep one"),
        (["--vary", "run.rounds=1 to 2000", "--seeds", "2000"], "over the limit"),
        (["--set", "plants.*.a=1.1,1.2", "--seeds", "2"], "--vary gives it several"),
        (["--set", "run.rounds=1 to 4"], "--vary gives it several"),
        (["--seeds", "2", "--engine", "locl"], 'did you mean "local"'),
        (["--seeds", "2", "--workers", "0"], "--workers"),
        (["--seeds", "2", "--trace", "--scheduler", "127.0.0.1:1"], "leave out --trace"),
    ],
)
def test_bad_input_starts_nothing(arguments, message, tmp_path, made, capsys):
    assert main(["sweep", *arguments, "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not made
    assert not any(tmp_path.iterdir())


def test_values_that_clash_fail_only_their_point(tmp_path, made, capsys):
    vary = ["--vary", "controller.design=optimal,coded", "--vary", "channel.fading=static,fast"]
    assert main(["sweep", *vary, *SHORT, "--json", "--out", str(tmp_path)]) == 3
    found = json.loads(capsys.readouterr().out)
    (failure,) = found["failures"]
    assert (failure["controller.design"], failure["channel.fading"]) == ("coded", "fast")
    assert made == [0, 1, 2]
    for row in found["rows"][:4]:
        assert row["heavy_tails"] == (row["channel.fading"] == "fast") == (row["cost_low"] is None)


@pytest.mark.usefixtures("made", "no_plot")
def test_a_failed_expectation_sets_the_exit_status(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cell.toml").write_text("[[plants]]\n[[expect]]\nmax_cost = 0.5\n")
    arguments = [
        "cell.toml",
        "--set",
        "controller.design=fixed-g",
        "--vary",
        "controller.g=200,9000",
    ]
    assert main(["sweep", *arguments]) == 1
    assert "FAILED at controller.g = 9000" in capsys.readouterr().out
    (table,) = tmp_path.glob("runs/sweep-*/sweep.csv")
    assert [row["passed"] for row in read(table)] == ["true", "false"]


@pytest.mark.usefixtures("made")
def test_plants_may_come_and_go_and_traces_be_kept(tmp_path):
    scenario = {"plants": [{"name": "arm"}], "run": {"rounds": 2, "symbols": 10}}
    result = sweep(scenario, {"plants.arm.count": [2, 3]}, seeds=[5], out=tmp_path, trace=True)
    assert result.plant_names == ["arm-1", "arm-2", "arm-3"]
    assert result["remote_rounds"].tolist() == [[2, 2, None], [2, 2, 2]]
    kept = load_run(tmp_path / "traces/point-2-seed-5")
    assert kept.digest == result.digests[1, 0]
    assert kept.trace("arm-3").x.shape == (2, 10)


@pytest.mark.usefixtures("made", "no_plot")
def test_a_sweep_over_a_loss_has_a_baseline_and_no_interval_that_misleads(tmp_path, capsys):
    plain = {"plants": [{"a": 1.2}], "run": {"symbols": 2000, "rounds": 5}}
    loss = {"name": "loss", "kind": "drop", "target": "payload"}
    scenario = Scenario(**plain, faults=[loss], expect=[{"fired": "loss"}])
    result = sweep(scenario, {"faults.loss.probability": [0, 0.3, 0.65, 0.75]}, seeds=3)

    assert result.passed and result.digests[0].tolist() == sweep(plain, seeds=3).digests.tolist()
    assert result["cost_low"].mask[:, 0].tolist() == [False, False, True, True]
    assert result["heavy_tails"][:, 0].tolist() == [False, False, True, True]
    assert result["infinite_cost"][:, 0].tolist() == [False, False, False, True]
    assert result["predicted_cost_with_loss"][2, 0] == pytest.approx(1.572, abs=5e-4)

    scenario.save(tmp_path / "s.toml")
    vary = ["--vary", "faults.*.probability=0%,75%", "--out", str(tmp_path / "out")]
    assert main(["sweep", str(tmp_path / "s.toml"), *vary]) == 0
    assert "cost is infinite  " in capsys.readouterr().out


@pytest.mark.usefixtures("made")
def test_a_warning_is_given_once_with_its_points():
    scenario = {"plants": [{"name": "arm"}], "run": {"rounds": 4, "symbols": 50}}
    starts = sweep(scenario, {"plants.arm.initial_state": [0, 10, 20, 400]}, seeds=3).warnings
    assert len(starts) == 2 and "mean power" in starts[0] and "measured cost" in starts[1]
    for text in starts:
        assert text.endswith("(at plants.arm.initial_state = 10; likewise at 20 and 400)")

    vary = {"plants.arm.initial_state": [0, 30], "plants.arm.count": [1, 2, 6]}
    power, _ = sweep(scenario, vary).warnings
    assert power.endswith("= 30, plants.arm.count = 1; likewise at (30, 2) and (30, 6))")


@pytest.mark.usefixtures("made")
def test_only_trips_under_remote_control_void_an_interval():
    scenario = {"plants": [{}], "controller": {"power": "5 dBm"}, "channel": {"fading": "rayleigh"}}
    result = sweep(scenario, {"plants.*.trip_limit": [1e6, 0.5]})
    assert (result["trips"] > 0).all()
    assert (result["remote_trips"][:, 0] > 0).tolist() == [False, True]
    assert result["cost_low"].mask[:, 0].tolist() == [False, True]
    assert "controller.margin" in result.warnings[0]
    assert not sweep(scenario, {"controller.margin": ["1 dB"]}).warnings
