"""What each node must be told before a round, beyond the round itself."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from wncs.emulator.coordinator.node_registry import NodeRegistry, Occupant, Seat
from wncs.protocol.settings import FaultSettings
from wncs.protocol.wire import ACTUATOR, CHANNEL, CONTROLLER, PLANT, Address

_ONE_HOST = ("ipc://", "tcp://127.", "tcp://[::1]")


def news(
    registry: NodeRegistry,
    seat: Seat,
    faults: tuple[FaultSettings, ...],
    changes: int,
    direct: bool,
) -> dict[str, Any]:
    """The node's links and the faults, each only if it has changed since the node was told."""
    occupant, body = seat.occupant, dict[str, Any]()
    assert occupant is not None
    if occupant.told.get("links") != (changes, direct):
        occupant.told["links"] = (changes, direct)
        body["links"] = [
            (*address, peer.endpoint)
            for address in (_addressees(registry, seat) if direct else ())
            if (peer := registry.by_address[address].occupant) and _may_reach(occupant, peer)
        ]
    if seat.process.roles != (ACTUATOR,) and occupant.told.get("faults") is not faults:
        occupant.told["faults"] = faults
        body["faults"] = [asdict(fault) for fault in faults]
    return body


def _addressees(registry: NodeRegistry, seat: Seat) -> list[Address]:
    roles, group = seat.process.roles, seat.process.group
    sends_to = {
        CONTROLLER: [(CHANNEL, 0)],
        ACTUATOR: [(CHANNEL, 0), (PLANT, group)],
        PLANT: [(CONTROLLER, 0)],
    }
    if CHANNEL in roles:
        sends_to[CHANNEL] = [(CONTROLLER, 0), *((ACTUATOR, g) for g in range(len(registry.groups)))]
    return [address for role in roles for address in sends_to[role] if address[0] not in roles]


def _may_reach(node: Occupant, peer: Occupant) -> bool:
    if peer.endpoint is None:
        return False
    return not peer.endpoint.startswith(_ONE_HOST) or node.hello.network == peer.hello.network
