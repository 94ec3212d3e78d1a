"""Faults that lose, damage, delay or repeat what a link carries."""

from __future__ import annotations

import random
from collections.abc import Collection, Iterator

import numpy as np
from numpy.typing import NDArray

from wncs.channel.faults.draws import Mask, SlotRange
from wncs.channel.faults.effects import Delivery, Reception, SlotEffects
from wncs.channel.faults.fault import Entry, Fault, Key
from wncs.channel.faults.targets import LINKS, Target
from wncs.protocol.choices import BetweenRounds
from wncs.protocol.settings import LAG_TYPE, LOST_LAG, FaultSettings

_IN_SEQUENCE = tuple(target for target in LINKS if target is not Target.PILOT)


class Drop(Fault):
    """The packet or symbol is lost."""

    kind = "drop"
    targets = LINKS
    keys = {"burst": Key("the mean length of a Gilbert-Elliott burst")}
    hits_grants = True
    loses = True

    @classmethod
    def random_keys(cls, rng: random.Random, target: str | None, probability: float) -> Entry:
        return {"burst": rng.choice((2.0, 5.0))} if probability < 1 and rng.random() < 0.5 else {}

    def change_slots(self, effects: SlotEffects, mask: Mask) -> None:
        effects.on_time[self.rows] &= ~mask

    def change_delivery(self, delivery: Delivery) -> None:
        delivery.arrives = False


class Corrupt(Fault):
    """A header or ACK has bits flipped, and anything analog gets a Gaussian error."""

    kind = "corrupt"
    targets = LINKS
    keys = {
        "bits": Key("bits flipped in a header; by default 1"),
        "value": Key("the error's standard deviation"),
    }
    hits_grants = True

    @classmethod
    def check(cls, fault: FaultSettings, written: Collection[str]) -> Iterator[tuple[str, str]]:
        if not fault.targets:  # they are wrong themselves, which is reported
            return
        if "bits" in written and Target.HEADER not in fault.targets:
            yield "bits", "only a header has bits to flip; use value for an analog error"
        if fault.value is not None and fault.targets == (Target.HEADER,):
            yield "value", "a header is corrupted by flipping bits; use bits"
        elif fault.value is not None and fault.value <= 0:
            yield "value", "this is the error's standard deviation; make it above 0"

    @classmethod
    def random_keys(cls, rng: random.Random, target: str | None, probability: float) -> Entry:
        return {"bits": rng.choice((1, 2, 4, 32))} if target == Target.HEADER else {}

    def change_slots(self, effects: SlotEffects, mask: Mask) -> None:
        if effects.slots.target is Target.GRANT:  # its check fails, so it is as good as lost
            effects.on_time[self.rows] &= ~mask
        else:
            effects.add_noise(self, mask * self.sizes(effects.slots.target))

    def change_reception(self, reception: Reception) -> None:
        target, plant = reception.occasion.target, reception.occasion.plant
        noise = self.packet_noise(reception.occasion, reception.samples)
        if target is Target.PILOT:
            reception.z = reception.z + self.size(target, plant) * noise
            return
        bits = reception.header_format.bits if target is Target.HEADER else 1
        flips = np.ones(bits)
        flips[np.argsort(noise[:bits])[: self.settings.bits]] = -1.0
        reception.signs = np.minimum(reception.signs, flips.repeat(reception.samples // bits))


class Delay(Fault):
    """A symbol is late by `delay` and a random part of `jitter`, or as a trace says.

    A header is late until the next one.
    """

    kind = "delay"
    targets = LINKS
    keys = {
        "delay": Key("symbols, or a time", default=1),
        "jitter": Key("the most that is added at random", default=0),
        "trace": Key("a file of measured one-way delays, or the output of ping"),
        "trace_unit": Key("the unit of the trace's numbers, unless the file says"),
    }
    hits_grants = True

    @classmethod
    def random_keys(cls, rng: random.Random, target: str | None, probability: float) -> Entry:
        delay, jitter = rng.choice(((1, 0), (3, 0), (0, 2), (1, 4)))
        return {"delay": delay, "jitter": jitter}

    @classmethod
    def longest_lag(cls, fault: FaultSettings) -> int:
        return fault.delay_symbols + fault.jitter_symbols

    def symbol_mask(self, slots: SlotRange) -> Mask:
        """A trace does not fire on a symbol that it lets through in time."""
        mask = super().symbol_mask(slots)
        return mask & (self._lags(slots) != 0) if self.settings.lags else mask

    def lost_symbols(self, slots: SlotRange) -> Mask | None:
        if not self.settings.lags:
            return None
        return np.asarray(super().symbol_mask(slots) & (self._lags(slots) == LOST_LAG))

    def change_slots(self, effects: SlotEffects, mask: Mask) -> None:
        back = self.longest_lag(self.settings)
        sent = effects.slots.with_earlier(back)
        lags = self.symbol_mask(sent) * self._lags(sent)
        effects.on_time[self.rows] &= lags[:, back:] == 0
        effects.deliver_late(self, lags)

    def _lags(self, slots: SlotRange) -> NDArray[np.int64]:
        """[plant, slot]. A trace has a line for each of a plant's samples, through all payloads."""
        own, run = self.settings, self.network.run
        if not own.lags:
            jitter = self.symbol_uniforms(slots) * (own.jitter_symbols + 1)
            return own.delay_symbols + jitter.astype(np.int64)
        periods = np.array([[self.network.plants[row].sample_slots] for row in self.rows])
        restarts = run.between_rounds == BetweenRounds.RESET
        round_slots = -(-run.symbols // periods) * periods if restarts else run.symbols
        symbols = np.arange(slots.first, slots.first + slots.length)
        samples = (slots.round * round_slots + symbols) // periods
        trace = np.frombuffer(own.lags, LAG_TYPE)
        return np.asarray(trace[samples % len(trace)], np.int64)

    def change_delivery(self, delivery: Delivery) -> None:
        delivery.arrives, delivery.held, delivery.overtaken = False, True, False


class Duplicate(Fault):
    """A packet arrives twice in its attempt, and a symbol again one slot later."""

    kind = "duplicate"
    targets = _IN_SEQUENCE

    @classmethod
    def longest_lag(cls, fault: FaultSettings) -> int:
        return 1

    def change_slots(self, effects: SlotEffects, mask: Mask) -> None:
        effects.deliver_late(self, self.symbol_mask(effects.slots.with_earlier(1)).astype(np.int64))

    def change_delivery(self, delivery: Delivery) -> None:
        delivery.duplicated = True


class Reorder(Fault):
    """The packet or symbol arrives just after the next one."""

    kind = "reorder"
    targets = _IN_SEQUENCE

    @classmethod
    def longest_lag(cls, fault: FaultSettings) -> int:
        return 1

    def change_slots(self, effects: SlotEffects, mask: Mask) -> None:
        effects.on_time[self.rows] &= ~mask
        effects.deliver_late(self, self.symbol_mask(effects.slots.with_earlier(1)).astype(np.int64))

    def change_delivery(self, delivery: Delivery) -> None:
        delivery.arrives, delivery.held, delivery.overtaken = False, True, True


KINDS = (Drop, Corrupt, Delay, Duplicate, Reorder)
