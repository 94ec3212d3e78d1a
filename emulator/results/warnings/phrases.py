"""What the warnings before and after a run both say."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from wncs.emulator.support.wording import listed, number, quantity
from wncs.protocol.settings import Settings


def names(settings: Settings, indices: Iterable[int]) -> str:
    return listed([settings.plants[index].name for index in indices])


def for_the_first(settings: Settings, indices: Sequence[int]) -> str:
    """Opens a warning about several plants that gives the figures of one."""
    first = f"for {settings.plants[indices[0]].name}, " * (len(indices) > 1)
    return f"{names(settings, indices)}: {first}"


def power(
    settings: Settings, indices: Sequence[int], verb: str, power_w: float, why: object
) -> str:
    limit_w = settings.controller.power_w
    return (
        f"{names(settings, indices)}: the mean power {verb} {quantity(power_w, 'W')}, "
        f"{number(power_w / limit_w, 2)} times the limit of {quantity(limit_w, 'W')}. {why}"
    )


def cost(
    settings: Settings,
    indices: Sequence[int],
    verb: str,
    cost: float,
    predicted: float,
    why: object,
) -> str:
    return (
        f"{for_the_first(settings, indices)}the measured cost {verb} {number(cost)}, "
        f"{number(cost / predicted, 2)} times the predicted {number(predicted)}. {why}"
    )
