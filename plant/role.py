"""The role of a group of plants. A stuck or silent actuator shows here, at their input."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from wncs.plant.disturbance import Disturbance
from wncs.plant.kernel import Plant, PlantBlock
from wncs.protocol.buffers import Buffers
from wncs.protocol.checkpoints import Checkpoints
from wncs.protocol.choices import BetweenRounds
from wncs.protocol.frames import Frames
from wncs.protocol.handshake_messages import HandshakeMessage
from wncs.protocol.kernels import NO_FLAGS, NO_FLOATS, Table
from wncs.protocol.plugin_call import Plugins
from wncs.protocol.role import LinkFaults, PackedFirings, Role, Round, Signals
from wncs.protocol.settings import PlantSettings, Settings
from wncs.protocol.streams import GaussianFill


class PlantOutcome(NamedTuple):
    """One plant's totals for a round."""

    cost: float  # the sum over the payload
    steps: int  # payload slots before a trip
    applied: int
    trip_symbol: int | None  # negative if it tripped during the handshake


class PlantReport(Struct):
    """A round's outcome for each plant of the group."""

    plants: list[PlantOutcome]


class PlantRole(Role):
    """`settings` holds this group's plants only."""

    def __init__(
        self,
        settings: Settings,
        frames: Frames,
        faults: LinkFaults,
        plugins: Plugins,
        fill: GaussianFill,
    ) -> None:
        self._settings, self._frames = settings, frames
        self._faults, self._plugins = faults, plugins
        self._disturbance = Disturbance(settings.run.seed, settings.plants, fill)
        self._floats, self._statuses = Buffers(np.float64), Buffers(np.float32)
        self._plants = Table(Plant, len(settings.plants), frames.capacity)
        self._n_states = 0
        for plant, own in zip(self._plants.records, settings.plants, strict=True):
            _set_up(plant, own, self._n_states)
            self._n_states += own.states
        self._checkpoints = Checkpoints(self._plants.save())
        self._x, samples = self._plants.array["x"], frames.samples.array
        self._sampled_x, self._sampled_live = samples["x"], samples["live"]

    def keep_rounds(self, first: int, last: int) -> None:
        self._checkpoints.keep(first, last)

    def open_round(self, round: Round) -> list[HandshakeMessage]:
        self._plants.restore(self._checkpoints.before(round.number))
        if round.is_calibration:  # so that no user's function is called
            self._plants.array["tripped"] = True
        self._sampled_live.fill(not round.is_calibration)
        self._sampled_x[:] = self._x
        for row in self._faults.open_round(round):
            self._plants.records[row].faulted = True
        self._idle_steps = [0] * len(self._x)
        return super().open_round(round)

    def handle(self, message: HandshakeMessage) -> list[HandshakeMessage]:
        self._start_payload(message)
        return []

    def prepare_block(self, first: int, slots: int) -> PlantBlock:
        plants, floats = self._plants.records, self._floats
        if first == 0 and self.payload and self.payload.idle_slots:
            self._idle_steps = [plant.steps for plant in plants]
            for plant in plants:  # the cost is that of the payload alone
                plant.cost, plant.steps = 0.0, 0
        w = floats.get("w", self._n_states, slots)
        effects = self._faults.effects(first, slots)
        self._block = PlantBlock(
            plants=self._plants.for_block,
            actions=self._frames.actions.for_block,
            samples=self._frames.samples.for_block,
            plugin_calls=self._plugins.calls.for_block,
            w=self._disturbance.block(self.round.number, first, w),
            obeys=effects.on_time if effects else NO_FLAGS,
            forced=effects.forced if effects else NO_FLOATS,
            x=floats.get("x", slots, self._n_states),
            u=floats.get("u", slots, len(plants)),
            status=self._statuses.get("status", slots, len(plants)),
        )
        return self._block

    def finish_block(self) -> tuple[Signals, list[PackedFirings]]:
        self._plugins.raise_failure(self.round.number)
        signals: Signals = {"x": self._block.x, "u": self._block.u}
        if self._settings.run.trace:
            signals["status"] = self._block.status.astype(np.uint8)
        return signals, self._faults.firings()

    def close_round(self) -> PlantReport:
        idle_slots = self.payload.idle_slots if self.payload else 0
        outcomes = [
            PlantOutcome(
                plant.cost,
                plant.steps,
                plant.applied,
                (plant.steps or idle_steps - idle_slots) - 1 if plant.tripped else None,
            )
            for plant, idle_steps in zip(self._plants.records, self._idle_steps, strict=True)
        ]
        if self._settings.run.between_rounds != BetweenRounds.RESET:
            self._save_for_next_round()
        return PlantReport(outcomes)

    def _save_for_next_round(self) -> None:
        """The state and the last action carry over, but a tripped plant starts afresh."""
        for plant, own in zip(self._plants.records, self._settings.plants, strict=True):
            if plant.tripped:
                np.asarray(plant.x)[: own.states] = own.initial_state
            plant.tripped = plant.faulted = False
            plant.cost, plant.steps, plant.applied = 0.0, 0, 0
        self._checkpoints.save_after(self.round.number, self._plants.save())


def _set_up(plant: Plant, settings: PlantSettings, first_state: int) -> None:
    n = plant.n_states = settings.states
    plant.first_state, plant.R, plant.trip_limit = first_state, settings.r, settings.trip_limit
    plant.has_plugin = settings.dynamics is not None
    plant.is_papers_plant = settings.is_scalar and not plant.has_plugin
    for i in range(n):
        plant.x[i], plant.B[i] = settings.initial_state[i], settings.b[i]
        for j in range(n):
            plant.A[i, j], plant.Q[i, j] = settings.a[i * n + j], settings.q[i * n + j]
