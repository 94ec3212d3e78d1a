"""The `zmq` engine's slots: one message for each symbol on each hop."""

from __future__ import annotations

import time
from time import monotonic_ns

from msgpack import Packer

from wncs.emulator.node.inbox import Inbox
from wncs.emulator.node.peers import Peers, Send
from wncs.emulator.runtime import hops
from wncs.emulator.runtime.frames import HOPS, SENSE, Frames, Hop
from wncs.emulator.runtime.interpreted import Interpreted
from wncs.emulator.stations.crew import Blocks, CrewRound
from wncs.emulator.stations.rounds import Block
from wncs.emulator.timing.stopwatch import EARLIEST, ORIGIN, SAMPLED_SLOTS, SlotTimes
from wncs.protocol.wire import CONTROLLER, HUB_ROLES, PLANT, ROLES

_SPIN_NS = 200_000  # a sleep overshoots by tens of microseconds


class ZmqPlayer:
    def __init__(self, frames: Frames, inbox: Inbox, peers: Peers) -> None:
        self._frames, self._inbox, self._peers = frames, inbox, peers
        (self._role,) = frames.roles
        self._place = ROLES.index(self._role)
        self._inbound, self._outbound = HOPS[self._place], HOPS[(self._place + 1) % len(HOPS)]
        self._hop = hops.KERNELS[self._place]
        self._pack = Packer().pack

    def play(self, crew: CrewRound, blocks: Blocks, times: SlotTimes) -> None:
        own, block, views = crew.lead, blocks[self._role], self._frames.views
        lanes = Interpreted(block, views[self._inbound], views[self._outbound], own.plugins)
        incoming = self._messages(self._inbound, crew)
        to = self._outbound.receiver
        outgoing = [
            (self._peers.route(to, 0 if to in HUB_ROLES else group), group, frame)
            for group, frame in self._messages(self._outbound, crew).items()
        ]
        self._inbox.first_tick = own.first_tick
        if self._role == PLANT:
            views[SENSE][:] = own.state
            if own.is_first(block):
                send, group, frame = outgoing[0]
                send(self._pack((SENSE.kind, to, group, crew.order.turn, block.tick, frame)))
        if self._role != CONTROLLER:
            self._follow(block, lanes, incoming, outgoing, times)
        else:
            if own.is_first(block):
                self._inbox.frames(SENSE.kind, block.tick, incoming)
            self._lead(block, lanes, incoming, outgoing[0], times)
        lanes.write_back()
        if self._role == PLANT:
            own.state[:] = views[SENSE]

    def _messages(self, hop: Hop, crew: CrewRound) -> dict[int, memoryview]:
        values, spans = self._frames.values, self._frames.spans(hop, crew.order.online)
        return {group: values[at.start : at.stop].data.cast("B") for group, at in spans.items()}

    def _follow(
        self,
        block: Block,
        lanes: Interpreted,
        incoming: dict[int, memoryview],
        outgoing: list[tuple[Send, int, memoryview]],
        times: SlotTimes,
    ) -> None:
        receive, pack, hop, steps = self._inbox.frames, self._pack, self._hop, lanes.steps
        wanted, (kind, _, to, _), turn = self._inbound.kind, self._outbound, self._inbox.turn
        ahead = int(self._role == PLANT)  # a plant's sample is that of the next slot
        stamps = times.stamps[self._place].data
        sampled_from, sampled_to = times.sampled_from, times.sampled_from + SAMPLED_SLOTS
        for t, tick in enumerate(range(block.tick, block.tick + block.slots)):
            receive(wanted, tick, incoming)
            if sampled_from <= t < sampled_to:
                stamps[t - sampled_from] = monotonic_ns()
            for each, tapes, source, target in steps:
                hop(each, tapes, t, tick, source, target)
            for send, group, frame in outgoing:
                send(pack((kind, to, group, turn, tick + ahead, frame)))

    def _lead(
        self,
        block: Block,
        lanes: Interpreted,
        incoming: dict[int, memoryview],
        outgoing: tuple[Send, int, memoryview],
        times: SlotTimes,
    ) -> None:
        """The controller holds the schedule. A slot ends for it when the next samples are in."""
        receive, pack, hop, steps = self._inbox.frames, self._pack, self._hop, lanes.steps
        wanted, (kind, _, to, _), turn = self._inbound.kind, self._outbound, self._inbox.turn
        send, _, frame = outgoing
        began, ended, period_ns = times.began.data, times.ended.data, times.period_ns
        now_ns = monotonic_ns()
        if block.first == 0:
            times.schedule[ORIGIN] = max(now_ns, times.schedule[EARLIEST])
        origin_ns = int(times.schedule[ORIGIN])
        for t, tick in enumerate(range(block.tick, block.tick + block.slots)):
            if period_ns:
                now_ns = self._wait(origin_ns + int((block.first + t) * period_ns), tick)
            began[t] = now_ns
            for each, tapes, source, target in steps:
                hop(each, tapes, t, tick, source, target)
            send(pack((kind, to, 0, turn, tick, frame)))
            receive(wanted, tick + 1, incoming)
            ended[t] = now_ns = monotonic_ns()

    def _wait(self, deadline_ns: int, tick: int) -> int:
        self._inbox.idle_until(deadline_ns, tick)
        if (nap_ns := deadline_ns - _SPIN_NS - monotonic_ns()) > 0:
            time.sleep(nap_ns / 1e9)
        while (now_ns := monotonic_ns()) < deadline_ns:
            pass
        return now_ns
