"""The values that cross each hop in one slot, as one node holds them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple, Protocol

import numpy as np

from wncs.emulator.stations.crew import Blocks, Briefing, CrewRound
from wncs.emulator.stations.rounds import Groups
from wncs.emulator.timing.stopwatch import SlotTimes
from wncs.protocol.slots import ACTION_WIDTH, RECEIVED_WIDTH, SENT_WIDTH
from wncs.protocol.wire import ACTUATOR, CHANNEL, CONTROLLER, HUB_ROLES, PLANT


class Hop(NamedTuple):
    kind: str  # of its messages
    sender: str
    receiver: str
    width: int  # values for each plant; a sensor frame has the plant's states too


HOPS = (
    Hop("sense", PLANT, CONTROLLER, 1),
    Hop("send", CONTROLLER, CHANNEL, SENT_WIDTH),
    Hop("receive", CHANNEL, ACTUATOR, RECEIVED_WIDTH),
    Hop("act", ACTUATOR, PLANT, ACTION_WIDTH),
)
SENSE, SEND, RECEIVE, ACT = HOPS

FIRST_VALID_TURN = 0
"""The word of an `shm` run's memory that ends the spins of earlier turns."""


def frame_sizes(hop: Hop, states: Sequence[int], group_size: int) -> list[int]:
    """The values in each group's message. The controller sends one for all plants."""
    widths = [hop.width + count * (hop is SENSE) for count in states]
    step = len(widths) if hop is SEND else group_size
    return [sum(widths[at : at + step]) for at in range(0, len(widths), step)]


class Frames:
    """All four frames end to end: for every plant in a hub, and for one group's elsewhere."""

    def __init__(self, briefings: Mapping[str, Briefing], groups: Groups, group: int) -> None:
        self.roles, self.group = list(briefings), group
        self.is_hub = any(role in HUB_ROLES for role in briefings)
        told = briefings.get(PLANT) or briefings[self.roles[0]]
        states = [1] * len(told) if isinstance(told, list) else [p.states for p in told.plants]
        sizes = [frame_sizes(hop, states, groups.size) for hop in HOPS]
        self.values = np.zeros(sum(map(sum, sizes)))
        self._spans: dict[Hop, list[range]] = {}
        views, at = [], 0
        for hop, each in zip(HOPS, sizes, strict=True):
            bounds = list(accumulate(each, initial=at))
            self._spans[hop], at = list(map(range, bounds, bounds[1:])), bounds[-1]
            view = self.values[bounds[0] : at]
            views.append(view if hop is SENSE else view.reshape(-1, hop.width))
        self.views = dict(zip(HOPS, views, strict=True))

    def spans(self, hop: Hop, online: Sequence[int]) -> dict[int, range]:
        """Where in `values` each message of a hop lies, by the group that it names."""
        if hop is SEND or not self.is_hub:
            return {self.group: self._spans[hop][0]}
        return {group: self._spans[hop][group] for group in online}


class Player(Protocol):
    """Moves the symbols of a block between this node and its peers."""

    def play(self, crew: CrewRound, blocks: Blocks, times: SlotTimes) -> None:
        """Raises ConnectionAbortedError, zmq.Again or NewOrders if the round is given up."""
