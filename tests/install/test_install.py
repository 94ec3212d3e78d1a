"""The package as users get it, run from a folder that holds their own plant.py."""

import json
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from wncs.emulator import run

CHECKOUT = Path(__file__).parents[2]


def call(*command, cwd=None):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(folder):
    call("git", "clone", "--quiet", CHECKOUT, folder / "clone")
    call(sys.executable, "-m", "build", "--outdir", folder / "dist", folder / "clone", cwd=folder)
    return next((folder / "dist").glob("*.whl"))


def git_url(_):
    return f"git+{CHECKOUT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_it_installs_and_runs_outside_the_checkout(source, tmp_path):
    venv.create(tmp_path / "venv", with_pip=True)
    python, wncs = tmp_path / "venv/bin/python", tmp_path / "venv/bin/wncs"
    call(python, "-m", "pip", "install", "--quiet", source(tmp_path))
    home = tmp_path / "project"
    home.mkdir()
    for name in ("plant", "controller", "channel", "actuator", "protocol", "emulator"):
        (home / f"{name}.py").write_text("raise SystemExit('this is the user\\'s own file')")
    (home / "script.py").write_text("from wncs.emulator import run\nprint(run().digest)")

    digest = run(engine="local").digest
    assert json.loads(call(wncs, "run", "--json", cwd=home))["digest"] == digest
    assert call(python, "script.py", cwd=home).strip() == digest
    assert 'Proto("wncs"' in call(wncs, "dissector", cwd=home)
    call(wncs, "init", "mine.toml", cwd=home)
    call(wncs, "run", "mine.toml", "--engine", "shm", "--out", "mine", "--report", cwd=home)
    assert (home / "mine/report.html").stat().st_size > 100_000


def test_the_tutorial_works_with_only_the_wheel_and_pytest(tmp_path):
    venv.create(tmp_path / "venv", with_pip=True)
    python = tmp_path / "venv/bin/python"
    call(python, "-m", "pip", "install", "--quiet", wheel(tmp_path), "pytest")
    runner, page = CHECKOUT / "tests/docs/run_snippets.py", CHECKOUT / "docs/tutorial.md"
    call(python, runner, page, "--keep", tmp_path)
    for picture in ("power/sweep.png", "angles.png"):
        assert (tmp_path / "tutorial" / picture).stat().st_size > 10_000
