"""What the warnings before and after a run both say."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from wncs.emulator.support.wording import listed, number, quantity
from wncs.protocol.settings import FaultSettings, Settings

START_RAISES_COST = (
    "The prediction is for the steady state, and leaves out the way there from initial_state; "
    "start nearer to 0, or raise run.symbols"
)
START_RAISES_POWER = (
    "The gains are scaled to the disturbance, and initial_state is far larger; "
    "start nearer to 0, raise the disturbance, or set controller.peak_power"
)


def names(settings: Settings, indices: Iterable[int]) -> str:
    return listed([settings.plants[index].name for index in indices])


def for_the_first(settings: Settings, indices: Sequence[int]) -> str:
    """Opens a warning about several plants that gives the figures of one."""
    first = f"for {settings.plants[indices[0]].name}, " * (len(indices) > 1)
    return f"{names(settings, indices)}: {first}"


def over_limit(settings: Settings, power_w: float) -> str:
    limit_w = settings.controller.power_w
    times = number(power_w / limit_w, 2)
    return f"{quantity(power_w, 'W')}, {times} times the limit of {quantity(limit_w, 'W')}"


def against_prediction(cost: float, predicted: float) -> str:
    return f"{number(cost)}, {number(cost / predicted, 2)} times the predicted {number(predicted)}"


def fault_names(faults: Iterable[FaultSettings]) -> str:
    named = [fault.name for fault in faults]
    return f"the fault{'s' * (len(named) > 1)} {listed(named)}"
