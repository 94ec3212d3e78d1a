"""Relay between external plants and their plant nodes, and check that they follow docs/wire.md."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from msgspec import structs

from wncs.emulator.coordinator.node_registry import JoinedNode, NodeEntry, NodeRegistry
from wncs.emulator.node.messages import Failure, ForExternalPlant
from wncs.emulator.support.wording import counted
from wncs.protocol.settings import PlantSettings, Settings
from wncs.protocol.wire import PLANT, BadMessageError, Message, read_body

Tell = Callable[[NodeEntry, str, int, int, object], None]
Lose = Callable[[NodeEntry, str], None]

_LONGEST_TEXT = 500


@dataclass
class _Exchange:
    """One plant's part in one round."""

    round: int
    samples: int
    done: int = 0
    owes_sample: bool = True
    parting: str | None = None  # why it left, if that was after its last sample

    @property
    def is_over(self) -> bool:
        return self.done == self.samples


class ExternalPlants:
    """A plant that breaks the protocol is lost, as one that dies is."""

    def __init__(self, settings: Settings, registry: NodeRegistry, tell: Tell, lose: Lose) -> None:
        self._plants, self._registry, self._tell, self._lose = settings.plants, registry, tell, lose
        self._turn: int | None = None
        self._exchanges: dict[NodeEntry, _Exchange] = {}

    def open_turn(self, turn: int) -> None:
        """Call this before deciding who plays in the turn."""
        exchanges, self._exchanges = self._exchanges, {}
        for entry, exchange in exchanges.items():
            if exchange.parting and entry.node:
                self._lose(entry, exchange.parting)
        self._turn = turn

    def stop_turn(self) -> list[NodeEntry]:
        """The turn is given up. Returns the plants that had begun its round."""
        for entry, exchange in self._exchanges.items():
            self._stop(entry, exchange)
        self._turn = None
        return list(self._exchanges)

    def forget(self, entry: NodeEntry) -> None:
        self._exchanges.pop(entry, None)

    def hear_node(self, sender: NodeEntry, message: Message) -> None:
        body = read_body(message, ForExternalPlant)
        entry = self._registry.external_plants.get(body.plant)
        if not entry or sender is not self._registry.by_address[PLANT, entry.process.group]:
            raise BadMessageError("for another node's plant")
        if message.turn != self._turn or not (node := entry.node):
            return
        node.active_s = time.monotonic()
        if round := body.round:
            self._exchanges[entry] = _Exchange(round.round, round.symbols)
            round = structs.replace(round, resets=round.resets or not node.has_played)
            node.has_played = True
            self._tell(entry, "round", message.turn, 0, round)
        elif (exchange := self._exchanges.get(entry)) and body.action:
            self._tell(entry, "act", message.turn, exchange.done, body.action)
            exchange.done += 1
            exchange.owes_sample = not exchange.is_over
        elif exchange:
            self._stop(entry, exchange)

    def hear_plant(self, entry: NodeEntry, node: JoinedNode, message: Message) -> None:
        exchange = self._exchanges.get(entry)
        # While a sample is due, a heartbeat does not count as activity.
        if not (exchange and exchange.owes_sample):
            node.active_s = node.heard_s
        if message.kind == "failure":
            cause = read_body(message, Failure).text[:_LONGEST_TEXT]
            if exchange and exchange.is_over and self._turn:  # so that its last round is recorded
                exchange.parting = cause
            else:
                self._lose(entry, cause)
        elif message.kind == "sense":
            if exchange and exchange.owes_sample and message.turn == self._turn:
                self._pass_on(entry, exchange, message)
                node.active_s = node.heard_s
        elif message.kind not in ("beat", "ready"):
            raise BadMessageError("an unknown kind")

    def _pass_on(self, entry: NodeEntry, exchange: _Exchange, message: Message) -> None:
        exchange.owes_sample = False
        if flaw := _flaw(message.body, self._plants[entry.members[0]]):
            self._lose(entry, f"in sample {exchange.done} of round {exchange.round} it {flaw}")
        else:
            plant_node = self._registry.by_address[PLANT, entry.process.group]
            self._tell(plant_node, "sensed", message.turn, 0, message.body)

    def _stop(self, entry: NodeEntry, exchange: _Exchange) -> None:
        if self._turn and not exchange.is_over:
            plant = self._plants[entry.members[0]]
            at_rest = np.array(plant.operating_input or (0.0,) * plant.inputs, "<f8")
            self._tell(entry, "stop", self._turn, exchange.done, at_rest.tobytes())
        exchange.done, exchange.owes_sample = exchange.samples, False


def _flaw(body: object, plant: PlantSettings) -> str | None:
    if not isinstance(body, bytes) or len(body) % 8:
        return "sent something other than samples; send a bin of little-endian float64"
    y = np.frombuffer(body, "<f8")
    if len(y) != plant.sensed:
        noun = "output" if plant.qy else "state"
        sizes = "c" if plant.has_model else "qy, with a weight for each, or the control's size"
        return (
            f"sent {counted(len(y), 'value')}, but the scenario gives it "
            f"{counted(plant.sensed, noun)}; send that many, or say what it sends with {sizes}"
        )
    if not np.isfinite(y).all():
        at = int(np.argmin(np.isfinite(y)))
        value = "NaN" if np.isnan(y[at]) else y[at]
        return f"sent {value} as value {at + 1} of {len(y)}; send finite numbers only"
    return None
