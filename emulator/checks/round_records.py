"""Sort a run's events and trace by round and plant, for the invariants to examine."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wncs.emulator.scenario import resolve
from wncs.protocol.radio.header import gain_entries
from wncs.protocol.settings import PlantSettings, Settings
from wncs.protocol.slot_codes import APPLIED, CAME_ON_TIME, GRANTED, LATE_DISCARDED, WAS_SENT
from wncs.protocol.streams import Floats

if TYPE_CHECKING:
    from wncs.emulator.results.result import RunResult

Event = dict[str, Any]
Mask = NDArray[np.bool_]


class Slots(NamedTuple):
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
class Link:
    """All that was recorded of one plant in one round."""

    settings: Settings
    plant: PlantSettings
    events: defaultdict[str, list[Event]] = field(default_factory=lambda: defaultdict(list))
    slots: Slots | None = None
    selected: Sequence[int] = ()  # the plants to which this round's design gave gains

    @property
    def outcome(self) -> Event:
        return self.events["plant_round"][0]

    @property
    def applied(self) -> int:
        """How many received symbols were applied: the event's count or the trace's, if larger."""
        traced = 0 if self.slots is None else int(self.slots.applied.sum())
        return max(int(self.outcome["applied"]), traced)

    def matrix(self, g: float | list[float]) -> Floats:
        """An event's G, with a row for each input."""
        inputs = self.plant.inputs
        entries = gain_entries(g if isinstance(g, float | int) else tuple(g), inputs)
        return np.reshape(entries, (inputs, inputs))

    def header_faults(self, attempt: int) -> set[str]:
        """The kinds of fault that fired on the header at one attempt."""
        return {event["kind"] for event in self.firings("header") if event["attempt"] == attempt}

    def firings(self, target: str, *kinds: str) -> list[Event]:
        return [
            event
            for event in self.events["fault"]
            if event["target"] == target and (not kinds or event["kind"] in kinds)
        ]


class Round(NamedTuple):
    """A finished round, with the links of the plants that were not offline."""

    settings: Settings
    event: Event
    links: list[Link]
    unaccounted: list[str]  # plants with no outcome, or with several


def rounds_of(result: RunResult) -> Iterator[Round]:
    """One round at a time, so memory does not grow with the run."""
    settings = resolve(result.scenario)
    traced = result.has_trace and result.rounds > 0
    signals = {name: np.asarray(result.signal(name)) for name in Slots._fields if traced}
    links: dict[str, Link] = {}
    for event in result.iter_events():
        links = links or {plant.name: Link(settings, plant) for plant in settings.plants}
        if "plant" in event:
            links[event["plant"]].events[event["event"]].append(event)
        elif event["event"] == "round":
            ended = {name: link for name, link in links.items() if _has_one_outcome(link)}
            online = [link for link in ended.values() if link.outcome["mode"] != "offline"]
            selected = [link.plant.index for link in online if any(link.outcome["k"])]
            for link in online:
                link.selected = selected
            for link in online if traced else ():
                r, u, status, arrival = (
                    signal[event["round"], :, result.columns(name, link.plant.name)]
                    for name, signal in signals.items()
                )
                link.slots = Slots(r, u, status[:, 0], arrival[:, 0])
            yield Round(settings, event, online, [name for name in links if name not in ended])
            links = {}


def _has_one_outcome(link: Link) -> bool:
    return len(link.events["plant_round"]) == 1
