"""A radio link's random draws for the payload: noise, fast fading, and the signs known of it."""

from __future__ import annotations

import math
from collections.abc import Mapping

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


class LinkDraws:
    """Each method gives a block [channel, slot] that starts at symbol `first` of a round."""

    def __init__(
        self, seed: int, prefix: str, widths: Mapping[str, int], noise_w: float, fill: GaussianFill
    ) -> None:
        """`widths` is by the channel's name. Links of unlike prefixes have streams of their own."""
        uses = [f"{name}\0{i}" if i else name for name in widths for i in range(widths[name])]
        self._keys = {
            purpose: RoundKeys(stream_keys(seed, widths, prefix + purpose))
            for purpose in ("quadrature noise", "fast fading", "sign error", "grant")
        }
        self._keys["noise"] = RoundKeys(stream_keys(seed, uses, prefix + "noise"))
        self._deviations, self._fill = np.full(len(uses), math.sqrt(noise_w)), fill

    @classmethod
    def of_downlink(cls, settings: Settings, fill: GaussianFill) -> LinkDraws:
        widths = {plant.name: plant.inputs for plant in settings.plants}
        return cls(settings.run.seed, "", widths, settings.channel.noise_w, fill)

    def noise(self, round_index: int, first: int, out: Floats, purpose: str = "noise") -> Floats:
        """Fill `out` with the receiver's "noise" or "quadrature noise" in √W, and return it.

        "noise" has a row for each value of each channel.
        """
        self._fill(self._keys[purpose][round_index], first, self._deviations[: len(out)], out)
        return out

    def grants_heard(self, round_index: int, first: int, count: int, loss: float) -> Flags:
        """Whether each receiver would receive a grant."""
        if not loss:
            return np.ones((len(self._deviations), count), bool)
        return uniforms(self._keys["grant"][round_index], first, count) >= loss

    def fast_fading(self, round_index: int, first: int, count: int) -> Floats:
        """H(t)/σh, which is standard normal."""
        return gaussians(self._keys["fast fading"][round_index], first, count, self._fill)

    def known_signs(self, sign_error: float, round_index: int, first: int, count: int) -> Floats:
        """The ±1 that the controller's sign detector puts out: all that it learns of H(t)."""
        signs = np.copysign(1.0, self.fast_fading(round_index, first, count))
        if sign_error:
            draws = uniforms(self._keys["sign error"][round_index], first, count)
            signs[draws < sign_error] *= -1.0
        return signs
