"""The controller's memory of each plant's loop, from round to round."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from wncs.controller.design import Assignment
from wncs.controller.estimator import Estimator, set_up_estimator
from wncs.controller.loop_kernel import Loop, LoopBlock
from wncs.controller.own_control import OwnControl, set_up_own_control
from wncs.protocol.choices import BetweenRounds, LateSymbols
from wncs.protocol.kernels.buffers import Buffers
from wncs.protocol.kernels.checkpoints import Checkpoints
from wncs.protocol.kernels.delays import NOTHING
from wncs.protocol.kernels.records import NO_COUNTS, NO_FLOATS, Flags, Floats, Records, fill
from wncs.protocol.kernels.setpoints import target_table
from wncs.protocol.radio.gains import self_control_factor
from wncs.protocol.radio.header import as_sent, gain_entries
from wncs.protocol.role import Round, SlotEffects
from wncs.protocol.settings import MAX_STATES, Settings

_RANK_TOLERANCE = 1e-6  # G is rounded to float32, so a singular one is only nearly so


class Loops:
    """The tables of a `LoopBlock`. A plant's memory is reset whenever the plant itself is."""

    def __init__(self, settings: Settings) -> None:
        self._plants = plants = settings.plants
        self._resets = settings.run.between_rounds == BetweenRounds.RESET
        owned = [plant for plant in plants if plant.has_own_control]
        designed = [p for p in plants if not (p.is_regulator or p.has_own_control)]
        self._loops = Records(Loop, len(plants), MAX_STATES)
        self._estimators = Records(Estimator, len(designed), MAX_STATES)
        self._own_controls = Records(OwnControl, len(owned), MAX_STATES)
        self._tables: list[Records[Any]] = [self._loops, self._estimators, self._own_controls]
        self._targets, first_targets = target_table(plants)
        loops, self._n_sensed = self._loops.records, 0
        for loop, plant, target in zip(loops, plants, first_targets, strict=True):
            loop.sample_slots, loop.target = plant.sample_slots, target
            loop.applies_late = plant.late_symbols == LateSymbols.APPLY
            loop.n_states, loop.n_inputs, loop.n_sensed = plant.states, plant.inputs, plant.sensed
            loop.first_sensed, self._n_sensed = self._n_sensed, self._n_sensed + plant.sensed
            loop.estimator = loop.own_control = loop.newest_sample = NOTHING
            loop.self_control_factor = self_control_factor(plant.self_control, 0.0)
            fill(loop.operating_state, plant.operating_state)
            fill(loop.low, plant.input_range[0])
            fill(loop.high, plant.input_range[1])
        for index, plant in enumerate(designed):
            loops[plant.index].estimator = index
            set_up_estimator(self._estimators.records[index], plant)
        for index, plant in enumerate(owned):
            loops[plant.index].own_control = index
            set_up_own_control(self._own_controls.records[index], plant)
        self._initial = [table.save() for table in self._tables]
        self._checkpoints = Checkpoints(self._initial)
        self._floats = Buffers(np.float64)

    def keep_rounds(self, first: int, last: int) -> None:
        self._checkpoints.keep(first, last)

    def open_round(self, round_index: int, online: Flags, longest_lag: int | None) -> None:
        """`longest_lag` is that of the sensor faults, or None if none acts."""
        for table, saved in zip(self._tables, self._checkpoints.before(round_index), strict=True):
            table.restore(saved)
        self._loops.array["is_online"] = online
        self._loops.array["limited"] = 0
        self._history = self._due = NO_FLOATS
        if longest_lag is not None:
            self._history = self._floats.get("history", self._n_sensed, 1 + longest_lag)
            self._due = self._floats.get("due", len(self._plants), 1 + longest_lag)
            self._due.fill(NOTHING)

    def set_gains(self, row: int, plan: Assignment, power_gain: float) -> None:
        """For a plant that is remote in this round, and is no regulator."""
        loop, m = self._loops.records[row], self._plants[row].inputs
        if loop.own_control != NOTHING:
            fill(loop.scale, plan.k, m)
            return
        forward = math.sqrt(power_gain) * np.reshape(gain_entries(as_sent(plan.g), m), (m, m))
        fill(loop.K, plan.k, m)
        fill(loop.HG, forward, m)
        if self._plants[row].setpoints or self._plants[row].input_low:
            fill(loop.scale, np.linalg.pinv(forward, _RANK_TOLERANCE), m)
        if plan.filter_gain:
            estimator = self._estimators.records[loop.estimator]
            fill(estimator.M, plan.filter_gain, estimator.n_states)

    def estimate(self, row: int) -> Floats | None:
        """The plant's state as its estimator has it, if it has one."""
        loop = self._loops.records[row]
        if loop.estimator == NOTHING:
            return None
        state = np.add(self._estimators.records[loop.estimator].x, loop.operating_state)
        return np.asarray(state[: loop.n_states])

    def limited_samples(self) -> list[int]:
        """For each plant, those of this round in which the wanted input was beyond its limit."""
        return list(self._loops.array["limited"].tolist())

    def block(self, time: int, effects: SlotEffects | None) -> LoopBlock:
        return LoopBlock(
            records=self._loops.for_block,
            estimators=self._estimators.for_block,
            own_controls=self._own_controls.for_block,
            targets=self._targets.for_block,
            time=time,
            delay=effects.delay if effects else NO_COUNTS,
            history=self._history,
            due=self._due,
        )

    def close_round(self, round: Round, live: Flags) -> None:
        """A plant that has tripped or was lost starts afresh, and so does its controller."""
        if self._resets:
            return
        tripped = np.flatnonzero(~live & self._loops.array["is_online"]).tolist()
        for row in (*tripped, *round.lost_plants):
            loop = self._loops.records[row]
            places = (row, loop.estimator, loop.own_control)
            for table, place, saved in zip(self._tables, places, self._initial, strict=True):
                if place != NOTHING:
                    table.restore_record(place, saved)
        self._checkpoints.save_after(round.number, [table.save() for table in self._tables])
