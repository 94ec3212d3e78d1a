"""A run's timing figures, from what its nodes measured."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from msgspec import UNSET, UnsetType

from wncs.emulator.timing.histogram import Histogram
from wncs.emulator.timing.late_runs import LateRuns
from wncs.emulator.timing.schedule import Nanoseconds, due_after_start_ns
from wncs.emulator.timing.slot_figures import RoundSlots, RunSlots, loops_ns, readings_ns
from wncs.emulator.timing.stopwatch import RoundTimes, SlotTimes
from wncs.emulator.timing.timeline import Spans, Timeline
from wncs.protocol.wire import CONTROLLER, PLANT, ROLES, Address

_ROUNDS_TO_A_HOP_SAMPLE = 32  # once the timeline is full
_HOP_NAMES = [f"{sender}→{receiver}" for sender, receiver in pairwise([*ROLES, CONTROLLER])]


class WallTimes(NamedTuple):
    """The wall times in a `round` event. The `local` engine measures only the first two."""

    payload_wall_s: float
    handshake_wall_s: float
    gap_wall_s: float | None = None
    late_slots: int | None = None
    worst_lateness_us: float | None = None
    worst_loop_us: float | None = None
    slot_wall_ns: float | UnsetType = UNSET
    late_in_a_row: list[int] | UnsetType = UNSET  # at the round's start, at most, and at its end


class NodeTimes(NamedTuple):
    """One node's readings for a round, with the clock that they were read from."""

    title: str
    clock: str  # equal for nodes whose readings may be compared
    times: RoundTimes


