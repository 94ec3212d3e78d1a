"""A user's own process as its plant node sees it. The coordinator relays, and checks each y."""

from __future__ import annotations

import numpy as np

from wncs.emulator.node.coordinator_connection import CoordinatorConnection
from wncs.emulator.node.inbox import Inbox
from wncs.emulator.node.messages import ForExternalPlant, PlantRound
from wncs.plant.opaque import OpaquePlant
from wncs.protocol.kernels.records import Floats
from wncs.protocol.settings import PlantSettings
from wncs.protocol.wire import COORDINATOR, Message


class ExternalPlant(OpaquePlant):
    """Its waits end with NewCommand or CutOffError, as every wait of a node does."""

    def __init__(
        self, inbox: Inbox, coordinator: CoordinatorConnection, group: int, plant: PlantSettings
    ) -> None:
        self._inbox, self._coordinator, self._group, self._plant = inbox, coordinator, group, plant
        self._samples_left = 0

    def open_round(self, number: int, samples: int, resets: bool) -> Floats:
        self._samples_left = samples
        self._send(ForExternalPlant(self._plant.index, round=PlantRound(number, samples, resets)))
        return self.reset()

    def reset(self) -> Floats:
        """Resetting is the user's business, so this is just the round's first sample."""
        return self._sense()

    def step(self, u: Floats) -> Floats:
        """Send u and return the next y. After a round's last action, return the previous y."""
        self._samples_left -= 1
        self._send(ForExternalPlant(self._plant.index, action=u.tobytes()))
        return self._sense() if self._samples_left else self._y

    def trip(self) -> None:
        self._send(ForExternalPlant(self._plant.index))

    def _send(self, body: ForExternalPlant) -> None:
        turn = self._inbox.turn
        self._coordinator.send(Message("external", COORDINATOR, self._group, turn, 0, body))

    def _sense(self) -> Floats:
        while True:
            kind, *_, body = self._inbox.message()
            if kind == "sensed" and isinstance(body, bytes) and len(body) == 8 * self._plant.sensed:
                self._y = np.frombuffer(body, "<f8")
                return self._y
            self._inbox.drop()
