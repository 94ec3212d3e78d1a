"""The channel broker's station."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from wncs.channel.fading import Fading
from wncs.channel.handshake import HandshakeChannel, Memory
from wncs.channel.impairments import Impairments, longest_lag
from wncs.channel.kernel import ChannelLane, ChannelTapes
from wncs.channel.noise import PayloadDraws
from wncs.emulator.stations.lanes import (
    NO_FLAGS,
    NO_FLOATS,
    NO_LAGS,
    Buffers,
    copy_table,
    new_table,
)
from wncs.emulator.stations.rounds import (
    Block,
    Checkpoints,
    FaultedStation,
    Groups,
    Order,
    Round,
    Signals,
)
from wncs.protocol.bpsk import Packet
from wncs.protocol.header import HeaderFormat
from wncs.protocol.settings import Settings
from wncs.protocol.slots import WAS_SENT
from wncs.protocol.streams import Floats, GaussianFill
from wncs.protocol.wire import ACTUATOR, CONTROLLER, BadMessageError, Message


class ChannelStation(FaultedStation):
    def __init__(self, settings: Settings, groups: Groups, fill: GaussianFill) -> None:
        super().__init__(settings)
        self.groups = groups
        # Doppler fading runs on the nominal round, so that a retry shifts nobody's channel.
        nominal_symbols = settings.run.symbols + HeaderFormat(b"").bits + 2
        self.fading = Fading(settings, nominal_symbols * settings.run.symbol_time_s)
        self.bursts = HandshakeChannel(settings, fill)
        self.draws = PayloadDraws(settings, fill)
        self.memory = Checkpoints(Memory({}, {}))
        self.lanes = new_table(ChannelLane, len(settings.plants))
        self.lanes["quadrature"] = settings.uses_quadrature
        self._history = np.empty((0, 0))

    def resume(self, round_index: int, tick: int) -> None:
        self.memory.resume(round_index)

    def history(self) -> Floats:
        """One ring serves all rounds, since they are played one after another."""
        ring = 1 + max(longest_lag(fault.settings) for fault in self.faults)
        if self._history.shape != (len(self.lanes), ring):
            self._history = np.empty((len(self.lanes), ring))
        return self._history

    def open(self, order: Order) -> ChannelRound:
        return ChannelRound(self, order)


class ChannelRound(Round):
    def __init__(self, station: ChannelStation, order: Order) -> None:
        super().__init__(order)
        self._station = station
        self._h = station.fading.coefficients(order.round)
        memory = station.memory.before(order.round)
        station.bursts.open_round(order.round, self._h, station.faults, memory)
        self._events = station.bursts.events
        self._attempt = 0
        self._unanswered: set[int] = set()
        self._answers: list[Packet] = []

        self._faults = station.acting("payload", order)
        self._fast = station.settings.channel.fading == "fast"
        self._fades = any(fault.settings.kind == "fade" for fault in self._faults)
        self._lanes = copy_table(station.lanes)
        self._lanes["h"] = self._h
        self._lanes["varying"] = self._fast or self._fades
        self._history = station.history() if self._faults else NO_FLOATS
        for fault in self._faults:
            self._lanes["faulted"][fault.rows] = True

    def handle(self, message: Message) -> list[Message]:
        station, tick = self._station, message.tick
        if message.kind == "pilot":
            body = {"bursts": station.bursts.carry("pilot", 0, self._own_bursts(message))}
            return [self._message("pilot", CONTROLLER, message.group, tick, body)]
        if message.kind == "header":
            return self._carry_headers(message) or self._carry_answers(tick)
        if message.kind == "ack" and message.group in self._unanswered:
            self._answers += self._own_bursts(message)
            self._unanswered.remove(message.group)
            return [] if self._unanswered else self._carry_answers(tick)
        self._start(message)
        station.memory.save_after(self.order.round, station.bursts.close_round())
        return [self._message("start", ACTUATOR, g, tick, message.body) for g in self.order.online]

    def block(self, first: int, slots: int, buffers: Buffers) -> Block:
        station, round_index, lanes = self._station, self.order.round, len(self._lanes)
        z = station.draws.noise(round_index, first, buffers.get("z", lanes, slots))
        h = z_quadrature = v_quadrature = r_quadrature = NO_FLOATS
        if station.settings.uses_quadrature:
            z_quadrature = buffers.get("z_quadrature", lanes, slots)
            station.draws.noise(round_index, first, z_quadrature, "quadrature noise")
            v_quadrature = buffers.get("v_quadrature", slots, lanes)
            r_quadrature = buffers.get("r_quadrature", slots, lanes)
        if self._fast:
            h = station.draws.fast_fading(round_index, first, slots)
            h *= self._h[:, None]
        on_time, lag, injected, firings = NO_FLAGS, NO_LAGS, NO_FLAGS, []
        if self._faults:
            air = Impairments(station.settings, self._faults, "payload", round_index, first, slots)
            on_time, lag, injected, firings = air.on_time, air.lag, air.injected, air.firings
            z += air.added
            if station.settings.uses_quadrature:
                z_quadrature += air.added_quadrature
            if self._fades:
                h = air.scale * (h if self._fast else self._h[:, None])
        v, r = buffers.get("v", slots, lanes), buffers.get("r", slots, lanes)
        arrival = buffers.get("arrival", slots, lanes, np.float32)
        inputs = (h, z, z_quadrature, on_time, lag, injected, self._history)
        tapes = ChannelTapes(*inputs, v, r, v_quadrature, r_quadrature, arrival)
        return Block(first, slots, self.first_tick + first, self._lanes, tapes, firings)

    def enter(self, block: Block) -> None:
        if self._faults and self.is_first(block):
            self._history[self._lanes["faulted"]] = np.nan

    def signals(self, block: Block) -> Signals:
        tapes, settings = block.tapes, self._station.settings
        signals = {"v": tapes.v, "r": tapes.r}
        if settings.uses_quadrature:
            signals |= {"v_quadrature": tapes.v_quadrature, "r_quadrature": tapes.r_quadrature}
        if settings.run.trace:
            signals["arrival"] = tapes.arrival.astype(np.uint8)
        if len(self.order.online) < len(self._station.groups):
            for signal in signals.values():
                signal[:, ~self._online()] = 0
        return signals

    def firings(self, block: Block) -> list[dict[str, Any]]:
        """A fault strikes only a symbol that was sent, unless it injects one."""
        sent = (block.tapes.arrival.T.astype(np.uint8) & int(WAS_SENT)).astype(bool)
        packed = []
        for each in block.firings:
            exposed = self._online()[:, None] if each.fault.kind == "inject" else sent
            struck = each._replace(mask=each.mask & exposed[each.rows])
            packed.append(self._station.pack_firings(struck, "payload", block.first))
        return packed

    def report(self) -> dict[str, Any]:
        return {
            "events": self._events,
            "energy": self._lanes["energy"].tolist(),
            "delivered": self._lanes["delivered"].tolist(),
        }

    def _online(self) -> Any:
        return np.isin(self._lanes["row"] // self._station.groups.size, self.order.online)

    def _own_bursts(self, message: Message) -> list[Packet]:
        members = self._station.groups.members(message.group)
        bursts: list[Packet] = message.body["bursts"]
        if message.group < 0 or any(burst.plant not in members for burst in bursts):
            raise BadMessageError("a burst for another group's plant")
        return bursts

    def _carry_headers(self, message: Message) -> list[Message]:
        station, self._attempt = self._station, int(message.body["attempt"])
        arrivals = defaultdict(list)
        for burst in station.bursts.carry("header", self._attempt, message.body["bursts"]):
            arrivals[burst.plant // station.groups.size].append(burst)
        self._unanswered = set(arrivals)
        messages = []
        for group, bursts in arrivals.items():
            body = {"attempt": self._attempt, "bursts": bursts, "pilots": []}
            if station.settings.controller.design == "fixed-k":
                plants = sorted({burst.plant for burst in bursts})
                body["pilots"] = station.bursts.preambles(self._attempt, plants)
            messages.append(self._message("header", ACTUATOR, group, message.tick, body))
        return messages

    def _carry_answers(self, tick: int) -> list[Message]:
        answers, self._answers = self._answers, []
        body = {"bursts": self._station.bursts.carry("ack", self._attempt, answers)}
        return [self._message("ack", CONTROLLER, 0, tick, body)]
