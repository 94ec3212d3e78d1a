"""The seats of a run, and who may take which."""

from __future__ import annotations

import re
import socket
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from wncs.emulator.coordinator.placement import Placement, Process
from wncs.emulator.coordinator.router import Peer
from wncs.emulator.scenario.names import Directory
from wncs.emulator.scenario.problems import suggestion
from wncs.emulator.stations.rounds import Groups
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.version import __version__
from wncs.emulator.transport.parts import Parts
from wncs.protocol.wire import ACTUATOR, HUB_ROLES, PLANT, ROLES, VERSION, Address


class RefusalError(Exception):
    def __init__(self, reason: str, text: str) -> None:
        self.reason, self.text = reason, text


@dataclass(frozen=True)
class Hello:
    role: str
    plant: str | None
    run: str | None
    release: str | None
    host: str
    pid: int
    network: str | None
    clock: str | None
    plugins: bool

    @classmethod
    def read(cls, body: dict[str, Any]) -> Hello:
        if body["version"] != VERSION:
            raise RefusalError(
                "version",
                f"it speaks version {str(body['version'])[:20]} of the wire protocol and the run "
                f"version {VERSION}; install the same release of wncs-emulator on both",
            )

        def text(key: str) -> str | None:
            return None if body.get(key) is None else str(body[key])[:200]

        return cls(
            role=str(body["role"])[:200],
            plant=text("plant"),
            run=text("run"),
            release=text("release"),
            host=text("host") or "unknown",
            pid=int(body.get("pid") or 0) % 2**32,
            network=text("network"),
            clock=text("clock"),
            plugins=body.get("plugins") is True,
        )


@dataclass(eq=False)
class Occupant:
    """A node in its seat, with what the coordinator last heard from it and told it."""

    peer: Peer
    hello: Hello
    heard_s: float
    pulsed_s: float
    ready: bool = False
    endpoint: str | None = None
    pulse: int | None = None
    progress: int = 0
    dropped: int = 0
    parts: Parts = field(default_factory=Parts)
    told: dict[str, Any] = field(default_factory=dict)


@dataclass(eq=False)
class Seat:
    process: Process
    title: str
    members: range
    external: bool = False
    occupant: Occupant | None = None
    child: int | None = None  # the id of the process that the run started for it, while that lives
    was_lost: bool = False

    @property
    def is_hub(self) -> bool:
        return self.process.roles[0] in HUB_ROLES

    @property
    def is_ready(self) -> bool:
        return self.occupant is not None and self.occupant.ready

    @property
    def is_child(self) -> bool:
        hello = self.occupant.hello if self.occupant else None
        return hello is not None and (hello.pid, hello.host) == (self.child, socket.gethostname())


class NodeRegistry:
    def __init__(self, names: Sequence[str], placement: Placement, external: Iterable[str]) -> None:
        self.groups: Groups = placement.groups
        self._names, self._directory = names, Directory("plant", list(names))
        self.seats = [self._seat(process) for process in placement.processes]
        self.by_address = {
            (role, seat.process.group): seat for seat in self.seats for role in seat.process.roles
        }
        self.by_peer: dict[Peer, Seat] = {}
        for text in external:
            try:
                for seat in self._named_externally(str(text).strip()):
                    seat.external = True
            except RefusalError as refusal:
                raise InputError(f"--external {text}: {refusal.text}") from None

    def online_groups(self) -> tuple[int, ...]:
        return tuple(
            group
            for group in range(len(self.groups))
            if self.by_address[ACTUATOR, group].is_ready and self.by_address[PLANT, group].is_ready
        )

    def title(self, address: Address) -> str:
        return self._title([address[0]], address[1])

    def claimed_by(self, hello: Hello, run: str, is_private: bool) -> Seat:
        """The seat that a node asks for, which may be taken."""
        if hello.run not in (None, run):
            raise RefusalError(
                "other-run", "it belongs to another run, which has ended; start the node again"
            )
        seats = self._named(hello.role, hello.plant)
        if hello.release not in (None, __version__) and hello.role != ACTUATOR:
            raise RefusalError(
                "version",
                f"it is of release {hello.release} and the run of {__version__}; "
                "install the same version of wncs-emulator on both",
            )
        open_to_it = [seat for seat in seats if seat.external or seat.was_lost or is_private]
        if not open_to_it:
            raise RefusalError(
                "taken",
                f"the place of {seats[0].title} is taken by a node of the run's own; "
                "name it in the run's --external",
            )
        if hello.plant is not None and len(open_to_it) > 1:
            raise RefusalError("plant", f"{hello.plant} has several nodes; name one of its plants")
        free = [seat for seat in open_to_it if not seat.occupant]
        return free[0] if free else min(open_to_it, key=_last_heard_s)

    def _seat(self, process: Process) -> Seat:
        is_hub = process.roles[0] in HUB_ROLES
        members = range(len(self._names)) if is_hub else self.groups.members(process.group)
        return Seat(process, "the " + self._title(process.roles, process.group), members)

    def _title(self, roles: Sequence[str], group: int) -> str:
        if roles[0] in HUB_ROLES:
            return " and ".join(roles)
        members = self.groups.members(group)
        last = f" to {self._names[members[-1]]}" * (len(members) > 1)
        return f"{' and '.join(roles)} of {self._names[members[0]]}{last}"

    def _named_externally(self, text: str) -> list[Seat]:
        role, colon, plant = text.partition(":")
        if text.lower() == "all":
            return self.seats
        try:
            return self._named(role.strip().lower(), plant.strip() if colon else None)
        except RefusalError as refusal:
            if refusal.reason == "spare":
                return []
            raise

    def _named(self, role: str, plant: str | None) -> list[Seat]:
        if role not in ROLES:
            raise RefusalError("role", f"there is no role {role!r}; {suggestion(role, ROLES)}")
        if role in HUB_ROLES:
            return [self.by_address[role, 0]]
        groups: Iterable[int] = range(len(self.groups))
        if plant is not None and re.fullmatch(r"#[1-9][0-9]{0,8}", plant):
            if int(plant[1:]) > len(self.groups):
                raise RefusalError("spare", f"the run has no group {plant}, so this node is spare")
            groups = [int(plant[1:]) - 1]
        elif plant is not None:
            try:
                groups = sorted({i // self.groups.size for i in self._directory.family(plant)})
            except InputError as error:
                raise RefusalError("plant", f"unknown plant: {error}") from None
        return [self.by_address[role, group] for group in groups]


def _last_heard_s(seat: Seat) -> float:
    return seat.occupant.heard_s if seat.occupant else 0.0
