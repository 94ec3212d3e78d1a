"""Make the key files of a run and its nodes."""

from __future__ import annotations

import os
import re
import tempfile
import tomllib
from collections.abc import Sequence
from pathlib import Path

import zmq

from wncs.emulator.support.errors import InputError
from wncs.emulator.transport.keys import COORDINATOR_FILE, read_key_text

_NODE_NAME = re.compile(r"\w[\w.-]{0,63}")

_COORDINATOR_HEAD = """\
# The coordinator's key, for `wncs run --key`. Keep it secret, and on that host alone.
public = "{public}"
secret = "{secret}"

# The nodes that may join. Delete a line to revoke that key.
[allowed]
"""
_NODE = """\
# A node's key, for `wncs node --key`. Keep it secret.
public = "{public}"
secret = "{secret}"
coordinator = "{coordinator}"
"""


def make_keys(folder: Path, nodes: Sequence[str] = (), *, overwrite: bool = False) -> list[Path]:
    """Write coordinator.key and NAME.key for each node (node.key if none is named).

    Named nodes are added to a coordinator.key that is already there, unless it is overwritten.
    Returns the files, the coordinator's first.
    """
    _check_names(nodes)
    coordinator_path = folder / COORDINATOR_FILE
    node_paths = {name: folder / f"{name}.key" for name in nodes or ["node"]}
    adding = bool(nodes) and not overwrite and os.path.lexists(coordinator_path)
    for path in [*([] if adding else [coordinator_path]), *node_paths.values()]:
        if os.path.lexists(path) and not overwrite:
            raise InputError(
                f"{path} exists; add a key with --node NEW_NAME, choose another folder, "
                "or use --overwrite, after which no earlier key works"
            )
    if adding:
        text, coordinator = _open_for_adding(coordinator_path, nodes)
    else:
        pair = _new_pair()
        text, coordinator = _COORDINATOR_HEAD.format(**pair), pair["public"]
    files = {}
    for name, path in node_paths.items():
        pair = _new_pair()
        files[path] = _NODE.format(**pair, coordinator=coordinator)
        text += f'"{name}" = "{pair["public"]}"\n'
    _write_privately(folder, files | {coordinator_path: text})
    return [coordinator_path, *files]


def _check_names(names: Sequence[str]) -> None:
    taken = {"coordinator"}
    for name in names:
        if not _NODE_NAME.fullmatch(name):
            raise InputError(
                f"--node {name!r} cannot name a file; use up to 64 letters, digits, - and _"
            )
        if name.casefold() in taken:  # some file systems ignore letter case
            raise InputError(f"--node {name}: that name is taken; give each key its own")
        taken.add(name.casefold())


def _open_for_adding(path: Path, names: Sequence[str]) -> tuple[str, str]:
    """The file's text, to which lines of [allowed] can be appended, and its public key."""
    text = read_key_text(path).rstrip("\n") + "\n"
    try:
        fields = tomllib.loads(text)
        public = fields["public"].strip()
        *_, last_key = fields
    except (tomllib.TOMLDecodeError, RecursionError, KeyError, AttributeError):
        last_key = ""
    if last_key != "allowed" or not isinstance(fields["allowed"], dict):
        raise InputError(
            f"{path}: this is not a coordinator's key that ends in [allowed]; "
            "choose another folder, or use --overwrite"
        )
    for name in names:
        if name in fields["allowed"]:
            raise InputError(f"{path} already allows {name}; delete that line to make it a new key")
    return text, public


def _new_pair() -> dict[str, str]:
    public, secret = zmq.curve_keypair()
    return {"public": public.decode(), "secret": secret.decode()}


def _write_privately(folder: Path, files: dict[Path, str]) -> None:
    """Each file has mode 0600 from the start, and none is replaced until all are written."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as staging:
            for path, text in files.items():
                temporary = Path(staging, path.name)
                temporary.touch(mode=0o600)
                temporary.write_text(text, encoding="utf-8")
            for path in files:
                Path(staging, path.name).replace(path)
    except OSError as error:
        raise InputError(
            f"{folder}: keys cannot be written there ({error.strerror}); choose another folder"
        ) from None
