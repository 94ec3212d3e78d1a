"""The controller's station. Sensor faults and the sign detector act here, at its input."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from wncs.channel.impairments import Impairments
from wncs.channel.noise import PayloadDraws
from wncs.controller.design import Designer
from wncs.controller.handshake import Exchange, Sender
from wncs.controller.kernel import ControllerLane, ControllerTapes
from wncs.emulator.plugins.binding import selection_policy
from wncs.emulator.stations.lanes import NO_FLAGS, NO_FLOATS, Buffers, copy_table, new_table, starts
from wncs.emulator.stations.plugins import LanePlugins, RoundPolicy
from wncs.emulator.stations.rounds import Block, FaultedStation, Groups, Order, Round
from wncs.protocol.bpsk import Packet
from wncs.protocol.coding import full_scale
from wncs.protocol.header import HeaderFormat
from wncs.protocol.settings import Mode, Settings
from wncs.protocol.streams import GaussianFill
from wncs.protocol.wire import CHANNEL, BadMessageError, Message


class ControllerStation(FaultedStation):
    def __init__(self, settings: Settings, groups: Groups, fill: GaussianFill) -> None:
        super().__init__(settings)
        self.groups = groups
        self.tick = 0
        own, plants = settings.controller, settings.plants
        names = [plant.name for plant in plants]
        self.policy = RoundPolicy(selection_policy(own.selection, names)) if own.selection else None
        self.designer = Designer(settings, self.policy)
        self.formats = [HeaderFormat.of(settings, plant) for plant in plants]
        self.draws = PayloadDraws(settings, fill)
        self.plugins = LanePlugins("law", plants)
        self.signed = settings.channel.fading == "fast" and settings.channel.knowledge == "sign"
        self.general = [row for row, p in enumerate(plants) if p.states > 1 or p.law]
        self.store_size = 3 * sum(plants[row].states for row in self.general)

        lanes = self.lanes = new_table(ControllerLane, len(plants))
        lanes["states"] = [plant.states for plant in plants]
        lanes["live_at"] = starts([1 + plant.states for plant in plants])
        lanes["x_at"] = lanes["live_at"] + 1
        lanes["signed"] = self.signed
        lanes["limited"] = own.peak_power_w is not None
        lanes["peak"] = math.sqrt(own.peak_power_w or 0.0)
        if self.general:
            lanes["general"][self.general] = True
            sizes = [3 * plants[row].states for row in self.general]
            lanes["store_at"][self.general] = starts(sizes)
        self.plugins.attach(lanes)

    def resume(self, round_index: int, tick: int) -> None:
        self.tick = tick
        if self.policy:
            self.policy.forget_before(round_index)

    def open(self, order: Order) -> ControllerRound:
        if self.policy:
            self.policy.round = order.round
        return ControllerRound(self, order)


class ControllerRound(Round):
    def __init__(self, station: ControllerStation, order: Order) -> None:
        super().__init__(order)
        self.station = station
        self.plugins = station.plugins.bound
        self._unheard = set(order.online)
        self._pilots: list[Packet] = []
        self._sender: Sender | None = None
        self._warnings: list[str] = []
        self._faults = station.acting("sensor", order)
        self._lanes = copy_table(station.lanes)
        self._store = np.zeros(station.store_size + 1)

    def handle(self, message: Message) -> list[Message]:
        station = self.station
        if message.kind == "pilot" and message.group in self._unheard:
            self._pilots += message.body["bursts"]
            self._unheard.remove(message.group)
            if self._unheard:
                return []
            if self.order.rehearsal:
                return self._start_payload([])
            self._sender = Sender(
                station.settings, station.formats, station.designer, self.order.round, self._pilots
            )
            self._warnings = station.designer.warnings()
        elif message.kind == "ack" and self._sender and not self.started:
            self._sender.hear_answers(message.body["bursts"])
        else:
            raise BadMessageError(f"unexpected {message.kind}")
        self.airtime_symbols = self._sender.airtime_symbols
        if bursts := self._sender.next_headers():
            body = {"attempt": self._sender.attempt, "bursts": bursts}
            return [self._message("header", CHANNEL, 0, station.tick + self.airtime_symbols, body)]
        return self._start_payload(self._sender.exchanges)

    def block(self, first: int, slots: int, buffers: Buffers) -> Block:
        station, round_index = self.station, self.order.round
        heard, error, sign, firings = NO_FLAGS, NO_FLOATS, NO_FLOATS, []
        if self._faults:
            link = Impairments(station.settings, self._faults, "sensor", round_index, first, slots)
            heard, error, firings = link.on_time, link.added, link.firings
        if station.signed:
            sign = station.draws.known_signs(round_index, first, slots)
        tapes = ControllerTapes(heard, error, sign, self._store)
        return Block(first, slots, self.first_tick + first, self._lanes, tapes, firings)

    def leave(self, block: Block) -> None:
        self.station.plugins.check(self._lanes, self._store, self.order.round)

    def firings(self, block: Block) -> list[dict[str, Any]]:
        online = np.isin(self._lanes["row"] // self.station.groups.size, self.order.online)
        return [
            self.station.pack_firings(
                each._replace(mask=each.mask & online[each.rows, None]), "sensor", block.first
            )
            for each in block.firings
        ]

    def report(self) -> dict[str, Any]:
        exchanges = self._sender.exchanges if self._sender else []
        return {
            "tick": self.first_tick,
            "airtime_symbols": self.airtime_symbols,
            "events": self._sender.events if self._sender else [],
            "warnings": self._warnings,
            "plants": [(int(e.mode), e.gain, e.attempts, tuple(e.assignment)) for e in exchanges],
        }

    def _start_payload(self, exchanges: list[Exchange]) -> list[Message]:
        station, lanes = self.station, self._lanes
        evolving = station.settings.run.between_rounds == "evolve"
        body = {"idle": self.airtime_symbols if evolving else 0}
        start = self._message("start", CHANNEL, 0, station.tick + self.airtime_symbols, body)
        self._start(start)
        station.tick = self.first_tick + self.order.symbols
        lanes["first_tick"] = self.first_tick
        for fault in self._faults:
            lanes["faulted"][fault.rows] = True
        if exchanges:
            self._set_gains(exchanges)
        return [start]

    def _set_gains(self, exchanges: list[Exchange]) -> None:
        settings, lanes = self.station.settings, self._lanes
        modes = [exchange.mode for exchange in exchanges]
        lanes["remote"] = [mode != Mode.SELF_CONTROL for mode in modes]
        lanes["k"] = [exchange.assignment.k[0] for exchange in exchanges]
        for row in self.station.general:
            k = exchanges[row].assignment.k
            at = lanes["store_at"][row] + len(k)
            self._store[at : at + len(k)] = k
        for row in [row for row, mode in enumerate(modes) if mode > Mode.ANALOG]:
            lane, plant = lanes[row], settings.plants[row]
            lane["coded"], lane["mode"], lane["round"] = True, modes[row], self.order.round
            lane["amplitude"] = math.sqrt(exchanges[row].assignment.power_w or 0.0)
            lane["full_scale"] = full_scale(
                settings.controller.quantiser,
                plant.quantiser_range,
                plant.a[0],
                plant.covariance[0],
                modes[row],
            )
