"""Each plant's mode in each round."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby, islice
from typing import TYPE_CHECKING

from wncs.emulator.results.events import OFFLINE, REMOTE, SELF_CONTROL, PlantRound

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
