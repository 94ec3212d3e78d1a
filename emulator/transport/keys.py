"""Read CURVE key files, which are TOML with keys in Z85 (see docs/multi-node.md)."""

from __future__ import annotations

import json
import os
import re
import struct
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

import zmq
from zmq.utils import z85

from wncs.emulator.support.errors import InputError

COORDINATOR_FILE = "coordinator.key"
NODE_FILE = "node.key"

_MAX_BYTES = 1 << 20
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
