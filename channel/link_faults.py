"""The faults on one per-symbol link: the sensor's, the payload's or the actuator's output."""

from __future__ import annotations

import dataclasses

import numpy as np

from wncs.channel.faults import Fault, faults_of
from wncs.channel.impairments import Impairments, longest_lag
from wncs.protocol.kernels.records import Flags, Floats
from wncs.protocol.role import PackedFirings, Round
from wncs.protocol.settings import FaultSettings, Settings

_NAMES_IN_EVENTS = {"action": "actuator"}


class SlotFaults:
    """This is the `LinkFaults` of `wncs.protocol.role`. `settings` may hold one group's plants."""

    def __init__(self, settings: Settings, target: str) -> None:
        self._settings, self._target = settings, target
        self.all = faults_of(settings)
        self.acting: list[Fault] = []
        self._effects: Impairments | None = None

    def replace(self, faults: tuple[FaultSettings, ...]) -> None:
        """Use these faults for rounds opened from now on."""
        self._settings = dataclasses.replace(self._settings, faults=faults)
        self.all = faults_of(self._settings)

    def open_round(self, round: Round) -> list[int]:
        self._round, self._effects = round.number, None
        if round.is_calibration or not self.all:
            self.acting = []
            return []
        self.acting = [fault for fault in self.all if fault.acts_on(self._target, round.number)]
        return [row for fault in self.acting for row in fault.rows.tolist()]

    def longest_lag(self) -> int:
        return max((longest_lag(fault.settings) for fault in self.acting), default=0)

    def added_to_input(self, input_index: int, first: int, slots: int) -> Floats:
        """The `added` of the effects, for a plant's further input."""
        where = (self._target, self._round, first, slots, input_index)
        return Impairments(self._settings, self.acting, *where).added

    def effects(self, first: int, slots: int) -> Impairments | None:
        if self.acting:
            self._first = first
            self._effects = Impairments(
                self._settings, self.acting, self._target, self._round, first, slots
            )
        return self._effects

    def firings(
        self, exposed: Flags | None = None, exposed_to_injection: Flags | None = None
    ) -> list[PackedFirings]:
        """A fault fires only where a mask [plant, slot] is true. By default, that is everywhere."""
        if self._effects is None:
            return []
        injectors = {fault.settings.name for fault in self.acting if fault.injects}
        packed = []
        for fault, rows, mask in self._effects.firings:
            limit = exposed_to_injection if fault.name in injectors else exposed
            fired = mask if limit is None else mask & limit[rows]
            packed.append(
                PackedFirings(
                    fault=fault.name,
                    kind=fault.kind,
                    target=_NAMES_IN_EVENTS.get(self._target, self._target),
                    first=self._first,
                    plants=tuple((rows + self._settings.plants[0].index).tolist()),
                    bits=np.packbits(fired, axis=1).tobytes(),
                )
            )
        return packed
