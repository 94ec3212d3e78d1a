"""The lines of JSON between the coordinator and the launcher."""

from __future__ import annotations

from msgspec import Struct

from wncs.protocol.kernels.records import Form


class NodeToStart(Struct):
    """One process for the launcher to fork."""

    roles: tuple[str, ...]
    group: int
    title: str
    is_compiled: bool
    form: Form


class Job(Struct):
    """The one line that the launcher reads."""

    nodes: list[NodeToStart]
    endpoint: str
    engine: str
    timeout_s: float
    path: list[str]  # where the coordinator looks for modules


class Compiling(Struct, tag=True):
    """The cache lacks some compiled code, so the nodes will start late."""


class Started(Struct, tag=True):
    """A node has been forked."""

    index: int  # in the job's nodes
    pid: int


class Exited(Struct, tag=True):
    """A node has ended. A negative status is the signal that killed it."""

    index: int
    status: int


class Failed(Struct, tag=True):
    """The launcher could not start a node."""

    text: str


LauncherReport = Compiling | Started | Exited | Failed
