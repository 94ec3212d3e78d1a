"""Faults that lose, damage, delay or repeat what a link carries."""

from __future__ import annotations

import random
from collections.abc import Collection, Iterator

import numpy as np

from wncs.channel.faults.draws import Mask
from wncs.channel.faults.effects import Delivery, Reception, SlotEffects
from wncs.channel.faults.fault import Entry, Fault, Key
from wncs.channel.faults.targets import LINKS, Target
from wncs.protocol.settings import FaultSettings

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
    """A symbol is late by `delay` and a random part of `jitter`; a header, until the next one."""

    kind = "delay"
    targets = LINKS
    keys = {
        "delay": Key("symbols, or a time", default=1),
        "jitter": Key("the most that is added at random", default=0),
    }
    hits_grants = True

    @classmethod
    def random_keys(cls, rng: random.Random, target: str | None, probability: float) -> Entry:
        delay, jitter = rng.choice(((1, 0), (3, 0), (0, 2), (1, 4)))
        return {"delay": delay, "jitter": jitter}

    @classmethod
    def longest_lag(cls, fault: FaultSettings) -> int:
        return fault.delay_symbols + fault.jitter_symbols

    def change_slots(self, effects: SlotEffects, mask: Mask) -> None:
        back = self.longest_lag(self.settings)
        sent = effects.slots.with_earlier(back)
        jitter = self.symbol_uniforms(sent) * (self.settings.jitter_symbols + 1)
        lags = self.symbol_mask(sent) * (self.settings.delay_symbols + jitter.astype(np.int64))
        effects.on_time[self.rows] &= lags[:, back:] == 0
        effects.deliver_late(self, lags)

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
