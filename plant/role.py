"""The role of a group of plants. A stuck or silent actuator shows here, at their input."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from wncs.plant.disturbance import GaussianVectors
from wncs.plant.kernel import ExtensionBlock, PlantBlock, measure, write_sample
from wncs.plant.records import Extension, Plant, set_up, set_up_extension
from wncs.protocol.choices import BetweenRounds, Feature
from wncs.protocol.frames import Frames
from wncs.protocol.kernels.buffers import Buffers
from wncs.protocol.kernels.checkpoints import Checkpoints
from wncs.protocol.kernels.plant_time import is_sampled, sampled_slots
from wncs.protocol.kernels.plugin_call import Plugins
from wncs.protocol.kernels.records import NO_FLAGS, NO_FLOATS, Records
from wncs.protocol.kernels.setpoints import target_table
from wncs.protocol.radio.messages import HandshakeMessage
from wncs.protocol.role import LinkFaults, PackedFirings, Role, Round, Signals, plant_time
from wncs.protocol.settings import Settings
from wncs.protocol.streams import GaussianFill


class PlantOutcome(NamedTuple):
    """One plant's totals for a round."""

    cost: float  # the sum over the payload
    steps: int  # its samples in the payload, before a trip
    applied: int
    trip_symbol: int | None  # negative if it tripped during the handshake
    saturated: int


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
        plants, seed = settings.plants, settings.run.seed
        covariances = {plant.name: plant.covariance for plant in plants}
        self._disturbance = GaussianVectors(seed, "disturbance", covariances, fill)
        noisy = {p.name: p.measurement_covariance for p in plants if p.measurement_covariance}
        self._noise = GaussianVectors(seed, "measurement noise", noisy, fill) if noisy else None
        self._floats, self._statuses = Buffers(np.float64), Buffers(np.float32)
        self._sample_slots = [plant.sample_slots for plant in plants]
        self._extended = [
            row for row, plant in enumerate(plants) if plant.features - {Feature.STATE_SPACE}
        ]
        self._plants = Records(Plant, len(plants), frames.capacity)
        self._extensions = Records(Extension, len(plants) * (frames.capacity > 1), frames.capacity)
        self._targets, first_targets = target_table([plants[row] for row in self._extended])
        self._n_states = self._n_inputs = self._n_outputs = n_noises = 0
        for plant, own in zip(self._plants.records, plants, strict=True):
            set_up(plant, own)
            plant.first_state, plant.first_input = self._n_states, self._n_inputs
            self._n_states += own.states
            self._n_inputs += own.inputs
        for row, first_target in zip(self._extended, first_targets, strict=True):
            extension, own = self._extensions.records[row], plants[row]
            set_up_extension(extension, self._plants.records[row], own)
            extension.target, extension.first_output = first_target, self._n_outputs
            extension.first_noise = n_noises if own.name in noisy else -1
            self._n_outputs += own.outputs
            n_noises += own.outputs * (own.name in noisy)
        self._initial = (self._plants.save(), self._extensions.save())
        self._checkpoints = Checkpoints(self._initial)
        self._x, samples = self._plants.array["x"], frames.samples.array
        self._sampled_x, self._sampled_live = samples["x"], samples["live"]

    def keep_rounds(self, first: int, last: int) -> None:
        self._checkpoints.keep(first, last)

    def open_round(self, round: Round) -> list[HandshakeMessage]:
        plants, extensions = self._checkpoints.before(round.number)
        self._plants.restore(plants)
        self._extensions.restore(extensions)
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
        if first == 0 and self._idle_slots:
            self._idle_steps = [plant.steps for plant in plants]
            self._clear_totals()  # they are those of the payload alone
        w = floats.get("w", self._n_states, slots)
        effects = self._faults.effects(first, slots)
        self._sampled = (
            sampled_slots(self._sample_slots, self._time(first), slots) if effects else None
        )
        self._block = PlantBlock(
            plants=self._plants.for_block,
            actions=self._frames.actions.for_block,
            samples=self._frames.samples.for_block,
            plugin_calls=self._plugins.calls.for_block,
            extensions=self._extension_block(first, slots) if self._frames.capacity > 1 else None,
            w=self._disturbance.block(self.round.number, first, w),
            obeys=effects.on_time if effects else NO_FLAGS,
            forced=effects.forced if effects else NO_FLOATS,
            x=floats.get("x", slots, self._n_states),
            u=floats.get("u", slots, self._n_inputs),
            status=self._statuses.get("status", slots, len(plants)),
        )
        return self._block

    def finish_block(self) -> tuple[Signals, list[PackedFirings]]:
        self._plugins.raise_failure(self.round.number)
        signals: Signals = {"x": self._block.x, "u": self._block.u}
        if self._n_outputs and self._block.extensions:
            signals["y"] = self._block.extensions.y
        if self._settings.run.trace:
            signals["status"] = self._block.status.astype(np.uint8)
        return signals, self._faults.firings(self._sampled)

    def close_round(self) -> PlantReport:
        saturated = self._extensions.array["saturated"].tolist() or [0] * len(self._x)
        outcomes = [
            PlantOutcome(
                plant.cost,
                plant.steps,
                plant.applied,
                self._last_step(row) if plant.tripped else None,
                saturated[row],
            )
            for row, plant in enumerate(self._plants.records)
        ]
        if self._settings.run.between_rounds != BetweenRounds.RESET:
            self._save_for_next_round()
        return PlantReport(outcomes)

    @property
    def _idle_slots(self) -> int:
        return self.payload.idle_slots if self.payload else 0

    def _time(self, slot: int) -> int:
        return plant_time(self._settings.run.between_rounds, self.round, self.payload, slot)

    def _extension_block(self, first: int, slots: int) -> ExtensionBlock:
        n, records, time = NO_FLOATS, self._extensions.records, self._time(first)
        if self._noise:
            n = self._floats.get("n", self._noise.size, slots + 1)
            self._noise.block(self.round.number, first, n)
        if first == -self._idle_slots:  # the noise of a round's first sample is known only now
            plants, samples = self._plants.records, self._frames.samples.records
            for row in self._extended:
                if is_sampled(time, self._sample_slots[row]):
                    measure(plants[row], records[row], n, 0)
                write_sample(plants[row], records[row], samples[row])
        y = self._floats.get("y", slots, max(1, self._n_outputs))
        targets = self._targets.for_block
        return ExtensionBlock(self._extensions.for_block, targets, time, n, y)

    def _last_step(self, row: int) -> int:
        """The slot of the plant's last step in this round."""
        steps, period = self._plants.records[row].steps, self._sample_slots[row]
        start = 0 if steps else -self._idle_slots
        return start + -self._time(start) % period + ((steps or self._idle_steps[row]) - 1) * period

    def _clear_totals(self) -> None:
        for name in ("cost", "steps", "applied"):
            self._plants.array[name] = 0
        self._extensions.array["saturated"] = 0

    def _save_for_next_round(self) -> None:
        """The state and the last actions carry over, but a tripped plant starts afresh."""
        for row in np.flatnonzero(self._plants.array["tripped"]).tolist():
            last_u = self._plants.array["u"][row].copy()
            self._plants.restore_record(row, self._initial[0])
            self._plants.array["u"][row] = last_u  # which a stuck actuator repeats
            self._extensions.restore_record(row, self._initial[1])
        self._plants.array["faulted"] = False
        self._clear_totals()
        saved = (self._plants.save(), self._extensions.save())
        self._checkpoints.save_after(self.round.number, saved)
