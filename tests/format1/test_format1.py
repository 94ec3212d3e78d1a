"""What release 1.0.0 stored. Every later release must open all of it, so the files never change."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from wncs.emulator import load_run, run
from wncs.emulator.cli import main

HERE = Path(__file__).parent
RUN = HERE / "run"


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_summary_events_and_trace_open_whole():
    result = load_run(RUN)
    assert json.loads((RUN / "summary.json").read_bytes()).items() <= result.summary.items()
    lines = (RUN / "events.jsonl").read_bytes().splitlines()
    assert result.events() == [json.loads(line) for line in lines]
    stored = rows(HERE / "trace.csv")
    assert len(stored) == 3 * 12 * 2
    for row in stored:
        trace, at = result.trace(row["plant"]), (int(row["round"]), int(row["symbol"]))
        assert [getattr(trace, name)[at] for name in "xvru"] == [
            float(row[name]) for name in "xvru"
        ]


@pytest.mark.parametrize("scenario", [HERE / "scenario.toml", RUN / "scenario.toml"])
def test_its_scenarios_still_give_the_same_run(scenario):
    stored, again = load_run(RUN), run(scenario, engine="local")
    assert again.passed
    for name in stored.summary["signals"]:
        np.testing.assert_array_equal(again.signal(name), stored.signal(name))
    assert again.digest == stored.digest


def test_the_commands_read_it(tmp_path):
    exports = ["--csv", "a.csv", "--mat", "a.mat", "--perfetto", "a.json"]
    exports[1::2] = [str(tmp_path / name) for name in exports[1::2]]
    assert main(["export", str(RUN), *exports]) == 0
    for row, stored in zip(rows(tmp_path / "a.csv"), rows(HERE / "trace.csv"), strict=True):
        assert stored.items() <= row.items()
    assert main(["report", str(RUN), "--out", str(tmp_path / "report.html")]) == 0
    assert main(["campaign", str(RUN)]) == 0
