"""The scaling of a user's control where there is no model of the plant, and so no prediction."""

from __future__ import annotations

import numpy as np

from wncs.controller.design.assignment import TOKEN_VARIANCE, finite
from wncs.controller.design.controls.control_design import ControlDesign, Scaled
from wncs.controller.design.controls.search import Demand
from wncs.protocol.streams import Floats


class Unmodelled(ControlDesign):
    """Each input is taken to stay at its limit, so that the power holds for any u within it."""

    remark = "; with no model, its need is unknown and its cost is not predicted"

    def __init__(self, largest_squares: Floats) -> None:
        """An input with no limit is taken to have a root mean square of 1."""
        squares = np.where(np.isfinite(largest_squares), largest_squares, 1.0)
        self._squares = np.maximum(squares, TOKEN_VARIANCE)

    def optimise(self) -> None:
        self.demand = Demand([1.0], [1.0], 0.0)  # as if the noise cost 1/SNR

    def best(self, snr: float, is_rough: bool) -> Scaled:
        noise = self._squares * len(self._squares) / snr
        return Scaled(np.diag(noise**-0.5), np.diag(noise**0.5))

    def given(self, k: Floats, link: Floats, noise: float) -> tuple[Scaled, float | None]:
        return Scaled(k, link), finite(float((k * k * self._squares).sum()))
