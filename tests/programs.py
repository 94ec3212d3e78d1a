"""Programs that some tests need, and that the README does not ask for."""

import os
import shutil
import subprocess

import pytest


def needed(name, purpose):
    """The program's path. Without it the test is skipped, except in CI, where it fails."""
    if path := shutil.which(name):
        return path
    reason = f"{name} is not on the PATH, and is needed to {purpose}"
    if os.environ.get("CI"):
        pytest.fail(f"{reason}; install it in .ci/run")
    pytest.skip(reason)


def built_in_c(source, folder, flags=("-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic")):
    """The path of the program that is built from this file, with libzmq."""
    compiler = needed("cc", "build the examples in C")
    probe = {"input": b"#include <zmq.h>", "capture_output": True}
    if subprocess.run([compiler, "-E", "-"], **probe).returncode:
        assert not os.environ.get("CI"), "CI must have libzmq's headers"
        pytest.skip("this needs libzmq's headers")
    program = str(folder / source.stem)
    libraries = [] if "-c" in flags else ["-lzmq", "-lm"]
    subprocess.run([compiler, *flags, "-o", program, source, *libraries], check=True)
    return program
