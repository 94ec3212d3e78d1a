"""The table of a slot's hops, from which every transport learns who sends what to whom."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wncs.protocol.frames import Action, Received, Sample, Sent
from wncs.protocol.kernels.records import Records, record_dtype
from wncs.protocol.settings import PlantSettings
from wncs.protocol.wire import ACTUATOR, CHANNEL, CONTROLLER, HUB_ROLES, PLANT, Address


class Widths(NamedTuple):
    """How many values one plant has in the vectors of its frames."""

    sensed: int
    inputs: int

    @classmethod
    def of(cls, plant: PlantSettings) -> Widths:
        return cls(plant.sensed, plant.inputs)


class Hop(NamedTuple):
    """The way of one frame from a role to another."""

    kind: str  # of its messages
    sender: str
    receiver: str
    record: type
    fields: tuple[str, ...]  # those that go on the wire, in order; one of them is a vector
    width: str  # which of the `Widths` that vector has

    @property
    def is_between_hubs(self) -> bool:
        """Whether one message holds all plants, rather than one group's."""
        return self.sender in HUB_ROLES and self.receiver in HUB_ROLES

    def floats_on_wire(self, widths: Widths) -> int:
        """Those of one plant. A vector's unused room is not sent."""
        return len(self.fields) - 1 + int(getattr(widths, self.width))


def hops_of(shares_slots: bool) -> tuple[Hop, ...]:
    """A run's hops, in the order of the loop. Shared slots carry no coded words."""
    extra = "slot" if shares_slots else "command"
    sent = ("is_sent", "v", "v_quadrature", extra)
    received = ("timestamp", "r", "r_quadrature", extra, "late_timestamp")
    return (
        Hop("sense", PLANT, CONTROLLER, Sample, ("live", "x"), "sensed"),
        Hop("send", CONTROLLER, CHANNEL, Sent, sent, "inputs"),
        Hop("receive", CHANNEL, ACTUATOR, Received, received, "inputs"),
        Hop("act", ACTUATOR, PLANT, Action, ("u", "status"), "inputs"),
    )


HOPS = hops_of(shares_slots=False)
SENSE, SEND, RECEIVE, ACT = range(len(HOPS))

# A handshake's messages take the hops' ways, and its pilots and answers go back along the radio.
_WAYS = [(hop.sender, hop.receiver) for hop in HOPS] + [(ACTUATOR, CHANNEL), (CHANNEL, CONTROLLER)]


def hop_into(role: str) -> int:
    """The number of the hop whose frame a role acts on."""
    return [hop.receiver for hop in HOPS].index(role)


def receivers_of(roles: Collection[str], group: int, n_groups: int) -> list[Address]:
    """The roles in other processes to which a process with these roles sends."""
    addresses: list[Address] = []
    for sender, receiver in _WAYS:
        if sender in roles and receiver not in roles:
            groups = range(n_groups) if sender in HUB_ROLES else [group]
            addresses += [(receiver, each) for each in ([0] if receiver in HUB_ROLES else groups)]
    return addresses


class Frames:
    """The frame of each hop, for the plants in one process."""

    def __init__(self, hops: Sequence[Hop], widths: Sequence[Widths], capacity: int) -> None:
        self.hops, self.widths = hops, widths
        count = len(widths)
        self._dtypes = [record_dtype(hop.record, capacity) for hop in hops]
        self._starts = np.cumsum([0, *(dtype.itemsize // 8 for dtype in self._dtypes)]) * count
        self.values = np.zeros(self._starts[-1])  # all frames, end to end
        parts = np.split(self.values, self._starts[1:-1])
        self.samples = Records(Sample, count, capacity, parts[SENSE])
        self.sent = Records(Sent, count, capacity, parts[SEND])
        self.received = Records(Received, count, capacity, parts[RECEIVE])
        self.actions = Records(Action, count, capacity, parts[ACT])

    def places(self, number: int, rows: range) -> NDArray[np.int64]:
        """Where in `values` these plants' part of a hop's message lies."""
        hop, dtype, places = self.hops[number], self._dtypes[number], list[int]()
        assert dtype.fields
        fields = [(dtype.fields[name][1] // 8, bool(dtype[name].shape)) for name in hop.fields]
        for row in rows:
            start = self._starts[number] + row * dtype.itemsize // 8
            width = getattr(self.widths[row], hop.width)
            for offset, is_vector in fields:
                places += range(start + offset, start + offset + (width if is_vector else 1))
        return np.array(places, np.int64)
