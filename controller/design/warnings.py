"""Where a plan's predictions should not be taken at face value."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache

from wncs.controller.design.assignment import Assignment, dbm_text
from wncs.protocol.choices import Design, Quantiser
from wncs.protocol.radio.coding import SCHEMES, codebook
from wncs.protocol.settings import Mode, PlantSettings, Settings

FREE_GRANTS = (
    "the grants that name each slot's plant take no airtime or power here, which flatters "
    "this scheduler; if they took a slot, round-robin with one more slot might do better. "
    "Its predicted costs are simulated, since it has no closed form"
)

_NOTICEABLE_CLIPPING = 1e-3  # as a share of the symbols
_NAMES_SHOWN = 3


def some_names(names: Sequence[str]) -> str:
    """The first few names, and how many more there are."""
    others = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + others


def design_warnings(settings: Settings, plan: Sequence[Assignment]) -> list[str]:
    """One sentence for each kind of trouble, naming the plants that have it."""
    controller = settings.controller
    found = []

    def note(applies: Callable[[Assignment], bool], text: str) -> None:
        names = [p.name for p, given in zip(settings.plants, plan, strict=True) if applies(given)]
        if names:
            found.append(f"{some_names(names)}: {text}")

    note(
        lambda given: given.heavy_tails and given.predicted_cost is not None,
        "the state has heavy tails (no fourth moment), so the measured cost converges slowly, "
        "mostly from below, and has no confidence interval",
    )
    note(
        lambda given: given.power_w is None,
        "the manual gains are unstable on this channel, so cost and power grow without bound",
    )
    risk = "unstable" if controller.quantiser is Quantiser.IDEAL else "unstable or apt to saturate"
    note(
        lambda given: given.mode in SCHEMES and given.predicted_cost is None,
        f"the coded scheme is {risk} at this power; raise the power or pick another scheme",
    )
    total_w = math.fsum(given.power_w or 0.0 for given in plan)
    if controller.design is Design.MANUAL and total_w > controller.power_w * (1.0 + 1e-6):
        limit = dbm_text(controller.power_w)
        found.append(f"the manual gains use {dbm_text(total_w)}, above the limit of {limit}")
    if (peak_w := controller.peak_power_w) is not None:
        note(
            lambda given: _clips(given, peak_w),
            f"the peak limit of {dbm_text(peak_w)} clips more than {_NOTICEABLE_CLIPPING:.1%} of "
            "the symbols, which the predicted cost leaves out; an unstable plant may not recover",
        )
    if controller.design is Design.ADAPTIVE and controller.quantiser is Quantiser.UNIFORM:
        found.append(
            "with the uniform quantiser the adaptive design stays coding-free, "
            "because one wrong command can put a plant beyond the quantiser's range"
        )
    if falling := [plant.name for plant in settings.plants if _trips_on_a_perfect_link(plant)]:
        found.append(
            f"{some_names(falling)}: its own control trips it even on a perfect link, so its "
            "figures hold only until then; check initial_state, input_limit and trip_limit"
        )
    if controller.has_grants:
        found.append(FREE_GRANTS)
    return found


def _trips_on_a_perfect_link(plant: PlantSettings) -> bool:
    """An FMU's simulation also ends where a step fails, which the run reports better."""
    simulated = plant.calibration[0] if plant.calibration else plant.transient
    return bool(simulated and simulated.always_trips and not plant.fmu)


def _clips(given: Assignment, peak_w: float) -> bool:
    if not given.power_w:
        return False
    if given.mode is Mode.ANALOG:
        return math.erfc(math.sqrt(peak_w / (2.0 * given.power_w))) > _NOTICEABLE_CLIPPING
    return given.power_w * _peak_to_mean(given.mode) > peak_w


@cache
def _peak_to_mean(mode: Mode) -> float:
    return float((codebook(mode).reshape(-1, 2) ** 2).sum(axis=1).max())
