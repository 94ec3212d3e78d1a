"""The station of a group of actuators."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from wncs.actuator.handshake import ActuatorSettings, Receiver
from wncs.actuator.kernel import WORD_SAMPLES, ActuatorLane, ActuatorTapes, self_control_factor
from wncs.emulator.stations.lanes import Buffers, copy_table, new_table
from wncs.emulator.stations.rounds import Block, Checkpoints, Order, Round, Station
from wncs.protocol.bpsk import Packet
from wncs.protocol.coding import full_scale
from wncs.protocol.settings import Mode
from wncs.protocol.wire import CHANNEL, PLANT, Message


class ActuatorStation(Station):
    def __init__(self, actuators: Sequence[ActuatorSettings], group: int, resets: bool) -> None:
        self.actuators, self.group, self.resets = actuators, group, resets
        self.last_actions = Checkpoints(np.zeros(len(actuators)))
        self.lanes = new_table(ActuatorLane, len(actuators))
        self.tapes = ActuatorTapes(np.zeros(WORD_SAMPLES * len(actuators)))
        self.tick = 0

    def resume(self, round_index: int, tick: int) -> None:
        self.last_actions.resume(round_index)
        self.tick = tick

    def open(self, order: Order) -> ActuatorRound:
        return ActuatorRound(self, order)


class ActuatorRound(Round):
    def __init__(self, station: ActuatorStation, order: Order) -> None:
        super().__init__(order)
        self._station = station
        self._receivers = {own.id: Receiver(own, order.round) for own in station.actuators}
        self._lanes = copy_table(station.lanes)

    def begin(self) -> list[Message]:
        station = self._station
        body = {"bursts": [Packet(plant, each.pilot()) for plant, each in self._receivers.items()]}
        return [self._message("pilot", CHANNEL, station.group, station.tick, body)]

    def handle(self, message: Message) -> list[Message]:
        group, tick = self._station.group, message.tick
        if message.kind == "header" and not self.started:
            return [self._message("ack", CHANNEL, group, tick, {"bursts": self._hear(message)})]
        self._start(message)
        self._station.tick = tick + self.order.symbols
        self._arm()
        return [self._message("start", PLANT, group, tick, message.body)]

    def block(self, first: int, slots: int, buffers: Buffers) -> Block:
        return Block(first, slots, self.first_tick + first, self._lanes, self._station.tapes)

    def enter(self, block: Block) -> None:
        if self.is_first(block) and not self._station.resets:
            self._lanes["last_u"] = self._station.last_actions.before(self.order.round)

    def leave(self, block: Block) -> None:
        if self.is_last(block) and not self._station.resets:
            self._station.last_actions.save_after(self.order.round, self._lanes["last_u"])

    def report(self) -> dict[str, Any]:
        receivers = self._receivers.values()
        return {
            "events": [event for receiver in receivers for event in receiver.events],
            "plants": [(int(receiver.mode), receiver.g) for receiver in receivers],
        }

    def _hear(self, message: Message) -> list[Packet]:
        arrivals = defaultdict(list)
        for plant, samples in message.body["bursts"]:
            arrivals[plant].append(samples)
        attempt, pilots = message.body["attempt"], dict(message.body["pilots"])
        return [
            Packet(plant, self._receivers[plant].hear(attempt, bursts, pilots.get(plant)))
            for plant, bursts in arrivals.items()
        ]

    def _arm(self) -> None:
        lanes = self._lanes
        pairs = list(zip(self._station.actuators, self._receivers.values(), strict=True))
        for row, (own, receiver) in enumerate(pairs):
            receiver.start_payload()
            if receiver.mode > Mode.ANALOG:
                lane, mode = lanes[row], receiver.mode
                lane["coded"], lane["mode"] = True, mode
                lane["round"], lane["first_tick"] = self.order.round, self.first_tick
                lane["full_scale"] = full_scale(
                    own.quantiser, own.quantiser_range, own.a, own.disturbance_variance, mode
                )
        lanes["armed"] = [receiver.state == "armed" for _, receiver in pairs]
        lanes["g"] = [receiver.g for _, receiver in pairs]
        lanes["self_control_factor"] = [
            self_control_factor(own.self_control, receiver.closed_loop) for own, receiver in pairs
        ]
