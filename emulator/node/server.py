"""A node's loop over rounds: handshakes, then blocks of slots, then reports."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from typing import Any, NamedTuple

import zmq

from wncs.emulator.node.coordinator_connection import DROPPED, CoordinatorConnection
from wncs.emulator.node.inbox import Inbox, NewOrders
from wncs.emulator.node.peers import Peers
from wncs.emulator.node.welcome import Welcome
from wncs.emulator.node.zmq_transport import ZmqPlayer
from wncs.emulator.runtime.frames import Frames, Player
from wncs.emulator.stations.crew import Blocks, Briefing, CrewRound, new_station
from wncs.emulator.stations.lanes import Buffers
from wncs.emulator.stations.rounds import Groups, Order
from wncs.emulator.support.errors import RunError
from wncs.emulator.timing.stopwatch import RoundWatch, SlotTimes, Stopwatch
from wncs.protocol.settings import FaultSettings
from wncs.protocol.streams import GaussianFill, fill_gaussian
from wncs.protocol.wire import (
    CONTROLLER,
    COORDINATOR,
    MALFORMED_BODY,
    Message,
    with_bursts,
)


class _Piece(NamedTuple):
    """A block of one round, ready to play."""

    crew: CrewRound
    watch: RoundWatch
    blocks: Blocks
    times: SlotTimes


class Server:
    def __init__(
        self,
        welcome: Welcome,
        briefings: dict[str, Briefing],
        inbox: Inbox,
        peers: Peers,
        coordinator: CoordinatorConnection,
    ) -> None:
        self._welcome, self._inbox, self._peers, self._coordinator = (
            welcome,
            inbox,
            peers,
            coordinator,
        )
        self._groups = Groups(welcome.plants, welcome.group_size)
        frames = Frames(briefings, self._groups, welcome.group)
        fill: GaussianFill = fill_gaussian
        self._player: Player
        if welcome.shared_memory:
            from wncs.emulator.node.shm_transport import ShmPlayer
            from wncs.emulator.runtime.compiled_noise import compiled_fill

            fill, self._player = (
                compiled_fill(),
                ShmPlayer(frames, welcome.shared_memory, coordinator),
            )
        else:
            self._player = ZmqPlayer(frames, inbox, peers)
        self._stations = {
            role: new_station(role, told, self._groups, welcome.group, welcome.resets, fill)
            for role, told in briefings.items()
        }
        self._stopwatch = Stopwatch(list(briefings))
        self._buffers: list[Buffers] = []
        self._held: list[Message] = []
        self._round = 0

    def serve(self) -> dict[str, Any]:
        """Follow orders, and return the coordinator's word on how the run ended."""
        gc.freeze()
        message = self._inbox.await_orders()
        while message.kind != "end":
            try:
                self._follow(message)
            except NewOrders as orders:
                message = orders.message
                continue
            except (zmq.Again, ConnectionAbortedError):
                pass  # a peer has gone, and the coordinator will say what follows
            except RunError as error:  # in a user's code
                failure = {"text": str(error), "round": self._round}
                self._coordinator.send(Message("failure", COORDINATOR, 0, message.turn, 0, failure))
            message = self._inbox.await_orders()
        ending: dict[str, Any] = message.body
        return ending

    def _follow(self, message: Message) -> None:
        body, self._held = message.body, []
        self._inbox.turn = message.turn
        if "links" in body:
            self._peers.link(body["links"])
        for station in self._stations.values():
            if "faults" in body:
                station.set_faults(tuple(FaultSettings(**fault) for fault in body["faults"]))
            station.resume(body["round"], message.tick)
        if message.kind == "rest":  # its group is offline, so what it played ahead does not count
            return
        self._stopwatch.period_ns = body["period_ns"]
        rounds = []
        for ahead in range(body["count"]):
            turn, index = message.turn + ahead, body["round"] + ahead
            order = Order(turn, index, body["symbols"], body["online"], body["rehearsal"])
            watch = self._stopwatch.open_round(order)
            rounds.append((self._handshake(order), watch))
            watch.end_handshake()
        for batch in self._batches(rounds, body["batch_slots"]):
            self._peers.send(self._held)
            self._held = []
            self._play(batch)
            for piece in batch:
                self._hand_in(piece)

    def _handshake(self, order: Order) -> CrewRound:
        self._inbox.turn, self._round = order.turn, order.round
        crew = CrewRound(self._stations, order)
        outgoing = crew.begin()
        while not crew.started:
            self._peers.send(outgoing)
            message = self._inbox.message()
            try:
                outgoing = crew.handle(with_bursts(message, range(self._groups.plants)))
            except MALFORMED_BODY:
                outgoing = []
                self._inbox.drop()
        if self._welcome.shared_memory:
            self._peers.send(outgoing)
        else:  # `start` goes on once this node is ready, so the first sample says that all are
            self._held = outgoing
        return crew

    def _batches(
        self, rounds: list[tuple[CrewRound, RoundWatch]], batch_slots: int
    ) -> Iterator[list[_Piece]]:
        """As many blocks as may be prepared ahead, and then played with no work between them."""
        batch: list[_Piece] = []
        room = batch_slots
        for crew, watch in rounds:
            for first, slots in crew.lead.spans(batch_slots):
                if slots > room:
                    yield batch
                    batch, room = [], batch_slots
                if len(batch) == len(self._buffers):
                    self._buffers.append(Buffers())
                buffers, room = self._buffers[len(batch)], room - slots
                times = watch.slot_times(first, slots, buffers)
                batch.append(_Piece(crew, watch, crew.prepare(first, slots, buffers), times))
        yield batch

    def _play(self, batch: list[_Piece]) -> None:
        gc.disable()
        try:
            for crew, watch, blocks, times in batch:
                self._round = crew.order.round
                crew.enter(blocks)
                watch.enter(times, crew.lead.airtime_symbols)
                self._player.play(crew, blocks, times)
                watch.leave(times)
                crew.leave(blocks)
        finally:
            gc.enable()

    def _hand_in(self, piece: _Piece) -> None:
        crew, watch, blocks, times = piece
        if times.first < 0:
            return
        if CONTROLLER in blocks:
            watch.measure(times)
        for role, block in {} if crew.order.rehearsal else blocks.items():
            own, step = crew.rounds[role], self._welcome.block_slots
            signals = own.signals(block)
            for at in range(0, block.slots if signals else 0, step):
                rows = {name: signal[at : at + step] for name, signal in signals.items()}
                self._tell(crew, "signals", block.tick + at, rows)
            if block.firings:
                self._tell(crew, "firings", block.tick, own.firings(block))
        if times.first + times.slots == crew.order.symbols:
            extras = {"timing": watch.report(), "dropped": self._coordinator.vitals[DROPPED]}
            for role, own in crew.rounds.items():
                report = own.report() | extras | {"role": role}
                self._tell(crew, "report", own.first_tick + crew.order.symbols, report)

    def _tell(self, crew: CrewRound, kind: str, tick: int, body: Any) -> None:
        self._coordinator.send(
            Message(kind, COORDINATOR, self._welcome.group, crew.order.turn, tick, body)
        )
