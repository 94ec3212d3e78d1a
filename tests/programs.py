"""Programs that some tests need, and that the README does not ask for."""

import os
import shutil

import pytest


def needed(name, purpose):
    """The program's path. Without it the test is skipped, except in CI, where it fails."""
    if path := shutil.which(name):
        return path
    reason = f"{name} is not on the PATH, and is needed to {purpose}"
    if os.environ.get("CI"):
        pytest.fail(f"{reason}; install it in .ci/run")
    pytest.skip(reason)
