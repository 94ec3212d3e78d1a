"""What crosses each hop of the loop in one slot. A frame is a table with a record for each plant.

Every field is a float, as it is on the wire.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wncs.protocol.kernels.records import InputVector, Records, StateVector, kernel, record_dtype
from wncs.protocol.settings import PlantSettings

# The hops in the order of the loop. Hop i ends at the role ROLES[i].
SENSE, SEND, RECEIVE, ACT = range(4)
HOP_KINDS = ("sense", "send", "receive", "act")


class Sample:
    """From the plant to the controller."""

    live: float  # 1, or 0 once the plant has tripped
    x: StateVector  # or y, if it is the outputs that are sensed


class Sent:
    """From the controller to the channel."""

    is_sent: float  # 1, or 0 for an empty slot
    v: InputVector  # in √W
    v_quadrature: float
    # The exact value that a word of the ideal quantiser stands for. On a shared medium, which
    # carries no words, it is the grant: the number of the plant's slot, from 1.
    command: float


class Received:
    """From the channel to the actuator."""

    timestamp: float  # the tick at which the symbol was sent, or EMPTY
    r: InputVector  # in √W
    r_quadrature: float
    command: float  # on a shared medium, the grant that arrived, or 0
    late_timestamp: float  # of a late symbol that arrived together with this one, or EMPTY


class Action:
    """From the actuator to the plant."""

    u: InputVector
    status: float


@kernel
def send_nothing(sent: Sent) -> None:
    """Make the slot an empty one for this plant."""
    sent.is_sent = sent.v_quadrature = sent.command = 0.0
    for i in range(len(sent.v)):
        sent.v[i] = 0.0


class Widths(NamedTuple):
    """How many values one plant has in the vectors of its frames."""

    sensed: int
    inputs: int

    @classmethod
    def of(cls, plant: PlantSettings) -> Widths:
        return cls(plant.sensed, plant.inputs)

    def of_hop(self, hop: int) -> int:
        return self.sensed if hop == SENSE else self.inputs

    def on_wire(self, hop: int) -> int:
        """How many floats the plant has in a hop's message. A vector's unused room is not sent."""
        return len(_LAYOUTS[hop].__annotations__) - 1 + self.of_hop(hop)


_LAYOUTS = (Sample, Sent, Received, Action)


class Frames:
    """The four frames of the plants in one process."""

    def __init__(self, widths: Sequence[Widths], capacity: int) -> None:
        self.widths, self.capacity = widths, capacity
        count = len(widths)
        self._dtypes = [record_dtype(layout, capacity) for layout in _LAYOUTS]
        self._starts = np.cumsum([0, *(dtype.itemsize // 8 for dtype in self._dtypes)]) * count
        self.values = np.zeros(self._starts[-1])  # all four, end to end
        parts = np.split(self.values, self._starts[1:-1])
        self.samples = Records(Sample, count, capacity, parts[SENSE])
        self.sent = Records(Sent, count, capacity, parts[SEND])
        self.received = Records(Received, count, capacity, parts[RECEIVE])
        self.actions = Records(Action, count, capacity, parts[ACT])

    def places(self, hop: int, rows: range) -> NDArray[np.int64]:
        """Where in `values` these plants' part of a hop's message lies."""
        dtype, places = self._dtypes[hop], list[int]()
        shapes = [dtype[name].shape for name in dtype.names or ()]
        for row in rows:
            at, width = self._starts[hop] + row * dtype.itemsize // 8, self.widths[row].of_hop(hop)
            for shape in shapes:
                places += range(at, at + (width if shape else 1))
                at += shape[0] if shape else 1
        return np.array(places, np.int64)
