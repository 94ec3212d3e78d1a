"""Sort a run's events and trace by round and plant, for the invariants to examine."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wncs.emulator.results.events import (
    OFFLINE,
    Answer,
    FaultFired,
    HeaderAccepted,
    HeaderRejected,
    HeaderSent,
    PlantEvent,
    PlantRound,
    RecordedGain,
    RoundEnded,
    RoundEvent,
)
from wncs.emulator.scenario import resolve
from wncs.protocol.radio.header import gain_entries
from wncs.protocol.settings import PlantSettings, Settings
from wncs.protocol.slot_codes import APPLIED, CAME_ON_TIME, GRANTED, LATE_DISCARDED, WAS_SENT
from wncs.protocol.streams import Floats

if TYPE_CHECKING:
    from wncs.emulator.results.result import RunResult

Mask = NDArray[np.bool_]


class PayloadTrace(NamedTuple):
    """One plant's payload. The channel recorded `r` and `arrival`, and the plant the rest."""

    r: Floats  # [slot, input]
    u: Floats  # the same, in the plant's own units and within its limits
    status: NDArray[np.uint8]
    arrival: NDArray[np.uint8]

    def has_status(self, *statuses: float) -> Mask:
        source = self.status % int(LATE_DISCARDED)
        return np.asarray(np.logical_or.reduce([source == status for status in statuses]))

    @property
    def applied(self) -> Mask:
        return self.has_status(APPLIED)

    @property
    def sent(self) -> Mask:
        return (self.arrival & int(WAS_SENT)) > 0

    @property
    def on_time(self) -> Mask:
        return (self.arrival & int(CAME_ON_TIME)) > 0

    @property
    def granted(self) -> Mask:
        return (self.arrival & int(GRANTED)) > 0


@dataclass
class PlantRecord:
    """All that was recorded of one plant in one round."""

    settings: Settings
    plant: PlantSettings
    sent: list[HeaderSent] = field(default_factory=list)
    accepted: list[HeaderAccepted] = field(default_factory=list)
    rejected: list[HeaderRejected] = field(default_factory=list)
    answers: list[Answer] = field(default_factory=list)
    faults: list[FaultFired] = field(default_factory=list)
    outcomes: list[PlantRound] = field(default_factory=list)
    slots: PayloadTrace | None = None
    selected: Sequence[int] = ()  # the plants to which this round's design gave gains

    def add(self, event: PlantEvent) -> None:
        match event:
            case FaultFired():
                self.faults.append(event)
            case HeaderSent():
                self.sent.append(event)
            case HeaderAccepted():
                self.accepted.append(event)
            case HeaderRejected():
                self.rejected.append(event)
            case Answer():
                self.answers.append(event)
            case PlantRound():
                self.outcomes.append(event)

    @property
    def outcome(self) -> PlantRound:
        return self.outcomes[0]

    @property
    def applied(self) -> int:
        """How many received symbols were applied: the event's count or the trace's, if larger."""
        traced = 0 if self.slots is None else int(self.slots.applied.sum())
        return max(self.outcome.applied, traced)

    def matrix(self, g: RecordedGain) -> Floats:
        """An event's G, with a row for each input."""
        inputs, g = self.plant.inputs, np.nan if g is None else g  # JSON has no infinity
        entries = gain_entries(g if isinstance(g, float | int) else tuple(g), inputs)
        return np.reshape(entries, (inputs, inputs))

    def header_faults(self, attempt: int) -> set[str]:
        """The kinds of fault that fired on the header at one attempt."""
        return {event.kind for event in self.firings("header") if event.attempt == attempt}

    def firings(self, target: str, *kinds: str) -> list[FaultFired]:
        return [
            event
            for event in self.faults
            if event.target == target and (not kinds or event.kind in kinds)
        ]


class RoundRecord(NamedTuple):
    """A finished round, with the links of the plants that were not offline."""

    settings: Settings
    event: RoundEnded
    links: list[PlantRecord]
    unaccounted: list[str]  # plants with no outcome, or with several


def is_whole(result: RunResult) -> bool:
    """Whether each round's end is recorded, and no default would stand in for an outcome's key."""
    keys = set(PlantRound.__struct_fields__) - {"saturated", "served"}  # which not all runs have
    outcomes = (each for each in result.iter_events("plant_round") if each["mode"] != OFFLINE)
    return (
        all(keys <= outcome.keys() for outcome in outcomes)
        and all(each.keys() & {"attempt", "symbol"} for each in result.iter_events("fault"))
        and sum(1 for _ in result._events(RoundEnded)) == result.rounds
    )


def rounds_of(result: RunResult) -> Iterator[RoundRecord]:
    """One round at a time, so memory does not grow with the run."""
    settings = resolve(result.scenario)
    traced = result.has_trace and result.rounds > 0
    signals = {name: np.asarray(result.signal(name)) for name in PayloadTrace._fields if traced}
    links: dict[str, PlantRecord] = {}
    for event in result._events(RoundEvent):
        links = links or {plant.name: PlantRecord(settings, plant) for plant in settings.plants}
        if isinstance(event, PlantEvent):
            links[event.plant].add(event)
        elif isinstance(event, RoundEnded):
            ended = {name: link for name, link in links.items() if len(link.outcomes) == 1}
            online = [link for link in ended.values() if link.outcome.mode != OFFLINE]
            selected = [link.plant.index for link in online if any(link.outcome.k)]
            for link in online:
                link.selected = selected
            for link in online if traced else ():
                r, u, status, arrival = (
                    signal[event.round, :, result.columns(name, link.plant.name)]
                    for name, signal in signals.items()
                )
                link.slots = PayloadTrace(r, u, status[:, 0], arrival[:, 0])
            yield RoundRecord(
                settings, event, online, [name for name in links if name not in ended]
            )
            links = {}
