"""What a node is told with a round only if it has changed: its peers' endpoints, and the faults."""

from __future__ import annotations

from wncs.emulator.coordinator.node_registry import JoinedNode, NodeEntry, NodeRegistry
from wncs.protocol.hops import receivers_of
from wncs.protocol.settings import FaultSettings
from wncs.protocol.wire import ACTUATOR

_ONE_HOST = ("ipc://", "tcp://127.", "tcp://[::1]")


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
