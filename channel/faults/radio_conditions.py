"""Faults that change the noise or the gain for everything on the air."""

from __future__ import annotations

import math
import random
from collections.abc import Collection, Iterator

import numpy as np

from wncs.channel.faults.draws import Mask
from wncs.channel.faults.effects import Reception, SlotEffects
from wncs.channel.faults.fault import Entry, Fault, Key
from wncs.channel.faults.targets import RADIO, Target
from wncs.protocol.choices import HeaderLink
from wncs.protocol.settings import FaultSettings


class Jam(Fault):
    """Gaussian noise of `power` is added at the receiver."""

    kind = "jam"
    targets = RADIO
    keys = {"power": Key("at the receiver", default="0 dBm")}
    ambient = True

    @classmethod
    def random_keys(cls, rng: random.Random, target: str | None, probability: float) -> Entry:
        return {"power": f"{rng.randrange(-45, 5, 5)} dBm"}

    def change_slots(self, effects: SlotEffects, mask: Mask) -> None:
        effects.add_noise(self, np.where(mask, math.sqrt(self.settings.power_w), 0.0))

    def change_reception(self, reception: Reception) -> None:
        noise = self.packet_noise(reception.occasion, reception.samples)
        reception.z = reception.z + math.sqrt(self.settings.power_w) * noise


class Fade(Fault):
    """The signal is weakened by `depth`, and the noise is not."""

    kind = "fade"
    targets = RADIO
    keys = {"depth": Key("the loss", default="40 dB")}
    scales = True
    ambient = True

    @classmethod
    def check(cls, fault: FaultSettings, written: Collection[str]) -> Iterator[tuple[str, str]]:
        if fault.depth == 1.0:
            yield "depth", 'a fade of 0 dB changes nothing; write such as "40 dB"'

    @classmethod
    def random_keys(cls, rng: random.Random, target: str | None, probability: float) -> Entry:
        return {"depth": f"{rng.choice((3, 10, 20, 40))} dB"}

    def change_slots(self, effects: SlotEffects, mask: Mask) -> None:
        effects.scale[self.rows] *= np.where(mask, 1 / math.sqrt(self.settings.depth), 1.0)

    def change_reception(self, reception: Reception) -> None:
        reception.h = reception.h / math.sqrt(self.settings.depth)
        is_ideal = self.network.header.link is HeaderLink.IDEAL
        if is_ideal and reception.occasion.target is not Target.PILOT:
            # The ideal link has no noise, and without any a fade would do nothing.
            noise = self.packet_noise(reception.occasion, reception.samples)
            reception.z = reception.z + math.sqrt(self.network.channel.noise_w) * noise


KINDS = (Jam, Fade)
