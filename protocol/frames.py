"""What crosses each hop of the loop in one slot. A frame is a table with a record for each plant.

Every field is a float, as it is on the wire.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from wncs.protocol.kernels import StateVector, Table, kernel
from wncs.protocol.settings import MAX_STATES

# The hops in the order of the loop. Hop i ends at the role ROLES[i].
SENSE, SEND, RECEIVE, ACT = range(4)
HOP_KINDS = ("sense", "send", "receive", "act")


class Sample:
    """From the plant to the controller."""

    live: float  # 1, or 0 once the plant has tripped
    x: StateVector


class Sent:
    """From the controller to the channel."""

    is_sent: float  # 1, or 0 for an empty slot
    v: float  # in √W
    v_quadrature: float
    command: float  # the exact value that a word of the ideal quantiser stands for


class Received:
    """From the channel to the actuator."""

    timestamp: float  # the tick at which the symbol was sent, or EMPTY
    r: float  # in √W
    r_quadrature: float
    command: float
    late_timestamp: float  # of a late symbol that arrived together with this one, or EMPTY


class Action:
    """From the actuator to the plant."""

    u: float
    status: float


@kernel
def send_nothing(frame: Sequence[Sent]) -> None:
    """Make the slot an empty one for every plant."""
    for row in range(len(frame)):
        sent = frame[row]
        sent.is_sent = sent.v = sent.v_quadrature = sent.command = 0.0


def capacity_for(states: Sequence[int]) -> int:
    """Only two capacities are used, since each needs compiled code of its own."""
    return 1 if max(states) == 1 else MAX_STATES


class Frames:
    """The four frames of the plants in one process, which have these numbers of states."""

    def __init__(self, states: Sequence[int]) -> None:
        self.states, self.capacity = states, capacity_for(states)
        count = len(states)
        self._widths = [values_on_wire(hop, self.capacity) for hop in range(len(HOP_KINDS))]
        self._starts = np.cumsum([0, *self._widths]) * count
        self.values = np.zeros(self._starts[-1])  # all four, end to end
        parts = np.split(self.values, self._starts[1:-1])
        self.samples = Table(Sample, count, self.capacity, parts[SENSE])
        self.sent = Table(Sent, count, memory=parts[SEND])
        self.received = Table(Received, count, memory=parts[RECEIVE])
        self.actions = Table(Action, count, memory=parts[ACT])

    def places(self, hop: int, rows: range) -> NDArray[np.int64]:
        """Where in `values` these plants' part of a hop's message lies."""
        start, width = self._starts[hop], self._widths[hop]
        sizes = [values_on_wire(hop, self.states[row]) for row in rows]
        places = [
            start + row * width + j for row, n in zip(rows, sizes, strict=True) for j in range(n)
        ]
        return np.array(places, np.int64)


def values_on_wire(hop: int, n_states: int) -> int:
    """How many floats one plant has in a hop's message. A sample's unused room is not sent."""
    if hop == SENSE:
        return 1 + n_states
    return len({SEND: Sent, RECEIVE: Received, ACT: Action}[hop].__annotations__)
