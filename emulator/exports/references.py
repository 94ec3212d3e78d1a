"""The references of a run's plants, which the trace does not store."""

from __future__ import annotations

from typing import TYPE_CHECKING

from wncs.emulator.results.plant_clock import PlantClock, References

if TYPE_CHECKING:
    from wncs.emulator.results.result import RunResult


def references_of(result: RunResult) -> References | None:
    plants = result.summary["plants"]
    if not any(plant.get("reference") for plant in plants):
        return None
    ticks = (event["tick"] for event in result.iter_events("round"))
    return References(plants, PlantClock(result.summary, ticks))
