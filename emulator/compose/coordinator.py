"""The coordinator's container: make keys, give up root, and start `wncs run ARGUMENTS`."""

from __future__ import annotations

import contextlib
import fcntl
import json
import os
import shutil
import socket
import stat
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from wncs.emulator.compose import layout
from wncs.emulator.compose.container import exit_status, exit_when_stopped, fail, start_wncs
from wncs.emulator.transport.keys import make_keys

_LATE_NODE_WAIT_S = 30.0


def main(arguments: Sequence[str]) -> int:
    exit_when_stopped(130)
    if os.geteuid() != 0:
        return fail("this container must start as root, to switch to the results' owner", 2)
    deadline = time.monotonic() + _LATE_NODE_WAIT_S
    secrets = Path(tempfile.mkdtemp(prefix="wncs-keys-"))
    coordinator_key, node_key = make_keys(secrets)
    _publish(node_key)

    status = _run(arguments, coordinator_key)

    # A node whose container starts after a short or refused run would never find the key.
    exit_when_stopped(status)
    nodes = arguments.count("--external")
    while len(list(Path(layout.STARTED_NODES).iterdir())) < nodes and time.monotonic() < deadline:
        time.sleep(layout.POLL_S)
    return status


def _publish(node_key: Path) -> None:
    """Put the key where the nodes look, locked for as long as this process lives."""
    shutil.rmtree(layout.STARTED_NODES, ignore_errors=True)
    Path(layout.STARTED_NODES).mkdir()
    os.chown(layout.STARTED_NODES, layout.IMAGE_USER, layout.IMAGE_USER)
    temporary = Path(layout.NODE_KEY).with_suffix(".draft")
    descriptor = os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
    os.write(descriptor, node_key.read_bytes())
    os.fchown(descriptor, layout.IMAGE_USER, layout.IMAGE_USER)
    fcntl.flock(descriptor, fcntl.LOCK_EX)
    temporary.replace(layout.NODE_KEY)


def _run(arguments: Sequence[str], key: Path) -> int:
    name = os.environ.get(layout.SCENARIO_VARIABLE, "").strip()
    scenario = [Path(name)] if name else []
    if name and not scenario[0].is_file():
        return fail(
            f"{layout.SCENARIO_VARIABLE} is {name!r}, but the containers see no such file. Give "
            "a relative path to a file under the compose file's folder, or write a compose file "
            "for it with `wncs compose SCENARIO`",
            2,
        )
    try:
        user, group = _prepare_results(Path(layout.RUNS), [Path.cwd(), *scenario])
    except OSError as error:
        return fail(f"runs/ cannot be handed to you ({error.strerror}); make it yourself first", 2)
    for path in (key, key.parent):
        os.chown(path, user, group)
    os.setgroups([])
    os.setgid(group)
    os.setuid(user)
    if pace := os.environ.get(layout.PACE_VARIABLE, "").strip():
        arguments = [*arguments, f"--pace={pace}"]
    earlier = _summaries()
    status = exit_status(start_wncs([*arguments, "--key", str(key), "--", *map(str, scenario)]))
    for summary in _summaries() - earlier:
        _note_nodes_without_container(summary)
    return status


def _summaries() -> set[Path]:
    return set(Path(layout.RUNS).glob("*/summary.json"))


def _note_nodes_without_container(summary: Path) -> None:
    """Print a note if the coordinator had to start nodes that have no container of their own."""
    with contextlib.suppress(OSError, ValueError, KeyError):
        nodes = json.loads(summary.read_bytes())["nodes"]
        if count := sum(node["host"] == socket.gethostname() for node in nodes):
            print(
                f"note: {count} nodes ran in the coordinator's container, as this compose file "
                "has none for them; `wncs compose SCENARIO` writes one that has",
                file=sys.stderr,
            )


def _prepare_results(runs: Path, inputs: Sequence[Path]) -> tuple[int, int]:
    """The user and group to run as, so that whoever owns the project can delete the results."""
    project = runs.parent.stat()
    if runs.stat().st_uid == 0 and project.st_uid != 0:  # a rootful engine has just made it
        os.chown(runs, project.st_uid, project.st_gid)
    owner = runs.stat()
    if owner.st_uid != 0:
        return owner.st_uid, owner.st_gid
    # A rootless engine shows its user as root. We stay clear of root and share that user's group.
    if not all(path.stat().st_mode & (stat.S_IRGRP | stat.S_IROTH) for path in inputs):
        print(
            "note: running as root, since only its owner may read the scenario or its folder",
            file=sys.stderr,
        )
        return 0, owner.st_gid
    runs.chmod(owner.st_mode | stat.S_IRWXG)
    os.umask(0o002)
    return layout.IMAGE_USER, owner.st_gid


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
