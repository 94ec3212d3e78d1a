"""What the design of a plant's control offers, whatever its channel."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

from wncs.controller.design.controls.search import Demand
from wncs.controller.design.reasons import Reason, Why
from wncs.protocol.settings import Row
from wncs.protocol.streams import Floats


class Scaled(NamedTuple):
    """v = k·x̂, or k·u under a user's own control. The plant gets link·(v + noise)."""

    k: Floats
    link: Floats
    cost: float | None = None
    correlation: float = 0.0
    filter_gain: Row = ()


class ControlDesign(ABC):
    """`least_snr`, `obstacle` and `demand` are a PlantModel's, and are set by `optimise`."""

    least_snr = 0.0
    obstacle: Reason | None = None
    remark: Reason | None = None  # ends the reason of each assignment
    demand: Demand

    @abstractmethod
    def optimise(self) -> None:
        """Do the work that all SNRs share."""

    @abstractmethod
    def best(self, snr: float, is_rough: bool) -> Scaled | None:
        """The design of least cost at an SNR above the least, scaled for noise of variance 1.

        A rough one is quicker to find and costs a little more. Its prediction is as exact.
        """

    @abstractmethod
    def given(self, k: Floats, link: Floats, noise: float) -> tuple[Scaled, float | None]:
        """What given gains do under noise of this variance, and the mean of vᵀ·v if bounded."""

    def refuse(self, why: Why, *figures: float) -> None:
        """No power will do."""
        self.least_snr, self.obstacle = math.inf, Reason(why, (), figures)
