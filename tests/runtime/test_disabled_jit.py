import json
import os
import subprocess
from pathlib import Path

import pytest
from pinned_scenarios import SCENARIOS
from processes import WNCS, slow

from wncs.emulator import InputError, Scenario, run

PINS = json.loads(Path(__file__).with_name("pinned_digests.json").read_text())["scenarios"]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        slow("faults-together", ["--engine", "local"]),
        slow("slots-weighted", ["--engine", "local"]),
        ("law", ["--engine", "local"]),
        slow("fleet", ["--engine", "zmq", "--group", "45"]),
    ],
)
def test_plain_python_gives_the_pinned_digest(name, options, tmp_path):
    Scenario(**SCENARIOS[name]).save(tmp_path / "cell.toml")
    printed = subprocess.check_output(
        [*WNCS, "run", "cell.toml", "--json", *options],
        cwd=tmp_path,
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
    )
    assert json.loads(printed)["digest"] == PINS[name]["digest"]


def test_shm_says_that_it_needs_the_compiler(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    with pytest.raises(InputError, match="unset NUMBA_DISABLE_JIT"):
        run(engine="shm")
