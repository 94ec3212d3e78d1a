"""Where a plan's predictions should not be taken at face value."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

from msgspec import Struct

from wncs.controller.design.assignment import Assignment
from wncs.controller.design.reasons import Kind, dbm_text
from wncs.protocol.choices import Design, Quantiser
from wncs.protocol.radio.coding import SCHEMES, codebook
from wncs.protocol.settings import Mode, PlantSettings, Settings

_NOTICEABLE_CLIPPING = 1e-3  # as a share of the symbols
_NAMES_SHOWN = 3


class Doubt(Kind):
    """The blanks of each text are a warning's powers. A plan's warnings come in this order."""

    HEAVY_TAILS = (
        "the state has heavy tails (no fourth moment), so the measured cost converges slowly, "
        "mostly from below, and has no confidence interval"
    )
    UNSTABLE_GAINS = (
        "the manual gains are unstable on this channel, so cost and power grow without bound"
    )
    UNSTABLE_CODE = (
        "the coded scheme is unstable at this power; raise the power or pick another scheme"
    )
    SATURATING_CODE = (
        "the coded scheme is unstable or apt to saturate at this power; "
        "raise the power or pick another scheme"
    )
    OVER_THE_LIMIT = "the manual gains use {}, above the limit of {}"
    CLIPPING = (
        f"the peak limit of {{}} clips more than {_NOTICEABLE_CLIPPING:.1%} of the symbols, "
        "which the predicted cost leaves out; an unstable plant may not recover"
    )
    NEVER_CODED = (
        "with the uniform quantiser the adaptive design stays coding-free, "
        "because one wrong command can put a plant beyond the quantiser's range"
    )
    TRIPS_ANYWAY = (
        "its own control trips it even on a perfect link, so its figures hold only until then; "
        "check initial_state, input_limit and trip_limit"
    )
    FREE_GRANTS = (
        "the grants that name each slot's plant take no airtime or power here, which flatters "
        "this scheduler; if they took a slot, round-robin with one more slot might do better. "
        "Its predicted costs are simulated, since it has no closed form"
    )


class DesignWarning(Struct, frozen=True, array_like=True):
    """`str` gives its text. It names no plants if it is about the whole plan."""

    kind: Doubt
    plants: tuple[str, ...] = ()
    powers_w: tuple[float, ...] = ()

    def __str__(self) -> str:
        text = self.kind.text.format(*map(dbm_text, self.powers_w))
        return f"{some_names(self.plants)}: {text}" if self.plants else text


FREE_GRANTS = str(DesignWarning(Doubt.FREE_GRANTS))


def some_names(names: Sequence[str]) -> str:
    """The first few names, and how many more there are."""
    others = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + others


def scenario_warnings(settings: Settings) -> list[DesignWarning]:
    """Those that hold for every plan."""
    controller, found = settings.controller, []
    if controller.design is Design.ADAPTIVE and controller.quantiser is Quantiser.UNIFORM:
        found.append(DesignWarning(Doubt.NEVER_CODED))
    if falling := [plant.name for plant in settings.plants if _trips_on_a_perfect_link(plant)]:
        found.append(DesignWarning(Doubt.TRIPS_ANYWAY, tuple(falling)))
    if controller.has_grants:
        found.append(DesignWarning(Doubt.FREE_GRANTS))
    return found


def plan_warnings(settings: Settings, plan: Sequence[Assignment]) -> list[DesignWarning]:
    """One for each kind of trouble, with the plants that have it."""
    controller = settings.controller
    troubled: dict[Doubt, list[str]] = {}
    for i, given in enumerate(plan):
        if given.power_w is None:
            kind = Doubt.UNSTABLE_GAINS
        elif given.predicted_cost is None and given.mode in SCHEMES:
            is_ideal = controller.quantiser is Quantiser.IDEAL
            kind = Doubt.UNSTABLE_CODE if is_ideal else Doubt.SATURATING_CODE
        elif given.predicted_cost is not None and given.heavy_tails:
            kind = Doubt.HEAVY_TAILS
        else:
            continue
        troubled.setdefault(kind, []).append(settings.plants[i].name)
    found = []
    if troubled:
        found = [DesignWarning(kind, tuple(troubled[kind])) for kind in Doubt if kind in troubled]
    if controller.design is Design.MANUAL:
        total_w = math.fsum(given.power_w or 0.0 for given in plan)
        if total_w > controller.power_w * (1.0 + 1e-6):
            found.append(DesignWarning(Doubt.OVER_THE_LIMIT, (), (total_w, controller.power_w)))
    if (peak_w := controller.peak_power_w) is not None:
        both = zip(settings.plants, plan, strict=True)
        if clipped := tuple(plant.name for plant, given in both if _clips(given, peak_w)):
            found.append(DesignWarning(Doubt.CLIPPING, clipped, (peak_w,)))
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
