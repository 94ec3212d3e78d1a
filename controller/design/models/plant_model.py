"""What a plan needs to know about a plant."""

from __future__ import annotations

from abc import ABC, abstractmethod

from msgspec import Struct

from wncs.controller.design.assignment import TOKEN_VARIANCE, Assignment
from wncs.controller.design.reasons import Reason, Why
from wncs.protocol.rounding import ordered_sum
from wncs.protocol.settings import Mode, PlantSettings, Row

_ANALOG, _SELF_CONTROL = Mode.ANALOG, Mode.SELF_CONTROL  # a member is slow to look up


class PlantModel(ABC):
    """A plant under coding-free control. An SNR is received power over noise, g·P/σz²."""

    idle_cost: float | None  # with no control at all; None unless open-loop stable
    least_snr: float  # the edge of stability; 0 if open-loop stable
    obstacle: Reason | None  # why remote control is of no use on any channel

    def __init__(self, plant: PlantSettings, noise_w: float) -> None:
        self.plant, self._noise_w, m = plant, noise_w, plant.inputs
        columns = m if plant.has_own_control else plant.states + m * bool(plant.b_later)
        self._no_k, self._no_g = (0.0,) * (m * columns), (0.0,) * (m * m) if m > 1 else 0.0

    @abstractmethod
    def snr_at(self, level: float) -> float:
        """The SNR at which the optimal cost falls at the rate 1/level²."""

    @abstractmethod
    def optimal(self, gain: float, power_w: float, reason: Reason) -> Assignment:
        """The gains of least cost at this power, which must exceed the least."""

    @abstractmethod
    def manual(self, gain: float) -> Assignment:
        """The plant's own gains, on a channel of power gain `gain`."""

    def self_control(self, reason: Reason) -> Assignment:
        """The plant is left to its actuator, with no power."""
        k, g = self._no_k, self._no_g
        return Assignment(_SELF_CONTROL, reason, 0.0, k, g, 0.0, self.idle_cost, False)


class Prediction(Struct, frozen=True, gc=False):
    """The steady state of a coding-free loop. Cost and power are None if it is unstable."""

    cost: float | None
    power_w: float | None
    closed_loop: float
    heavy_tails: bool

    def assigned(self, reason: Reason, power_w: float | None, k: Row, g: float) -> Assignment:
        """Coding-free control with the gains that this was predicted for."""
        cost, heavy_tails = self.cost, self.heavy_tails
        return Assignment(_ANALOG, reason, power_w, k, g, self.closed_loop, cost, heavy_tails)


class StaticGainModel(PlantModel):
    """A plant with one input, to which the controller sends v = K·x."""

    @abstractmethod
    def optimal_gains(self, gain: float, power_w: float) -> tuple[Row, float]:
        """K and G of least cost at this power, which must exceed the least."""

    @abstractmethod
    def predict(self, gain: float, k: Row, g: float) -> Prediction:
        """What the gains k, [state], and g give on a channel of power gain `gain`."""

    def optimal(self, gain: float, power_w: float, reason: Reason) -> Assignment:
        k, g = self.optimal_gains(gain, power_w)
        return self.predict(gain, k, g).assigned(reason, power_w, k, g)

    def manual(self, gain: float) -> Assignment:
        assert self.plant.k is not None and isinstance(self.plant.g, int | float)
        k, g = tuple(map(float, self.plant.k)), float(self.plant.g)
        prediction = self.predict(gain, k, g)
        return prediction.assigned(manual_reason(prediction.power_w), prediction.power_w, k, g)


def manual_reason(power_w: float | None) -> Reason:
    return Reason(Why.MANUAL_UNSTABLE) if power_w is None else Reason(Why.MANUAL, (power_w,))


def stand_in_variance(plant: PlantSettings, symbols: int) -> float:
    """What to design for when there is no disturbance, and the optimal K would be infinite.

    Spreading the initial state's energy over a round keeps its transient within the power share.
    """
    return max(ordered_sum(x * x for x in plant.initial_state) / symbols, TOKEN_VARIANCE)
