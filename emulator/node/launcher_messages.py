"""The lines of JSON between the coordinator and the launcher."""

from __future__ import annotations

from msgspec import Struct


class NodeToStart(Struct):
    roles: tuple[str, ...]
    group: int
    title: str
    is_compiled: bool
    capacity: int  # of its tables


class Job(Struct):
    nodes: list[NodeToStart]
    endpoint: str
    engine: str
    timeout_s: float
    path: list[str]  # where the coordinator looks for modules


class Compiling(Struct, tag=True):
    pass


class Started(Struct, tag=True):
    index: int  # in the job's nodes
    pid: int


class Exited(Struct, tag=True):
    index: int
    status: int


class Failed(Struct, tag=True):
    text: str


LauncherReport = Compiling | Started | Exited | Failed
