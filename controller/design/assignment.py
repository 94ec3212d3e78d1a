"""What a design decides for one plant, and what it needs to know about that plant."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

from wncs.protocol.radio.round_robin import Turn
from wncs.protocol.rounding import ordered_sum
from wncs.protocol.settings import Mode, PlantSettings
from wncs.protocol.settings import Row as Row

DEAD_GAIN = 1e-60  # below this a channel counts as absent, which keeps every gain finite
TOKEN_VARIANCE = 1e-12  # to design for, if nothing excites a loop
NOTHING_TO_GAIN = "stable by itself, at a cost that control cannot lower"
UNREACHED_MODE = "no gain can stabilise it: its input does not reach an unstable mode"


class Assignment(NamedTuple):
    """One plant's orders for a round. No field is ever NaN or infinite."""

    mode: Mode
    reason: str
    power_w: float | None  # None for manual gains that are unstable
    k: Row  # [input, state]: v = k·x̂. With a user's own control, [input, input]: v = k·u
    g: float | Row  # a matrix if the plant has several inputs
    closed_loop: float  # predicts the next action from the last
    predicted_cost: float | None  # None if there is no finite prediction
    heavy_tails: bool  # the state has no fourth moment
    filter_gain: Row = ()  # [state, sensed value], if the plant has a Kalman filter
    turn: Turn = Turn()  # in the round-robin table
    precoder: Row = ()  # the weights of the transmit antennas, if they are weighted
    power_gain: float | None = None  # what zero-forcing leaves of the channel's


class Prediction(NamedTuple):
    """The steady state of a coding-free loop. Cost and power are None if it is unstable."""

    cost: float | None
    power_w: float | None
    closed_loop: float
    heavy_tails: bool


class PlantModel(Protocol):
    """A plant under coding-free control. An SNR is received power over noise, g·P/σz²."""

    plant: PlantSettings
    idle_cost: float | None  # with no control at all; None unless open-loop stable
    least_snr: float  # the edge of stability; 0 if open-loop stable
    obstacle: str  # why remote control is of no use on any channel, or ""

    def snr_at(self, level: float) -> float:
        """The SNR at which the optimal cost falls at the rate 1/level²."""

    def optimal(self, gain: float, power_w: float, reason: str) -> Assignment:
        """The gains of least cost at this power, which must exceed the least."""

    def manual(self, gain: float) -> Assignment:
        """The plant's own gains, on a channel of power gain `gain`."""


class StaticGainModel(ABC):
    """The part of a PlantModel that plants with v = K·x and one input have in common."""

    plant: PlantSettings

    @abstractmethod
    def optimal_gains(self, gain: float, power_w: float) -> tuple[Row, float]:
        """K and G of least cost at this power, which must exceed the least."""

    @abstractmethod
    def predict(self, gain: float, k: Row, g: float) -> Prediction:
        """What the gains k, [state], and g give on a channel of power gain `gain`."""

    def optimal(self, gain: float, power_w: float, reason: str) -> Assignment:
        k, g = self.optimal_gains(gain, power_w)
        return coding_free(reason, power_w, k, g, self.predict(gain, k, g))

    def manual(self, gain: float) -> Assignment:
        assert self.plant.k is not None and isinstance(self.plant.g, int | float)
        k, g = tuple(map(float, self.plant.k)), float(self.plant.g)
        prediction = self.predict(gain, k, g)
        return coding_free(manual_reason(prediction.power_w), prediction.power_w, k, g, prediction)


def stand_in_variance(plant: PlantSettings, symbols: int) -> float:
    """What to design for when there is no disturbance, and the optimal K would be infinite.

    Spreading the initial state's energy over a round keeps its transient within the power share.
    """
    return max(ordered_sum(x * x for x in plant.initial_state) / symbols, TOKEN_VARIANCE)


def self_control(model: PlantModel, reason: str) -> Assignment:
    """The assignment of a plant that is left to its actuator, with no power."""
    plant, m = model.plant, model.plant.inputs
    columns = m if plant.has_own_control else plant.states + m * bool(plant.b_later)
    k, g = (0.0,) * (m * columns), (0.0,) * (m * m) if m > 1 else 0.0
    return Assignment(Mode.SELF_CONTROL, reason, 0.0, k, g, 0.0, model.idle_cost, False)


def coding_free(
    reason: str, power_w: float | None, k: Row, g: float, prediction: Prediction
) -> Assignment:
    """The assignment of a plant under analog control with the gains k, [state], and g."""
    cost, _, closed_loop, heavy_tails = prediction
    return Assignment(Mode.ANALOG, reason, power_w, k, g, closed_loop, cost, heavy_tails)


def finite(value: float) -> float | None:
    """The value, or None in place of an infinity or NaN."""
    return value if math.isfinite(value) else None


def dbm(power_w: float) -> float:
    """A power above 0 W in dBm."""
    return 10.0 * math.log10(power_w) + 30.0


def dbm_text(power_w: float) -> str:
    """A power for a message, such as "20.00 dBm" for 0.1 W."""
    return f"{dbm(power_w):.2f} dBm" if power_w > 0.0 else "no power"


def manual_reason(power_w: float | None) -> str:
    """What a plant's manual gains do, in words."""
    outcome = "are unstable on this channel" if power_w is None else f"use {dbm_text(power_w)}"
    return f"its own gains, which {outcome}"


def share_reason(power_w: float, least_w: float) -> str:
    """Why a plant gets its share of the power, in words."""
    need = f"needs {dbm_text(least_w)} to stay stable" if least_w else "any power keeps it stable"
    return f"gets {dbm_text(power_w)}; {need}"
