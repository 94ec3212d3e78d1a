"""The PlantModel of a plant with any of the `LAW_FEATURES`. Like plants share one design."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache

import numpy as np
from msgspec import structs

from wncs.controller.design.assignment import DEAD_GAIN, Assignment, finite
from wncs.controller.design.controls.control_design import ControlDesign, Scaled
from wncs.controller.design.controls.optimal_gains import OptimalGains
from wncs.controller.design.controls.own_function import OwnFunction, Unmodelled
from wncs.controller.design.controls.own_linear import OwnLinear
from wncs.controller.design.linear.linear_plant import LinearPlant, flat
from wncs.controller.design.models.plant_model import PlantModel, manual_reason
from wncs.controller.design.reasons import Reason, Why
from wncs.protocol.choices import FadingModel
from wncs.protocol.rounding import one_blas_thread
from wncs.protocol.settings import Mode, PlantSettings, Settings
from wncs.protocol.streams import Floats


@contextmanager
def _numerics() -> Iterator[None]:
    """An unstable trial overflows, and is then rejected."""
    with one_blas_thread(), np.errstate(all="ignore"):
        yield


@lru_cache(maxsize=256)
def _shared(
    plant: PlantSettings, samples: int, optimise: bool
) -> tuple[ControlDesign, float | None]:
    """The design, and the cost with no control."""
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
                design.refuse(Why.OUT_OF_RANGE)
        return design, linear.idle_cost() if plant.has_model else None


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


class GeneralModel(PlantModel):
    """Puts a loop's design onto a channel."""

    def __init__(self, plant: PlantSettings, settings: Settings, optimise: bool) -> None:
        super().__init__(plant, settings.channel.noise_w)
        self._is_redesigned = settings.channel.fading is not FadingModel.STATIC  # in every round
        samples = settings.run.samples_from_start(plant)
        nameless = replace(plant, name="", index=0, power_gain=1.0, k=None, g=None)
        self._design, self.idle_cost = _shared(nameless, samples, optimise)
        self.least_snr, self.obstacle = self._design.least_snr, self._design.obstacle

    def snr_at(self, level: float) -> float:
        return self._design.demand.snr_at(level)

    def optimal(self, gain: float, power_w: float, reason: Reason) -> Assignment:
        best = _best(self._design, gain * power_w / self._noise_w, self._is_redesigned)
        if best is None:
            return self.self_control(Reason(Why.OUT_OF_RANGE))
        if isinstance(self._design, Unmodelled):
            reason = Reason(Why.SHARE_OF_UNMODELLED, (power_w,))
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
        reason = Reason(Why.MANUAL_UNPREDICTED) if power_w == 0.0 else manual_reason(power_w)
        return self._assignment(reason, power_w, given, g)

    def _assignment(
        self, reason: Reason, power_w: float | None, scaled: Scaled, g: Floats
    ) -> Assignment:
        return Assignment(
            Mode.ANALOG,
            structs.replace(reason, then=self._design.remark),
            power_w,
            flat(scaled.k),
            flat(g) if g.size > 1 else g.item(),
            scaled.correlation,
            None if scaled.cost is None else finite(scaled.cost),
            False,
            scaled.filter_gain,
        )
