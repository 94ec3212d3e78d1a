"""What faults do to the slots of one link: the sensor's, the radio or the actuator's output."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from wncs.channel.faults import Fault, Firings, Target, faults_of, kind_named
from wncs.channel.faults.draws import SlotRange
from wncs.channel.faults.effects import SlotEffects
from wncs.channel.faults.progress import Progress
from wncs.protocol.kernels.buffers import Buffers
from wncs.protocol.kernels.checkpoints import Checkpoints
from wncs.protocol.kernels.delays import NO_DELAYS, NOTHING, DelayLine
from wncs.protocol.kernels.records import Flags, Floats
from wncs.protocol.role import ALL_SLOTS, PackedFirings, Round
from wncs.protocol.settings import FaultSettings, Settings, covers

_LOOK_AHEAD = 256  # slots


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
        super().__init__(plants, slots, acting, value_index)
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
        self._all = faults_of(settings)
        self.live: list[Fault] = []  # those that may fire in this round, on any target
        self.acting: list[Fault] = []  # those of them that act on this link
        self.counted: list[tuple[Fault, Progress]] = []  # those of them that have a count
        self.rows: list[int] = []
        self.first_tick = 0
        self.checkpoints = Checkpoints[dict[str, Progress]]({})
        self._effects: Impairments | None = None
        self._rings = Buffers(np.float64)

    def replace(self, faults: tuple[FaultSettings, ...]) -> None:
        """Use these faults for rounds opened from now on."""
        self._settings = dataclasses.replace(self._settings, faults=faults)
        self._all = faults_of(self._settings)

    def open_round(self, round: Round) -> list[int]:
        self._round, self._effects = round.number, None
        self.live, self.acting, self.counted, self.rows = [], [], [], []
        if round.is_calibration or not self._all:
            return []
        self.live = self._resume(round)
        self.acting = [fault for fault in self.live if fault.acts_on(self._target, round.number)]
        for fault in self.acting:
            rows, progress = fault.rows, fault.progress
            if progress and fault.settings.count:
                self.counted.append((fault, progress))
                rows = rows[progress.left > 0]  # so that no plant depends on the rest of its group
            self.rows += rows.tolist()
        if self.rows and self._widths:
            length = 1 + max(longest_lag(fault.settings) for fault in self.acting)
            self._history = self._rings.get("history", sum(self._widths), length)
            self._due = self._rings.get("due", len(self._widths), length)
            self._history.fill(np.nan)
            self._due.fill(NOTHING)
        return self.rows

    def _resume(self, round: Round) -> list[Fault]:
        """Give each fault its progress before this round, and leave out those that are over."""
        kept, live = dict(self.checkpoints.before(round.number)), []
        for fault in self._all:
            own = fault.settings
            if (own.has_window or own.count) and covers(own.rounds, round.number):
                progress = Progress(own, len(fault.rows), round.tick, kept.get(own.name))
                fault.progress = kept[own.name] = progress
                if progress.is_over(round.tick):
                    continue
            live.append(fault)
        if kept:
            self.checkpoints.save_after(round.number, kept)  # which fills up as the round is played
        return live

    def effects(
        self, first: int, slots: int, exposed: Flags | None = None, awaits_senders: bool = False
    ) -> Impairments | None:
        """If it `awaits_senders`, the exposed slots are told later, to `count_firings`."""
        if not self.acting:
            return None
        self._slots = SlotRange(self._target, self._round, first, slots, self.first_tick)
        for fault, progress in () if awaits_senders or first < 0 else self.counted:
            progress.spend(_within(fault.symbol_mask(self._slots), fault, exposed), first)
        self._effects = Impairments(len(self._settings.plants), self.acting, self._slots)
        self._masks = {each.fault.name: each.mask for each in self._effects.firings}
        return self._effects

    def count_firings(
        self, played: int, was_sent: Callable[[slice], Flags], exposed_to_injection: Flags | None
    ) -> bool:
        """Count the block's slots since the last call, and say if its effects are out of date."""
        ran_out = False
        if played and self.counted and self._slots.first >= 0:
            new = slice(self._played, played)
            for fault, progress in self.counted:
                exposed = exposed_to_injection if fault.injects else was_sent(new)
                fired = _within(self._masks[fault.settings.name][:, new], fault, exposed)
                ran_out |= progress.spend(fired, self._slots.first + new.start)
        self._played: int = played
        return ran_out

    def slots_within_counts(self, played: int) -> int:
        """Up to which of the block's slots no fault can fire more often than its count."""
        ahead, end = slice(played, played + _LOOK_AHEAD), ALL_SLOTS
        for fault, progress in self.counted:
            if self._slots.first >= 0 and progress.left.any():
                mask = self._masks[fault.settings.name][:, ahead]
                end = min(end, played + progress.slots_within_count(mask))
        return end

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
        packed = []
        for acting, (fault, rows, mask) in zip(self.acting, self._effects.firings, strict=False):
            fired = _within(mask, acting, exposed_to_injection if acting.injects else exposed)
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


def _within(mask: Flags, fault: Fault, exposed: Flags | None) -> Flags:
    """`mask` has a row for each of the fault's plants, and `exposed` for each of all plants."""
    return mask if exposed is None else mask & exposed[fault.rows]
