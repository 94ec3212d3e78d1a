"""The references of a run's plants, which the trace does not store."""

from __future__ import annotations

from typing import TYPE_CHECKING

from wncs.emulator.results.plant_clock import References

if TYPE_CHECKING:
    from wncs.emulator.results.result import RunResult


def references_of(result: RunResult) -> References | None:
    plants = result._summary.plants
    if not any(plant.reference for plant in plants):
        return None
    return References(plants, result._clock)
