"""A run as format 2 first stored it. Later releases must open it, so the files never change."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from wncs.emulator import Scenario, load_run, run
from wncs.emulator.cli import main

HERE = Path(__file__).parent
RUN = HERE / "run"


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_summary_events_and_trace_open_whole():
    result = load_run(RUN)
    assert result.summary["format"] == 2
    assert json.loads((RUN / "summary.json").read_bytes()).items() <= result.summary.items()
    lines = (RUN / "events.jsonl").read_bytes().splitlines()
    assert result.events() == [json.loads(line) for line in lines]
    stored, trace = rows(HERE / "trace.csv"), result.trace("tanks")
    assert len(stored) == 2 * 40 * 3
    signals = {name: getattr(trace, name) for name in "xvruy"}
    signals["reference"] = np.array([result.reference("tanks", each) for each in range(2)])
    for name, values in signals.items():
        cells = [[float(row[name]), float(row[f"{name}2"])] for row in stored[::3]]
        assert values.reshape(-1, 2).tolist() == cells
    assert (trace.status[:, 1::2] == 7).all()
    [step] = result.step_responses("servo")
    assert step["overshoot_percent"] == pytest.approx(100 * (result.trace("servo").y.max() - 1))


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [HERE / "scenario.toml", RUN / "scenario.toml"])
def test_its_scenarios_still_give_the_same_loops(scenario):
    """To within the noise, as the designs' last bits depend on LAPACK."""
    again = run(scenario, engine="local")
    np.testing.assert_allclose(again.signal("y"), load_run(RUN).signal("y"), atol=0.05)


def test_the_commands_read_it(tmp_path):
    exports = ["--csv", "a.csv", "--mat", "a.mat", "--perfetto", "a.json"]
    exports[1::2] = [str(tmp_path / name) for name in exports[1::2]]
    assert main(["export", str(RUN), *exports]) == 0
    for row, stored in zip(rows(tmp_path / "a.csv"), rows(HERE / "trace.csv"), strict=True):
        assert stored.items() <= row.items()
    assert loadmat(tmp_path / "a.mat")["reference"][-1, -1].tolist() == [1, 3, 1]
    assert main(["report", str(RUN), "--out", str(tmp_path / "report.html")]) == 0
    assert main(["campaign", str(RUN)]) == 0


def test_the_raw_rounds_of_a_killed_run_are_recorded_when_it_is_opened(tmp_path):
    folder = shutil.copytree(HERE / "killed", tmp_path / "killed")
    assert (folder / "events.jsonl").read_text().count('"event":"round"') == 1
    result = load_run(folder)
    again = run(
        Scenario.load(folder / "scenario.toml").with_values({"run.rounds": 6}), engine="local"
    )
    assert (result.rounds, result.digest) == (6, again.digest)
    assert result.events("fault") == again.events("fault") != []
    assert not (folder / "raw").exists()
