"""The role of a group of plants. A stuck or silent actuator shows here, at their input."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from wncs.plant.disturbance import GaussianVectors
from wncs.plant.kernel import PlantBlock, PlantStages, sense_outputs
from wncs.plant.records import Plant, set_up, set_up_stages
from wncs.protocol.choices import BetweenRounds
from wncs.protocol.hops import Frames
from wncs.protocol.kernels.buffers import Buffers
from wncs.protocol.kernels.checkpoints import SavedRecords
from wncs.protocol.kernels.plant_time import is_sampled, sampled_slots
from wncs.protocol.kernels.plugin_call import Plugins
from wncs.protocol.kernels.records import NO_FLAGS, NO_FLOATS, Form, Records
from wncs.protocol.kernels.setpoints import setpoint_table
from wncs.protocol.radio.messages import HandshakeMessage
from wncs.protocol.role import LinkFaults, PackedFirings, Role, Round, Signals, plant_time
from wncs.protocol.settings import Settings
from wncs.protocol.streams import GaussianFill

_MOST_EXAMPLES = 3


class Tripped(NamedTuple):
    symbol: int  # negative if it was during the handshake
    state: int  # the one that was furthest beyond its limit, as a ratio
    value: float  # which the trace lacks, since the plant stops short of it
    limit: float


class PlantOutcome(NamedTuple):
    """One plant's totals for a round."""

    cost: float  # the sum over the payload
    steps: int  # its samples in the payload, before a trip
    applied: int
    trip: Tripped | None
    saturated: int


class Remark(Struct):
    """Something that a user's own plant did, and that its user should know of."""

    subject: str  # a plural noun phrase
    count: int = 0
    examples: list[str] = []  # the first few

    def add(self, count: int, examples: list[str]) -> None:
        self.count += count
        self.examples += examples[: _MOST_EXAMPLES - len(self.examples)]


class PlantReport(Struct):
    """A round's outcome for each plant of the group."""

    plants: list[PlantOutcome]
    remarks: tuple[tuple[str, Remark], ...] = ()  # each with its plant's name


