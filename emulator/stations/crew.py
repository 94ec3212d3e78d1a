"""The stations that share a process, and what each is told of the scenario."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from wncs.actuator.handshake import ActuatorSettings
from wncs.emulator.stations.actuator import ActuatorStation
from wncs.emulator.stations.channel import ChannelStation
from wncs.emulator.stations.controller import ControllerStation
from wncs.emulator.stations.lanes import Buffers
from wncs.emulator.stations.plant import PlantStation
from wncs.emulator.stations.rounds import Block, Groups, Order, Station
from wncs.protocol.settings import Settings
from wncs.protocol.streams import GaussianFill
from wncs.protocol.wire import ACTUATOR, CHANNEL, CONTROLLER, PLANT, Message

Briefing = Settings | list[ActuatorSettings]
Blocks = dict[str, Block]
"""The same slots, as each role in a process holds them."""


def briefing(settings: Settings, role: str, members: range) -> Briefing:
    """Only the controller and the actuators get the header's key, and only the channel a trace."""
    replace = dataclasses.replace
    own = settings.plants[members.start : members.stop]
    if role == ACTUATOR:
        return [ActuatorSettings.of(settings, plant) for plant in own]
    if role != CHANNEL:
        settings = replace(settings, channel=replace(settings.channel, trace=b""))
    if role != CONTROLLER:
        controller = replace(settings.controller, selection=None)
        settings = replace(
            settings, header=replace(settings.header, key=b""), controller=controller
        )
    unneeded: dict[str, Any] = {
        key: None for key, user in (("law", CONTROLLER), ("dynamics", PLANT)) if user != role
    }
    plants = tuple(
        replace(plant, **unneeded) if plant.law or plant.dynamics else plant
        for plant in (own if role == PLANT else settings.plants)
    )
    return replace(settings, plants=plants)


def new_station(
    role: str, told: Briefing, groups: Groups, group: int, resets: bool, fill: GaussianFill
) -> Station:
    if isinstance(told, list):
        return ActuatorStation(told, group, resets)
    if role == PLANT:
        return PlantStation(told, fill)
    return (ControllerStation if role == CONTROLLER else ChannelStation)(told, groups, fill)


class CrewRound:
    """One round of the stations in a process. Messages between them never leave it."""

    def __init__(self, stations: Mapping[str, Station], order: Order) -> None:
        self.order = order
        self.rounds = {role: station.open(order) for role, station in stations.items()}
        self.lead = next(iter(self.rounds.values()))

    @property
    def started(self) -> bool:
        return all(each.started for each in self.rounds.values())

    def begin(self) -> list[Message]:
        return self._route([sent for each in self.rounds.values() for sent in each.begin()])

    def handle(self, message: Message) -> list[Message]:
        return self._route(self.rounds[message.to].handle(message))

    def prepare(self, first: int, slots: int, buffers: Buffers) -> Blocks:
        return {role: each.block(first, slots, buffers) for role, each in self.rounds.items()}

    def enter(self, blocks: Blocks) -> None:
        for role, block in blocks.items():
            self.rounds[role].enter(block)

    def leave(self, blocks: Blocks) -> None:
        for role, block in blocks.items():
            self.rounds[role].leave(block)

    def _route(self, messages: Iterable[Message]) -> list[Message]:
        pending, outgoing = list(messages), []
        for message in pending:
            if message.to in self.rounds:
                pending += self.rounds[message.to].handle(message)
            else:
                outgoing.append(message)
        return outgoing
