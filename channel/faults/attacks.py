"""Faults in which a third party sends headers or symbols of its own."""

from __future__ import annotations

import random

from wncs.channel.faults.draws import Mask
from wncs.channel.faults.effects import Delivery, Origin, SlotEffects
from wncs.channel.faults.fault import Entry, Fault, Key, random_value
from wncs.channel.faults.targets import Target
from wncs.protocol.radio.bpsk import demodulate
from wncs.protocol.radio.header import Header, HeaderFormat
from wncs.protocol.settings import Mode

_FORGED_GAIN = 1e6


class Forge(Fault):
    """A header for this round, with a valid CRC and the wrong key, precedes the real one."""

    kind = "forge"
    targets = (Target.HEADER,)

    def change_delivery(self, delivery: Delivery) -> None:
        occasion, symbols = delivery.occasion, self.network.run.symbols
        forged = Header(occasion.endpoint, occasion.round, Mode.ANALOG, symbols, _FORGED_GAIN)
        with_wrong_key = HeaderFormat(b"not the key", *delivery.header_format.options)
        delivery.before[Origin.FORGED] = with_wrong_key.encode(forged)


class Replay(Fault):
    """The last header of an earlier round precedes the real one."""

    kind = "replay"
    targets = (Target.HEADER,)
    first_round = 1
    too_early = "round 0 has no earlier header to replay"

    def can_fire(self, delivery: Delivery) -> bool:
        return delivery.recorded is not None

    def change_delivery(self, delivery: Delivery) -> None:
        assert delivery.recorded is not None
        row = delivery.recorded.endpoints.index(delivery.occasion.endpoint)
        samples = delivery.recorded.samples[row : row + 1]
        (delivery.before[Origin.REPLAYED],) = demodulate(samples, delivery.header_format.bits)


class Inject(Fault):
    """`value` is added to the received sample, also in an empty slot."""

    kind = "inject"
    targets = (Target.PAYLOAD,)
    keys = {"value": Key("the sample")}
    injects = True

    @classmethod
    def random_keys(cls, rng: random.Random, target: str | None, probability: float) -> Entry:
        return random_value(rng)

    def change_slots(self, effects: SlotEffects, mask: Mask) -> None:
        effects.injected[self.rows] |= mask
        effects.added[self.rows] += mask * self.sizes(effects.slots.target)


KINDS = (Forge, Replay, Inject)
