"""The counters that a node's heartbeat reports, by which a hung node is told from a waiting one."""

from __future__ import annotations


def heartbeat_interval_s(timeout_s: float) -> float:
    """At least six heartbeats fit in the time after which a silent node is lost."""
    return min(0.5, timeout_s / 6)


class Heartbeat:
    """A record that the node's loop, compiled or not, shares with its heartbeat thread."""

    activity: int  # rises while the node waits or plays, and stops if its own code hangs
    progress: int  # changes when the node gets further
    symbol: int  # of the payload
    dropped: int  # messages
    is_disconnected: bool  # set by the thread
