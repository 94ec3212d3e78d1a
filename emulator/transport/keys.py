"""Make and read CURVE key files, which are TOML with keys in Z85 (see docs/multi-node.md)."""

from __future__ import annotations

import json
import os
import re
import struct
import tempfile
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import zmq
from zmq.utils import z85

from wncs.emulator.support.errors import InputError

COORDINATOR_FILE = "coordinator.key"
NODE_FILE = "node.key"

_MAX_BYTES = 1 << 20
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
_Z85_KEY = re.compile(f"[{re.escape(z85.Z85CHARS.decode())}]{{40}}")
_FIX = "copy it again, or make new keys with `wncs keys`"


class CoordinatorKey(NamedTuple):
    public: bytes
    secret: bytes
    allowed: frozenset[bytes]  # the public keys of the nodes that may join

    def __repr__(self) -> str:  # no secret in a traceback or a log
        return f"CoordinatorKey(public={self.public!r})"


class NodeKey(NamedTuple):
    public: bytes
    secret: bytes
    coordinator: bytes  # its public key

    def __repr__(self) -> str:
        return f"NodeKey(public={self.public!r})"


def read_coordinator_key(path: str | os.PathLike[str]) -> CoordinatorKey:
    file = _KeyFile(Path(path), COORDINATOR_FILE)
    if "coordinator" in file.fields:
        raise file.error(f"this is a node's key; a run needs the {COORDINATOR_FILE} made with it")
    public, secret = file.pair()
    allowed = file.fields.get("allowed")
    if not isinstance(allowed, dict) or not allowed:
        raise file.error("[allowed] lists no node; add one with `wncs keys DIR --node NAME`")
    keys = frozenset(file.key(f"allowed.{name}", value) for name, value in allowed.items())
    return CoordinatorKey(public, secret, keys)


def read_node_key(path: str | os.PathLike[str]) -> NodeKey:
    file = _KeyFile(Path(path), NODE_FILE)
    if "allowed" in file.fields:
        raise file.error(f"this is the coordinator's key; a node needs a {NODE_FILE} made with it")
    return NodeKey(*file.pair(), file.key("coordinator", file.fields.get("coordinator")))


def read_key_text(path: Path) -> str:
    """The text, in any Unicode encoding. Importing the scenario's reader would slow a node."""
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; `wncs keys` makes key files") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check its owner") from None
    if len(content) > _MAX_BYTES:
        raise InputError(f"{path}: this is too large for a key file; check the path")
    text = content.decode(json.detect_encoding(content), "replace")
    return "\n".join(text.lstrip("\ufeff").rstrip("\x1a\0").splitlines())


class _KeyFile:
    """Its errors never quote a value, which could be a secret."""

    def __init__(self, path: Path, usual_name: str) -> None:
        self._path = path
        if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises where access is denied)
            raise self.error(f"this is a folder; name a key file, such as {path / usual_name}")
        try:
            self.fields = tomllib.loads(read_key_text(path))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            place = re.search(r"line \d+", str(error))
            where = f" (see {place[0]})" if place else ""
            raise self.error(f"this is not a key file, or it is damaged{where}; {_FIX}") from None

    def pair(self) -> tuple[bytes, bytes]:
        public, secret = (self.key(name, self.fields.get(name)) for name in ("public", "secret"))
        if zmq.curve_public(secret) != public:
            raise self.error(f"its public and secret keys are not a pair; {_FIX}")
        return public, secret

    def key(self, name: str, value: Any) -> bytes:
        if value is None:
            raise self.error(f'this is not a whole key file, as it has no "{name}"; {_FIX}')
        text = value.strip() if isinstance(value, str) else ""
        if not _Z85_KEY.fullmatch(text) or not _fits_32_bytes(text):
            raise self.error(f'"{name}" is not a key of 40 Z85 characters; {_FIX}')
        return text.encode()

    def error(self, problem: str) -> InputError:
        return InputError(f"{self._path}: {problem}")


def _fits_32_bytes(text: str) -> bool:
    try:
        z85.decode(text)
    except struct.error:
        return False
    return True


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
