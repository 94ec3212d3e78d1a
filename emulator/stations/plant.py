"""The station of a group of plants. A stuck or silent actuator shows here, at their input."""

from __future__ import annotations

from typing import Any

import numpy as np

from wncs.channel.impairments import Impairments
from wncs.emulator.stations.lanes import NO_FLAGS, NO_FLOATS, Buffers, copy_table, new_table, starts
from wncs.emulator.stations.plugins import LanePlugins
from wncs.emulator.stations.rounds import Block, Checkpoints, FaultedStation, Order, Round, Signals
from wncs.plant.disturbance import Disturbance
from wncs.plant.kernel import PlantLane, PlantTapes
from wncs.protocol.settings import Settings
from wncs.protocol.streams import GaussianFill
from wncs.protocol.wire import Message


class PlantStation(FaultedStation):
    """`settings` holds this group's plants only."""

    def __init__(self, settings: Settings, fill: GaussianFill) -> None:
        super().__init__(settings)
        plants = settings.plants
        self.disturbance = Disturbance(settings.run.seed, plants, fill)
        self.plugins = LanePlugins("dynamics", plants)
        self.columns = sum(plant.states for plant in plants)
        self.initial = np.array([x for plant in plants for x in (1.0, *plant.initial_state)])
        self.states = Checkpoints((self.initial, np.zeros(len(plants))))  # and the last actions

        lanes = self.lanes = new_table(PlantLane, len(plants))
        lanes["states"] = [plant.states for plant in plants]
        lanes["live_at"] = starts([1 + plant.states for plant in plants])
        lanes["x_at"] = lanes["live_at"] + 1
        lanes["column"] = starts([plant.states for plant in plants])
        lanes["a"] = [plant.a[0] for plant in plants]
        lanes["r"] = [plant.r for plant in plants]
        lanes["trip_limit"] = [plant.trip_limit for plant in plants]
        store = [0.0]
        for row, plant in enumerate(plants):
            if plant.dynamics or not plant.is_scalar:
                lanes["general"][row], lanes["store_at"][row] = True, len(store)
                store += [*[0.0] * 3 * plant.states, *plant.b, *plant.a, *plant.q]
        self.store = np.array(store)
        self.plugins.attach(lanes)

    def resume(self, round_index: int, tick: int) -> None:
        self.states.resume(round_index)

    def open(self, order: Order) -> PlantRound:
        return PlantRound(self, order)


class PlantRound(Round):
    def __init__(self, station: PlantStation, order: Order) -> None:
        super().__init__(order)
        self.station = station
        self.state = np.zeros(len(station.initial))
        self.plugins = station.plugins.bound
        self._faults = station.acting("action", order)
        self._lanes = copy_table(station.lanes)
        self._idle_steps = [0.0] * len(self._lanes)
        for fault in self._faults:
            self._lanes["faulted"][fault.rows] = True

    def handle(self, message: Message) -> list[Message]:
        self._start(message)
        return []

    def block(self, first: int, slots: int, buffers: Buffers) -> Block:
        station, round_index, lanes = self.station, self.order.round, len(self._lanes)
        w = station.disturbance.block(round_index, first, buffers.get("w", station.columns, slots))
        overridden, forced, firings = NO_FLAGS, NO_FLOATS, []
        if self._faults:
            drive = Impairments(station.settings, self._faults, "action", round_index, first, slots)
            overridden, forced, firings = ~drive.on_time, drive.forced, drive.firings
        x, u = buffers.get("x", slots, station.columns), buffers.get("u", slots, lanes)
        status = buffers.get("status", slots, lanes, np.float32)
        tapes = PlantTapes(w, overridden, forced, station.store, x, u, status)
        return Block(first, slots, self.first_tick + first, self._lanes, tapes, firings)

    def enter(self, block: Block) -> None:
        lanes = self._lanes
        if self.is_first(block) and not self.order.rehearsal:
            self.state[:], lanes["last_u"] = self.station.states.before(self.order.round)
        if block.first == 0 and self.idle_slots:  # the cost is that of the payload alone
            self._idle_steps = lanes["steps"].tolist()
            lanes["cost"] = lanes["steps"] = 0.0

    def leave(self, block: Block) -> None:
        station, lanes = self.station, self._lanes
        station.plugins.check(lanes, station.store, self.order.round)
        if self.is_last(block) and station.settings.run.between_rounds != "reset":
            live = self.state[lanes["live_at"]] > 0.0
            state = np.where(live.repeat(lanes["states"] + 1), self.state, station.initial)
            station.states.save_after(self.order.round, (state, lanes["last_u"].copy()))

    def signals(self, block: Block) -> Signals:
        signals = {"x": block.tapes.x, "u": block.tapes.u}
        if self.station.settings.run.trace:
            signals["status"] = block.tapes.status.astype(np.uint8)
        return signals

    def firings(self, block: Block) -> list[dict[str, Any]]:
        return [self.station.pack_firings(each, "actuator", block.first) for each in block.firings]

    def report(self) -> dict[str, Any]:
        lanes = self._lanes
        live, steps = self.state[lanes["live_at"]].tolist(), lanes["steps"].tolist()
        trip_symbols = [
            None if alive else int(payload or idle - self.idle_slots) - 1
            for alive, payload, idle in zip(live, steps, self._idle_steps, strict=True)
        ]
        columns = (lanes["cost"].tolist(), steps, lanes["applied"].tolist(), trip_symbols)
        return {"plants": list(zip(*columns, strict=True))}
