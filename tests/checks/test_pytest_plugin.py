"""The fixtures and the shipped examples, in a pytest of their own as a user would run them."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import pytest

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
    monkeypatch.setattr(Receiver, "check", lambda self, data: self.header_format.decode(data))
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


@pytest.mark.parametrize("command", [["-m", "pytest"], ["-P", "-m", "pytest"]])
def test_a_project_may_have_a_wncs_of_its_own(tmp_path, command):
    """The plug-in is laid out and named as an installation would do it."""
    root = Path(__file__).parents[2]
    settings = tomllib.loads((root / "pyproject.toml").read_text())
    (plugin,) = settings["project"]["entry-points"]["pytest11"].values()
    installed, project = tmp_path / "installed", tmp_path / "project"
    for package, folder in settings["tool"]["setuptools"]["package-dir"].items():
        place = installed.joinpath(*package.split("."))
        place.parent.mkdir(parents=True, exist_ok=True)
        place.symlink_to(root / folder)
    project.mkdir()
    (project / "wncs.py").write_text("ANSWER = 42")
    (project / "test_own.py").write_text("import wncs\ndef test_it(wncs_run): assert wncs.ANSWER")
    settings = {
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
        "PYTEST_ADDOPTS": "",
        "PYTHONPATH": installed,
    }
    command = [sys.executable, *command, "-p", plugin]
    assert subprocess.run(command, cwd=project, env=os.environ | settings).returncode == 0
