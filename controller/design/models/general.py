"""The PlantModel of every plant that is no regulator, around a design that like plants share."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wncs.controller.design.assignment import (
    DEAD_GAIN,
    Assignment,
    dbm_text,
    finite,
    manual_reason,
    self_control,
)
from wncs.controller.design.controls.control_design import ControlDesign, Scaled
from wncs.controller.design.controls.optimal_gains import OptimalGains
from wncs.controller.design.controls.own_function import OwnFunction
from wncs.controller.design.controls.own_linear import OwnLinear
from wncs.controller.design.controls.unmodelled import Unmodelled
from wncs.controller.design.linear.linear_plant import LinearPlant, flat
from wncs.protocol.choices import FadingModel
from wncs.protocol.rounding import one_blas_thread
from wncs.protocol.settings import Mode, PlantSettings, Settings
from wncs.protocol.streams import Floats

_OUT_OF_RANGE = "its numbers are too far apart in size to design with; rescale its states or inputs"


@contextmanager
def _numerics() -> Iterator[None]:
    """An unstable trial overflows, and is then rejected."""
    with one_blas_thread(), np.errstate(all="ignore"):
        yield


class _Shared(NamedTuple):
    design: ControlDesign
    idle_cost: float | None


@lru_cache(maxsize=256)
def _shared(plant: PlantSettings, samples: int, optimise: bool) -> _Shared:
    with _numerics():
        linear = LinearPlant(plant, samples)
        design: ControlDesign
        if not (plant.has_model or plant.fmu):
            design = Unmodelled(linear.largest_squares)
        elif plant.control_function or not plant.has_model:
            design = OwnFunction(plant.calibration, plant.inputs)
        elif plant.linear_control:
            design = OwnLinear(linear, plant.linear_control, plant.transient)
        else:
            design = OptimalGains(linear, plant.predictor, bool(plant.setpoints))
        if optimise:
            try:
                design.optimise()
            except np.linalg.LinAlgError:
                design.refuse(_OUT_OF_RANGE)
        return _Shared(design, linear.idle_cost() if plant.has_model else None)


@lru_cache(maxsize=1024)
def _best(design: ControlDesign, snr: float, is_rough: bool) -> Scaled | None:
    with _numerics():
        return design.best(snr, is_rough)


@lru_cache(maxsize=1024)
def _given(
    design: ControlDesign, k: tuple[float, ...], link: tuple[float, ...], noise: float
) -> tuple[Scaled, float | None]:
    inputs = math.isqrt(len(link))
    with _numerics():
        return design.given(np.reshape(k, (inputs, -1)), np.reshape(link, (inputs, -1)), noise)


class GeneralModel:
    """Puts a loop's design onto a channel."""

    def __init__(self, plant: PlantSettings, settings: Settings, optimise: bool) -> None:
        self.plant = plant
        self._noise_w = settings.channel.noise_w
        self._is_redesigned = settings.channel.fading is not FadingModel.STATIC  # in every round
        samples = settings.run.samples_from_start(plant)
        nameless = replace(plant, name="", index=0, power_gain=1.0, k=None, g=None)
        self._design, self.idle_cost = _shared(nameless, samples, optimise)
        self.least_snr, self.obstacle = self._design.least_snr, self._design.obstacle

    def snr_at(self, level: float) -> float:
        return self._design.demand.snr_at(level)

    def optimal(self, gain: float, power_w: float, reason: str) -> Assignment:
        best = _best(self._design, gain * power_w / self._noise_w, self._is_redesigned)
        if best is None:
            return self_control(self, _OUT_OF_RANGE)
        if isinstance(self._design, Unmodelled):
            reason = f"gets {dbm_text(power_w)}"
        deviation = math.sqrt(self._noise_w)
        k = best.k * (deviation / math.sqrt(gain))
        return self._assignment(reason, power_w, best._replace(k=k), best.link / deviation)

    def manual(self, gain: float) -> Assignment:
        assert self.plant.g is not None
        m, gain = self.plant.inputs, max(gain, DEAD_GAIN)
        g = np.array(self.plant.g, float)
        g = g.reshape(m, m) if g.size > 1 else g * np.eye(m)
        link = math.sqrt(gain) * g
        k = flat(np.linalg.pinv(link)) if self.plant.has_own_control else self.plant.k
        assert k is not None
        given, power_w = _given(self._design, k, flat(link), self._noise_w / gain)
        reason = "its own gains" if power_w == 0.0 else manual_reason(power_w)
        return self._assignment(reason, power_w, given, g)

    def _assignment(
        self, reason: str, power_w: float | None, scaled: Scaled, g: Floats
    ) -> Assignment:
        return Assignment(
            Mode.ANALOG,
            reason + self._design.remark,
            power_w,
            flat(scaled.k),
            flat(g) if g.size > 1 else g.item(),
            scaled.correlation,
            None if scaled.cost is None else finite(scaled.cost),
            False,
            scaled.filter_gain,
        )