class TimingFigures:
    """For each round, call `add_block` for its blocks, then `add_round` or `discard_round`."""

    def __init__(self) -> None:
        self._slots, self._round = RunSlots(), RoundSlots()
        self._handshake, self._gap = Histogram(), Histogram()
        self._hops = [Histogram() for _ in _HOP_NAMES]
        self._late_runs = LateRuns()
        self._payload_end_ns: int | None = None
        self._last_ended_ns: int | None = None
        self.timeline = Timeline()

    def add_block(self, times: SlotTimes) -> None:
        self._slots.add(times)
        self._round.add(times)

    def discard_round(self) -> None:
        self._slots.discard_round()
        self._round = RoundSlots()

    def add_broken_round(self, slots: int, is_paced: bool) -> WallTimes:
        """One that was given up for good. All its slots count as late."""
        if not is_paced:
            return WallTimes(0.0, 0.0, 0.0)
        self._late_runs = self._late_runs.then(LateRuns(slots, slots, slots, slots))
        return WallTimes(0.0, 0.0, 0.0, late_slots=slots, late_in_a_row=[slots] * 3)

    def add_round(self, number: int, nodes: Mapping[Address, NodeTimes | None]) -> WallTimes:
        """`nodes` has None for a third-party node, which sends no measurements."""
        slots, self._round = self._round, RoundSlots()
        self._slots.finish_round()
        self._late_runs = self._late_runs.then(slots.late_runs)
        controller, block, last = nodes[CONTROLLER, 0], slots.first_block, slots.last
        assert controller and block
        self._opening_block = block
        opened_ns, handshake_end_ns = controller.times.handshake_ns
        first_began_ns, is_paced = int(readings_ns(block)[0, 0]), block.period_ns > 0
        self._handshake.add_few([handshake_end_ns - opened_ns])
        gap_ns = (self._last_ended_ns or opened_ns, first_began_ns)
        if self._last_ended_ns:
            self._gap.add_few([gap_ns[1] - gap_ns[0]])
        self._last_ended_ns = last.ended_ns
        if not self.timeline.is_full:
            self._add_phases(number, nodes, gap_ns, (first_began_ns, last.ended_ns))
        if not self.timeline.is_full or number % _ROUNDS_TO_A_HOP_SAMPLE == 0:
            self._add_hops(number, nodes, block)

        # The gaps and the payloads add up to the whole run, which is never ahead of its schedule.
        gap_from_ns = self._payload_end_ns or (block.start_ns if is_paced else opened_ns)
        began_ns, self._payload_end_ns = first_began_ns, last.ended_ns
        if is_paced:
            began_ns = max(gap_from_ns, _due_ns(block, block.first_tick))
            self._payload_end_ns = max(last.ended_ns, _due_ns(block, last.tick + 1))
        return WallTimes(
            payload_wall_s=(self._payload_end_ns - began_ns) / 1e9,
            handshake_wall_s=(handshake_end_ns - opened_ns) / 1e9,
            gap_wall_s=(began_ns - gap_from_ns) / 1e9,
            late_slots=slots.late_slots if is_paced else None,
            worst_lateness_us=slots.worst_lateness_ns / 1e3 if is_paced else None,
            worst_loop_us=slots.worst_loop_ns / 1e3,
            slot_wall_ns=block.period_ns or UNSET,
            late_in_a_row=list(slots.late_runs[1:]) if is_paced else UNSET,
        )

    def opening_loops_ns(self) -> Nanoseconds:
        """The loop times in the first block of the round that was added last."""
        return loops_ns(self._opening_block)

    def summary(self) -> dict[str, Any]:
        """The keys that docs/results.md lists under `timing`."""
        hops_us = [hop.quantile_us(0.5) for hop in self._hops]
        total_us = sum(hops_us)
        shares = {name: us / (total_us or 1) for name, us in zip(_HOP_NAMES, hops_us, strict=True)}
        slots, late_runs = self._slots.figures(), self._late_runs
        histograms = {"loop_us": slots.loop, "lateness_us": slots.lateness}
        others = {"jitter_us": slots.jitter, "handshake_us": self._handshake, "gap_us": self._gap}
        pause_ns = slots.longest_pause_ns
        return {name: each.figures_us() for name, each in (histograms | others).items()} | {
            "longest_late_run": late_runs.longest if late_runs.slots else None,
            "longest_pause_us": None if pause_ns is None else round(pause_ns / 1e3, 3),
            "hop_shares": shares if total_us else None,
            "histograms": {name: each.bars_us() for name, each in histograms.items()},
        }

    def _add_phases(
        self,
        number: int,
        nodes: Mapping[Address, NodeTimes | None],
        gap_ns: tuple[int, int],
        payload_ns: tuple[int, int],
    ) -> None:
        for (role, _), node in nodes.items():
            if node:
                phases = {"handshake": node.times.handshake_ns, "payload": node.times.payload_ns}
                if role == CONTROLLER:
                    phases = {"gap": gap_ns, **phases, "payload": payload_ns}
                for name, (start_ns, end_ns) in phases.items():
                    self.timeline.add(
                        Spans(node.title, node.clock, name, [start_ns], [end_ns], number)
                    )

    def _add_hops(
        self, number: int, nodes: Mapping[Address, NodeTimes | None], block: SlotTimes
    ) -> None:
        """Follow the sampled slots through the group whose plant was the last to get its action."""
        timed = {address: node for address, node in nodes.items() if node}
        if len(timed) < len(nodes) or len({node.clock for node in timed.values()}) > 1:
            return  # one host's clock is never subtracted from another's

        def arrivals_ns(role: str, group: int) -> Any:
            rows = np.frombuffer(timed[role, group].times.arrivals_ns, "<i8")
            return rows.reshape(len(ROLES) + 1, -1)[ROLES.index(role)]

        groups = [group for role, group in timed if role == PLANT]
        slowest = max(groups, key=lambda group: arrivals_ns(PLANT, group)[0])
        path = [(role, slowest if place > 1 else 0) for place, role in enumerate(ROLES)]
        others_ns = [arrivals_ns(*address) for address in path[1:]]
        first = timed[CONTROLLER, 0].times.first_sampled
        began_ns, ended_ns = readings_ns(block)[:, first : first + len(others_ns[0])]
        times_ns = [each.tolist() for each in (began_ns, *others_ns, ended_ns)]
        for place, (left_ns, came_ns) in enumerate(pairwise(times_ns)):
            self._hops[place].add_few(map(operator.sub, came_ns, left_ns))
            if not self.timeline.is_full:
                title, clock, _ = timed[path[place]]
                name = _HOP_NAMES[place]
                self.timeline.add(Spans(title, clock, name, left_ns, came_ns, number, first))


def _due_ns(times: SlotTimes, tick: int) -> int:
    return times.start_ns + int(due_after_start_ns(times.period_ns, tick))
