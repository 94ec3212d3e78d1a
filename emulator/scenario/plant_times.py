"""A plant's own sample time and its dead time, as counts of slots and samples."""

from __future__ import annotations

import math
from collections.abc import Sequence

from wncs.emulator.scenario import limits, units
from wncs.emulator.scenario.problems import ModelError, either, shown
from wncs.emulator.scenario.unit_hints import duration_text
from wncs.emulator.scenario.values import PLANT_TIME, Kind, number
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.wording import listed
from wncs.protocol.settings import MAX_MEMORY, PlantSettings, RunSettings

_SAMPLES = number(0.0, 1e9)
_FEW_SAMPLES = 50


def _read_dead_time(value: object) -> object:
    if isinstance(value, list | tuple):
        raise InputError(
            "one dead time serves all inputs; give the shortest, and model the rest with states"
        )
    return (PLANT_TIME if units.has_unit(value) else _SAMPLES).read(value)


DEAD_TIME = Kind(_read_dead_time, {"type": ["number", "string"], "minimum": 0})


def nearest_multiples(count: float, unit_s: float, least: int = 1) -> str:
    wholes = dict.fromkeys(max(least, whole(count)) for whole in (math.floor, math.ceil))
    return either(f'"{duration_text(whole * unit_s)}"' if whole else "0" for whole in wholes)


def sample_slots(sample_time: str | None, slot_s: float) -> int:
    if sample_time is None:
        return 1
    slots = units.parse_period(sample_time) / slot_s
    cause = f"{shown(sample_time)} is {slots:.10g} slots of {duration_text(slot_s)}"
    if not math.isclose(slots, round(slots)):
        fix = f"use a whole number of them, such as {nearest_multiples(slots, slot_s)}"
        raise ModelError(("sample_time", f"{cause}; {fix}, or change run.sample_time"))
    if slots > limits.MAX_SYMBOLS:
        raise ModelError(("sample_time", f"{cause}, over a whole round; raise run.sample_time"))
    return round(slots)


def split_dead_time(
    dead_time: float | str | None, step_s: float, obstacle: str | None
) -> tuple[int, float]:
    """The whole samples and the share of one more. `obstacle` says why there can be no share."""
    if not dead_time:
        return 0, 0.0
    samples = units.parse_duration(dead_time) / step_s if isinstance(dead_time, str) else dead_time
    if math.isclose(samples, round(samples), abs_tol=1e-9):
        return round(samples), 0.0
    if obstacle:
        cause = f"{shown(dead_time)} is {samples:.10g} samples of {duration_text(step_s)}"
        fix = f"use a whole number of them, such as {nearest_multiples(samples, step_s, 0)}"
        raise ModelError(("dead_time", f"{cause}, but {obstacle}; {fix}"))
    return math.floor(samples), samples % 1


def check_dead_samples(samples: int, inputs: int, step_s: float) -> None:
    if samples > (most := MAX_MEMORY // inputs - 2):
        cause = f"this is {samples:,} samples of {duration_text(step_s)}"
        fix = "shorten it, or lengthen the sample time"
        raise ModelError(("dead_time", f"{cause}, and this plant can have {most}; {fix}"))


def few_samples_warnings(plants: Sequence[PlantSettings], run: RunSettings) -> list[str]:
    """For a run that was left at its default sample time."""
    starved = [
        p for p in plants if p.sample_slots > 1 and run.symbols < _FEW_SAMPLES * p.sample_slots
    ]
    if not starved:
        return []
    common = math.gcd(*(plant.sample_slots for plant in plants if plant.sample_slots > 1))
    slowest = max(plant.sample_slots for plant in starved)
    return [
        f"{listed([plant.name for plant in starved])}: a round of {run.symbols:,} slots lasts "
        f"{duration_text(run.symbols * run.sample_time_s)}, which holds few samples of "
        f"{duration_text(slowest * run.sample_time_s)}; set run.sample_time = "
        f'"{duration_text(common * run.sample_time_s)}", or raise run.symbols'
    ]
