"""Tell dead, frozen and hung nodes from busy ones. Wall time decides nothing else."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterable, Iterator

import psutil

from wncs.emulator.coordinator.node_registry import JoinedNode, NodeEntry
from wncs.emulator.node.messages import HeartbeatCounters
from wncs.emulator.support.limits import TIMEOUTS_FOR_A_HANG


class LivenessMonitor:
    """Judges nodes by their heartbeats. `timeout_s` is the scenario's `run.node_timeout`."""

    def __init__(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._looked_s = self._awake_since_s = self.progressed_s = time.monotonic()

    def hear_heartbeat(self, node: JoinedNode, counters: HeartbeatCounters | None) -> None:
        """A node that sends no counters answers from its own loop, so that loop is active."""
        now_s = time.monotonic()
        if counters is None:
            node.active_s = now_s
            return
        activity, progress, _, dropped = counters
        if activity != node.activity:
            node.activity, node.active_s = activity, now_s
        if progress != node.progress:
            node.progress, self.progressed_s = progress, now_s
        node.dropped = max(node.dropped, dropped)

    def losses(self, entries: Iterable[NodeEntry]) -> Iterator[tuple[NodeEntry, str]]:
        now_s = time.monotonic()
        # The coordinator itself was stalled.
        if now_s - self._looked_s > max(0.3, self._timeout_s / 3):
            self._awake_since_s = self.progressed_s = now_s
        self._looked_s = now_s
        for entry in entries:
            if not (node := entry.node):
                continue
            silent_s = now_s - max(node.heard_s, self._awake_since_s)
            busy_s = now_s - max(node.active_s, self._awake_since_s)
            hang_s = TIMEOUTS_FOR_A_HANG * self._timeout_s
            if silent_s > self._timeout_s and not (entry.is_child and _may_run(entry.child)):
                yield entry, f"it has been silent for {self._timeout_s:g} s"
            elif node.ready and busy_s > hang_s:
                yield (
                    entry,
                    f"it has hung for {hang_s:g} s; if it is only slow, raise run.node_timeout",
                )
            elif node.ready and busy_s > self._timeout_s / 2:
                self.progressed_s = now_s  # this node is busy, so the round is not stalled

    def is_stalled(self) -> bool:
        """Whether every node is alive and waiting, so that a message must have gone astray."""
        return time.monotonic() - self.progressed_s > 2 * max(1.0, self._timeout_s)


def _may_run(pid: int | None) -> bool:
    """Whether a silent process of ours may only be waiting for a crowded core."""
    with contextlib.suppress(psutil.Error):
        stopped = (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP, psutil.STATUS_ZOMBIE)
        return psutil.Process(pid).status() not in stopped
    return False
