"""What faults do to the slots of one link: the sensor's, the radio or the actuator's output."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from wncs.channel.faults import Fault, Firings, Target, faults_of, kind_named
from wncs.channel.faults.draws import SlotRange
from wncs.channel.faults.effects import SlotEffects
from wncs.protocol.kernels.buffers import Buffers
from wncs.protocol.kernels.delays import NO_DELAYS, NOTHING, DelayLine
from wncs.protocol.kernels.records import Flags, Floats
from wncs.protocol.role import PackedFirings, Round
from wncs.protocol.settings import FaultSettings, Settings


def longest_lag(fault: FaultSettings) -> int:
    """The most symbols by which this fault makes a symbol late."""
    return kind_named(fault.kind).longest_lag(fault)


class Impairments(SlotEffects):
    """The combined effect of faults that act on these slots, and the `firings` of each.

    Slots with negative numbers lie in the handshake, where no fault acts on slots.
    """

    def __init__(
        self, plants: int, faults: list[Fault], slots: SlotRange, value_index: int = 0
    ) -> None:
        acting = faults if slots.first >= 0 else []
        super().__init__(plants, slots, [fault for fault in acting if fault.loses], value_index)
        self.firings: list[Firings] = []
        for fault in acting:
            mask = fault.symbol_mask(slots)
            fault.change_slots(self, mask)
            self.firings.append(Firings(fault.settings, fault.rows, mask))


class SlotFaults:
    """This is the `LinkFaults` of `wncs.protocol.role`. `settings` may hold one group's plants."""

    def __init__(self, settings: Settings, target: Target, widths: Sequence[int] = ()) -> None:
        """A link with a delay line gives the number of values that it carries for each plant."""
        self._settings, self._target, self._widths = settings, target, widths
        self.all = faults_of(settings)
        self.acting: list[Fault] = []
        self._effects: Impairments | None = None
        self._rings = Buffers(np.float64)

    def replace(self, faults: tuple[FaultSettings, ...]) -> None:
        """Use these faults for rounds opened from now on."""
        self._settings = dataclasses.replace(self._settings, faults=faults)
        self.all = faults_of(self._settings)

    def open_round(self, round: Round) -> list[int]:
        self._round, self._effects, self.acting = round.number, None, []
        if round.is_calibration or not self.all:
            return []
        self.acting = [fault for fault in self.all if fault.acts_on(self._target, round.number)]
        rows = [row for fault in self.acting for row in fault.rows.tolist()]
        if rows and self._widths:
            length = 1 + max(longest_lag(fault.settings) for fault in self.acting)
            self._history = self._rings.get("history", sum(self._widths), length)
            self._due = self._rings.get("due", len(self._widths), length)
            self._history.fill(np.nan)
            self._due.fill(NOTHING)
        return rows

    def effects(self, first: int, slots: int) -> Impairments | None:
        if self.acting:
            self._slots = SlotRange(self._target, self._round, first, slots)
            self._effects = Impairments(len(self._settings.plants), self.acting, self._slots)
        return self._effects

    def added_to_value(self, index: int) -> Floats:
        """The `added` of the latest effects, for a further value of each plant's sample."""
        return Impairments(len(self._settings.plants), self.acting, self._slots, index).added

    def delay_line(self) -> DelayLine:
        if (effects := self._effects) is None:
            return NO_DELAYS
        return DelayLine(effects.on_time, effects.delay, effects.lag, self._history, self._due)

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
                    target=self._target.in_scenarios,
                    first=self._slots.first,
                    plants=tuple((rows + self._settings.plants[0].index).tolist()),
                    bits=np.packbits(fired, axis=1).tobytes(),
                )
            )
        return packed
