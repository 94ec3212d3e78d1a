"""The tutorial's last step, which run_snippets.py leaves out."""

import sys

import pytest
from containers.base_image import CHECKOUT
from containers.sandbox import Project
from docs.run_snippets import run_page

from wncs.emulator import load_run

pytestmark = pytest.mark.timeout(1200)  # it may also build the image


def test_the_jammed_pendulum_gives_the_same_digest_in_containers(project):
    assert run_page(CHECKOUT / "docs/tutorial.md", 600, keep=project.folder) is None
    tutorial = Project(project.sandbox, project.folder / "tutorial")
    # The page ran in a scratch folder, so its compose file has the wrong path to the clone.
    compose = [sys.executable, "-P", "-m", "wncs.emulator", "compose", "jammed.toml", "--overwrite"]
    project.sandbox.run(*compose, cwd=tutorial.folder)

    tutorial.compose("up", "--exit-code-from", "coordinator")

    result = load_run(*tutorial.runs())
    assert result.digest == load_run(tutorial.folder / "jammed").digest
    assert result.plant("pendulum")["trips"] == 1
