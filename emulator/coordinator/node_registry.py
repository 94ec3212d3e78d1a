"""The nodes that a run needs, and which process may be which."""

from __future__ import annotations

import math
import re
import socket
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from msgspec import Struct, structs

from wncs.emulator.coordinator.placement import Placement, Process
from wncs.emulator.coordinator.router import Peer
from wncs.emulator.node.messages import Hello
from wncs.emulator.results.collector import Source
from wncs.emulator.scenario.names import Directory
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.suggestions import suggestion
from wncs.emulator.support.version import __version__
from wncs.emulator.transport.parts import Parts
from wncs.protocol.groups import Groups
from wncs.protocol.hops import receivers_of
from wncs.protocol.settings import FaultSettings, PlantSettings
from wncs.protocol.wire import (
    ACTUATOR,
    HUB_ROLES,
    PLANT,
    ROLES,
    VERSION,
    Message,
    read_body,
)

_ONE_HOST = ("ipc://", "tcp://127.", "tcp://[::1]")


class RefusalError(Exception):
    """A node may not join. `reason` is the word on the wire, and `text` is for its user."""

    def __init__(self, reason: str, text: str) -> None:
        self.reason, self.text = reason, text


class _AnyHello(Struct):
    version: Any


def read_hello(message: Message) -> Hello:
    """The body of a `hello`. Raises RefusalError if it is of another protocol version."""
    if (version := read_body(message, _AnyHello).version) != VERSION:
        raise RefusalError(
            "version",
            f"it speaks version {str(version)[:20]} of the wire protocol and the run "
            f"version {VERSION}; install the same release of wncs-emulator on both",
        )
    hello = read_body(message, Hello)
    for name, value in structs.asdict(hello).items():
        if isinstance(value, str):  # these go into events and messages
            setattr(hello, name, value[:200])
    hello.host, hello.pid = hello.host or "unknown", (hello.pid or 0) % 2**32
    return hello


@dataclass(eq=False)
class JoinedNode:
    """A process that has joined, with what the coordinator last heard from it and told it."""

    peer: Peer
    hello: Hello
    heard_s: float
    active_s: float
    ready: bool = False
    endpoint: str | None = None
    activity: int | None = None
    progress: int = 0
    dropped: int = 0
    parts: Parts = field(default_factory=Parts)
    links_told_at: tuple[int, bool] | None = None
    faults_told: tuple[FaultSettings, ...] | None = None
    has_played: bool = False  # of an external plant


@dataclass(eq=False)
class NodeEntry:
    """A node that the run needs, and the process that has joined in its place, if any."""

    process: Process
    title: str
    members: range
    external: bool = False  # somebody else starts it
    is_external_plant: bool = False  # a user's own process, which plays through its plant node
    is_proxy: bool = False  # a plant node with only external plants, which the run always starts
    node: JoinedNode | None = None
    child: int | None = None  # the id of the process that the run started for it, while that lives
    was_lost: bool = False

    @property
    def is_hub(self) -> bool:
        return self.process.roles[0] in HUB_ROLES

    @property
    def is_ready(self) -> bool:
        return self.node is not None and self.node.ready

    @property
    def is_child(self) -> bool:
        hello = self.node.hello if self.node else None
        return hello is not None and (hello.pid, hello.host) == (self.child, socket.gethostname())


