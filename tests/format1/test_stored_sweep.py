"""A sweep that release 1.0.0 stored still resumes.

Its journal holds a hash of the settings. If a new setting breaks this test, declare that setting
with `added` in protocol/settings.py.
"""

import contextlib
import csv
import shutil
import sqlite3
from pathlib import Path

import pytest

from wncs.emulator import InputError, sweep

STORED = Path(__file__).with_name("sweep")
SCENARIO = {
    "run": {"rounds": 2, "symbols": 20},
    "channel": {"fading": "rayleigh"},
    "plants": [{"name": "arm"}, {"name": "belt", "a": 0.9, "self_control": "hold"}],
    "faults": [{"kind": "drop", "target": "payload", "probability": 0.1}],
    "expect": [{"max_cost": 1e9}],
}
POWERS = {"controller.power": ["10 dBm", "20 dBm"]}


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STORED, tmp_path / "sweep")


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_it_resumes_to_the_stored_tables(folder):
    with contextlib.closing(sqlite3.connect(folder / "journal.sqlite")) as journal, journal:
        journal.execute("DELETE FROM runs WHERE number = 1")
    assert sweep(SCENARIO, POWERS, out=folder, workers=1).resumed == 1
    for name in ("runs.csv", "sweep.csv"):
        for row, stored in zip(rows(folder / name), rows(STORED / name), strict=True):
            for key in ("controller.power", "plant", "cost", "power_w", "digest"):
                assert row.get(key) == stored.get(key)


def test_an_added_setting_that_is_not_at_its_default_makes_it_another_sweep(folder):
    changed = SCENARIO | {"run": SCENARIO["run"] | {"sample_time": "8 us"}}
    with pytest.raises(InputError, match="differs in its scenario"):
        sweep(changed, POWERS, out=folder, workers=1)
