"""What the exports hold beside the stored trace: each plant's modes and its reference."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby, islice
from typing import TYPE_CHECKING

from wncs.emulator.results.events import OFFLINE, REMOTE, SELF_CONTROL, PlantRound
from wncs.emulator.results.plant_clock import References

if TYPE_CHECKING:
    from wncs.emulator.results.result import RunResult

MODE_NAMES = (SELF_CONTROL, REMOTE, OFFLINE)


def modes_by_round(result: RunResult) -> Iterator[list[int]]:
    """The plants' indices into MODE_NAMES, one finished round at a time."""
    names = result.plant_names
    rounds = groupby(result._events(PlantRound), key=lambda event: event.round)
    for _, events in islice(rounds, result.rounds):
        modes = {event.plant: event.mode for event in events}
        yield [MODE_NAMES.index(modes[name]) for name in names]


def references_of(result: RunResult) -> References | None:
    plants = result._summary.plants
    return References(plants, result._clock) if any(each.reference for each in plants) else None
