"""The radio's random draws for the payload: noise, fast fading, and the signs known of it."""

from __future__ import annotations

import math

import numpy as np

from wncs.protocol.kernels.records import Flags
from wncs.protocol.settings import Settings
from wncs.protocol.streams import (
    Floats,
    GaussianFill,
    RoundKeys,
    gaussians,
    stream_keys,
    uniforms,
)


class PayloadDraws:
    """Each method gives a block [plant, slot] that starts at symbol `first` of a round."""

    def __init__(self, settings: Settings, fill: GaussianFill) -> None:
        self._channel, self._fill = settings.channel, fill
        names = [plant.name for plant in settings.plants]
        uses = [
            f"{plant.name}\0{i}" if i else plant.name
            for plant in settings.plants
            for i in range(plant.inputs)
        ]
        streams = {
            "noise": uses,
            "quadrature noise": names,
            "fast fading": names,
            "sign error": names,
            "grant": names,
        }
        self._keys = {
            purpose: RoundKeys(stream_keys(settings.run.seed, own, purpose))
            for purpose, own in streams.items()
        }
        self._deviations = np.full(len(uses), math.sqrt(settings.channel.noise_w))

    def noise(self, round_index: int, first: int, out: Floats, purpose: str = "noise") -> Floats:
        """Fill `out` with the receiver's "noise" or "quadrature noise" in √W, and return it.

        "noise" has a row for each input of each plant.
        """
        self._fill(self._keys[purpose][round_index], first, self._deviations[: len(out)], out)
        return out

    def grants_heard(self, round_index: int, first: int, count: int, loss: float) -> Flags:
        """Whether each actuator would receive a grant."""
        if not loss:
            return np.ones((len(self._deviations), count), bool)
        return uniforms(self._keys["grant"][round_index], first, count) >= loss

    def fast_fading(self, round_index: int, first: int, count: int) -> Floats:
        """H(t)/σh, which is standard normal."""
        return gaussians(self._keys["fast fading"][round_index], first, count, self._fill)

    def known_signs(self, round_index: int, first: int, count: int) -> Floats:
        """The ±1 that the controller's sign detector puts out: all that it learns of H(t)."""
        signs = np.copysign(1.0, self.fast_fading(round_index, first, count))
        if self._channel.sign_error:
            draws = uniforms(self._keys["sign error"][round_index], first, count)
            signs[draws < self._channel.sign_error] *= -1.0
        return signs