class NodeRegistry:
    """Every node that the run needs, by its role and group, and by its connection."""

    def __init__(
        self, plants: Sequence[PlantSettings], placement: Placement, external: Iterable[str]
    ) -> None:
        self.groups: Groups = placement.groups
        names = [plant.name for plant in plants]
        self._names, self._directory = names, Directory("plant", list(names))
        self.entries = [self._new_entry(process) for process in placement.processes]
        self.by_address = {
            (role, entry.process.group): entry
            for entry in self.entries
            for role in entry.process.roles
        }
        self.by_peer: dict[Peer, NodeEntry] = {}
        self.external_plants = {p.index: self._external_plant(p) for p in plants if p.external}
        for entry in self.entries:
            if entry.process.roles == (PLANT,):
                entry.is_proxy = all(index in self.external_plants for index in entry.members)
        self.entries += self.external_plants.values()
        for text in external:
            try:
                for entry in self._named_externally(str(text).strip()):
                    entry.external = not entry.is_proxy
            except RefusalError as refusal:
                raise InputError(f"--external {text}: {refusal.text}") from None

    def online_groups(self) -> tuple[int, ...]:
        waiting = {e.process.group for e in self.external_plants.values() if not e.is_ready}
        return tuple(
            group
            for group in range(len(self.groups))
            if group not in waiting
            and self.by_address[ACTUATOR, group].is_ready
            and self.by_address[PLANT, group].is_ready
        )

    def lost_plants(self) -> tuple[int, ...]:
        """Those whose state has gone with their process."""
        holders = (e for e in self.entries if e.is_external_plant or PLANT in e.process.roles)
        return tuple(plant for entry in holders if not entry.is_ready for plant in entry.members)

    def source(self, entry: NodeEntry) -> Source:
        roles, group = entry.process.roles, entry.process.group
        titles = tuple(self._title([role], group) for role in roles)
        return Source(roles, titles, group, entry.node.hello.clock if entry.node else None)

    def claimed_by(self, hello: Hello, run: str, is_private: bool) -> NodeEntry:
        """The entry that a node asks for, which may be taken."""
        if hello.run not in (None, run):
            raise RefusalError(
                "other-run", "it belongs to another run, which has ended; start the node again"
            )
        if hello.is_external_plant:
            return _first_free(self._external_plants_named(hello.plant))
        entries = self._named(hello.role, hello.plant)
        if hello.release not in (None, __version__) and hello.role != ACTUATOR:
            raise RefusalError(
                "version",
                f"it is of release {hello.release} and the run of {__version__}; "
                "install the same version of wncs-emulator on both",
            )
        open_to_it = [entry for entry in entries if entry.external or entry.was_lost or is_private]
        # The run's own launcher asks by number, on the private socket.
        is_proxied = all(entry.is_proxy and not entry.was_lost for entry in entries)
        if is_proxied and not (is_private and _is_number(hello.plant or "")):
            raise RefusalError(
                "spare" if _is_number(hello.plant or "") else "plant",
                f"{self._names[entries[0].members[0]]} has external = true, so a process of your "
                "own is that plant, and no node is needed for it; join with join_as_plant",
            )
        if not open_to_it:
            raise RefusalError(
                "taken",
                f"the place of {entries[0].title} is taken by a node of the run's own; "
                "name it in the run's --external",
            )
        if hello.plant is not None and len(open_to_it) > 1:
            raise RefusalError("plant", f"{hello.plant} has several nodes; name one of its plants")
        return _first_free(open_to_it)

    def _external_plant(self, plant: PlantSettings) -> NodeEntry:
        process = Process((PLANT,), plant.index // self.groups.size)
        title, members = f"the external plant {plant.name}", range(plant.index, plant.index + 1)
        return NodeEntry(process, title, members, external=True, is_external_plant=True)

    def _external_plants_named(self, name: str | None) -> list[NodeEntry]:
        indices = self.external_plants if name is None else self._family(name)
        if entries := [self.external_plants[i] for i in indices if i in self.external_plants]:
            return entries
        which = "the run has no external plant" if name is None else f"{name} is not external"
        raise RefusalError(
            "plant",
            f"{which}, so the emulator computes it; for a process of your own to be a plant, "
            "give that plant external = true in the scenario",
        )

    def _family(self, name: str) -> Sequence[int]:
        try:
            return self._directory.family(name)
        except InputError as error:
            raise RefusalError("plant", f"unknown plant: {error}") from None

    def _new_entry(self, process: Process) -> NodeEntry:
        is_hub = process.roles[0] in HUB_ROLES
        members = range(len(self._names)) if is_hub else self.groups.members(process.group)
        return NodeEntry(process, "the " + self._title(process.roles, process.group), members)

    def _title(self, roles: Sequence[str], group: int) -> str:
        if roles[0] in HUB_ROLES:
            return " and ".join(roles)
        members = self.groups.members(group)
        last = f" to {self._names[members[-1]]}" * (len(members) > 1)
        return f"{' and '.join(roles)} of {self._names[members[0]]}{last}"

    def _named_externally(self, text: str) -> list[NodeEntry]:
        role, colon, plant = text.partition(":")
        if text.lower() == "all":
            return self.entries
        role, plant = role.strip().lower(), plant.strip()
        if role == PLANT and colon and not _is_number(plant):  # external plants need no --external
            groups = {
                i // self.groups.size for i in self._family(plant) if i not in self.external_plants
            }
            return [self.by_address[PLANT, group] for group in groups]
        try:
            return self._named(role, plant if colon else None)
        except RefusalError as refusal:
            if refusal.reason == "spare":
                return []
            raise

    def _named(self, role: str, plant: str | None) -> list[NodeEntry]:
        if role not in ROLES:
            raise RefusalError("role", f"there is no role {role!r}; {suggestion(role, ROLES)}")
        if role in HUB_ROLES:
            return [self.by_address[role, 0]]
        groups: Iterable[int] = range(len(self.groups))
        if plant is not None and _is_number(plant):
            if int(plant[1:]) > len(self.groups):
                raise RefusalError("spare", f"the run has no group {plant}, so this node is spare")
            groups = [int(plant[1:]) - 1]
        elif plant is not None:
            groups = sorted({i // self.groups.size for i in self._family(plant)})
        return [self.by_address[role, group] for group in groups]


def _is_number(plant: str) -> bool:
    return bool(re.fullmatch(r"#[1-9][0-9]{0,8}", plant))


def _first_free(entries: Sequence[NodeEntry]) -> NodeEntry:
    """The first free entry, or if none is free, the one whose node was heard from longest ago."""
    return min(entries, key=lambda entry: entry.node.heard_s if entry.node else -math.inf)


def changed_links(
    registry: NodeRegistry, entry: NodeEntry, changes: int, direct: bool
) -> list[tuple[str, int, str]] | None:
    """`changes` counts the nodes that have joined or been lost."""
    node = entry.node
    if node is None or node.links_told_at == (changes, direct):
        return None
    node.links_told_at = (changes, direct)
    receivers = receivers_of(entry.process.roles, entry.process.group, len(registry.groups))
    return [
        (*address, peer.endpoint)
        for address in (receivers if direct else ())
        if (peer := registry.by_address[address].node) and peer.endpoint and _may_reach(node, peer)
    ]


def changed_faults(
    entry: NodeEntry, faults: tuple[FaultSettings, ...]
) -> tuple[FaultSettings, ...] | None:
    """The faults to send with a node's next command, or None if it has them already."""
    node = entry.node
    if node is None or entry.process.roles == (ACTUATOR,) or node.faults_told is faults:
        return None
    node.faults_told = faults
    return faults


def _may_reach(node: JoinedNode, peer: JoinedNode) -> bool:
    return not str(peer.endpoint).startswith(_ONE_HOST) or node.hello.network == peer.hello.network
