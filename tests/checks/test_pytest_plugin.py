"""The fixtures and the shipped examples, in a pytest of their own as a user would run them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

PLUGIN = "wncs.emulator.checks.pytest_plugin"
EXAMPLES = Path(__file__).parents[2] / "examples" / "fault-tests"
MORE_TESTS = """
import pytest
from wncs.protocol.radio.handshake import Receiver

SMALL = {"run": {"rounds": 2, "symbols": 10}, "plants": [{}]}
IDLE = {"name": "idle", "kind": "drop", "target": "header", "attempts": 3}

def test_unfired(wncs_run):
    wncs_run(SMALL, faults=[IDLE])

@pytest.mark.asyncio
async def test_unmet(wncs_run_async):
    await wncs_run_async(SMALL | {"expect": [{"max_cost": 0.001}]})

def test_unsound(wncs_run, monkeypatch):
    monkeypatch.setattr(Receiver, "check", lambda self, data: self._format.decode(data))
    wncs_run(SMALL, faults=[{"kind": "replay"}])

def test_unchecked(wncs_run):
    result = wncs_run(SMALL, faults=[IDLE], values={"run.rounds": 3}, check=False)
    assert (result.rounds, result.summary["engine"]) == (3, "local")
    assert (result.folder / "summary.json").exists()
"""


def test_the_examples_pass_and_the_fixtures_fail_a_test_that_they_should(tmp_path):
    shutil.copytree(EXAMPLES, tmp_path / "mine", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "mine" / "test_more.py").write_text(MORE_TESTS)
    # Named, and not found by entry point, so that it is the same installed or not.
    plugins = ["-p", PLUGIN, "-p", "pytest_asyncio.plugin"]
    subprocess.run(
        [sys.executable, "-m", "pytest", *plugins, "--junitxml=out.xml", "--basetemp=temp", "mine"],
        cwd=tmp_path,
        env=os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTEST_ADDOPTS": ""},
    )
    cases = list(ElementTree.parse(tmp_path / "out.xml").iter("testcase"))
    failures = {case.get("name"): case[0].get("message") for case in cases if len(case)}
    assert len(cases) == 8
    assert set(failures) == {"test_unfired", "test_unmet", "test_unsound"}
    assert "idle never fired" in failures["test_unfired"]
    assert "wanted cost at most 0.001" in failures["test_unmet"]
    assert "no-forgery: round 1" in failures["test_unsound"]


def test_loading_the_plugin_imports_nothing_heavy():
    heavy = "{'numpy', 'numba', 'pydantic', 'zmq'}"
    code = f"import sys, {PLUGIN}; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