class PlantRole(Role):
    """`settings` holds this group's plants only."""

    def __init__(
        self,
        settings: Settings,
        frames: Frames,
        form: Form,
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
        self._has_stages, self._plants = form.has_stages, Records(Plant, len(plants), form.capacity)
        self._setpoints, firsts = setpoint_table(plants if form.has_stages else (), form.capacity)
        self._n_states = self._n_inputs = self._n_outputs = n_noises = 0
        for row, (plant, own) in enumerate(zip(self._plants.records, plants, strict=True)):
            set_up(plant, own)
            plant.first_state, plant.first_input = self._n_states, self._n_inputs
            if form.has_stages:
                set_up_stages(plant, own)
                plant.setpoint, plant.outputs.first = firsts[row], self._n_outputs
                plant.outputs.first_noise = n_noises if own.name in noisy else -1
            self._n_states += own.states
            self._n_inputs += own.inputs
            self._n_outputs += own.outputs
            n_noises += own.outputs * (own.name in noisy)
        self._with_outputs = [row for row, plant in enumerate(plants) if plant.outputs]
        self._has_plugins = bool(self._plants.array["has_plugin"].any())
        self._checkpoints = SavedRecords(self._plants)
        fields, samples = self._plants.array, frames.samples.array
        self._x, self._totals, self._tripped = fields["x"], fields["totals"], fields["tripped"]
        self._sampled_x, self._sampled_live = samples["x"], samples["live"]

    def keep_rounds(self, first: int, last: int) -> None:
        self._checkpoints.keep(first, last)

    def open_round(self, round: Round) -> list[HandshakeMessage]:
        self._checkpoints.restore(round.number)
        if round.is_calibration:  # so that no user's function is called
            self._tripped.fill(True)
        self._sampled_live.fill(not round.is_calibration)
        self._sampled_x[:] = self._x
        self._faulted = self._faults.open_round(round)
        for row in self._faulted:
            self._plants.records[row].faulted = True
        self._idle_steps = [0] * len(self._x)
        return super().open_round(round)

    def handle(self, message: HandshakeMessage) -> list[HandshakeMessage]:
        self._start_payload(message)
        self._faults.first_tick = message.tick
        return []

    def prepare_block(self, first: int, slots: int) -> PlantBlock:
        floats = self._floats
        if first == 0 and self._idle_slots:
            self._idle_steps = self._totals["steps"].tolist()
            self._totals.fill(0)
        w = floats.get("w", self._n_states, slots)
        self._sampled = (
            sampled_slots(self._sample_slots, self._time(first), slots) if self._faulted else None
        )
        effects = self._faults.effects(first, slots, self._sampled)
        self._block = PlantBlock(
            plants=self._plants.for_block,
            actions=self._frames.actions.for_block,
            samples=self._frames.samples.for_block,
            plugin_calls=self._plugins.calls.for_block,
            stages=self._stages(first, slots) if self._has_stages else None,
            is_plain=not (effects or self._has_plugins),
            w=self._disturbance.block(self.round.number, first, w),
            obeys=effects.on_time if effects else NO_FLAGS,
            forced=effects.forced if effects else NO_FLOATS,
            x=floats.get("x", slots, self._n_states),
            u=floats.get("u", slots, self._n_inputs),
            status=self._statuses.get("status", slots, len(self._x)),
        )
        return self._block

    def finish_block(self) -> tuple[Signals, list[PackedFirings]]:
        self._plugins.raise_failure(self.round.number)
        signals: Signals = {"x": self._block.x, "u": self._block.u}
        if self._n_outputs and self._block.stages:
            signals["y"] = self._block.stages.y
        if self._settings.run.trace:
            signals["status"] = self._block.status.astype(np.uint8)
        return signals, self._faults.firings(self._sampled)

    def close_round(self) -> PlantReport:
        totals = zip(self._totals.tolist(), self._tripped.tolist(), strict=True)
        outcomes = [
            PlantOutcome(cost, steps, applied, self._trip(row) if tripped else None, saturated)
            for row, ((cost, steps, applied, saturated), tripped) in enumerate(totals)
        ]
        if self._settings.run.between_rounds != BetweenRounds.RESET:
            self._save_for_next_round()
        return PlantReport(outcomes)

    @property
    def _idle_slots(self) -> int:
        return self.payload.idle_slots if self.payload else 0

    def _time(self, slot: int) -> int:
        return plant_time(self._settings.run.between_rounds, self.round, self.payload, slot)

    def _stages(self, first: int, slots: int) -> PlantStages:
        n, time = NO_FLOATS, self._time(first)
        if self._noise:
            n = self._floats.get("n", self._noise.size, slots + 1)
            self._noise.block(self.round.number, first, n)
        if first == -self._idle_slots:  # the noise of a round's first sample is known only now
            plants, samples = self._plants.records, self._frames.samples.records
            for row in self._with_outputs:
                measures = is_sampled(time, self._sample_slots[row])
                sense_outputs(plants[row], n, 0, measures, samples[row])
        y = self._floats.get("y", slots, max(1, self._n_outputs))
        return PlantStages(self._setpoints.for_block, time, n, y)

    def _trip(self, row: int) -> Tripped:
        fields, states = self._plants.array, self._settings.plants[row].states
        x, limits = fields["x_next"][row].tolist(), fields["trip_limit"][row].tolist()
        state = max(range(states), key=lambda i: (math.isnan(x[i]), abs(x[i]) / limits[i]))
        return Tripped(self._last_step(row), state, x[state], limits[state])

    def _last_step(self, row: int) -> int:
        """The slot of the plant's last step in this round."""
        steps, period = self._plants.records[row].totals.steps, self._sample_slots[row]
        start = 0 if steps else -self._idle_slots
        return start + -self._time(start) % period + ((steps or self._idle_steps[row]) - 1) * period

    def _save_for_next_round(self) -> None:
        """The state and the last actions carry over, but a tripped plant starts afresh."""
        for row in np.flatnonzero(self._tripped).tolist():
            last_u = self._plants.array["u"][row].copy()
            self._checkpoints.start_afresh(row)
            self._plants.array["u"][row] = last_u  # which a stuck actuator repeats
        self._plants.array["faulted"] = False
        self._totals.fill(0)
        self._checkpoints.save(self.round.number)
