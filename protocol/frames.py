"""What crosses a hop of the loop in one slot. A frame is a table with a record for each plant.

Every field is a float, as it is on the wire.
"""

from __future__ import annotations

from wncs.protocol.kernels.records import InputVector, StateVector, kernel


class Sample:
    """What a plant's sensor puts out."""

    live: float  # 1, or 0 once the plant has tripped
    x: StateVector  # or y, if it is the outputs that are sensed


class Sent:
    """What goes into a radio link."""

    is_sent: float  # 1, or 0 for an empty slot
    v: InputVector  # in √W
    v_quadrature: float
    command: float  # the exact value that a word of the ideal quantiser stands for
    slot: float  # its place on a shared medium, from 1


class Received:
    """What comes out of a radio link."""

    timestamp: float  # the tick at which the symbol was sent, or EMPTY
    r: InputVector  # in √W
    r_quadrature: float
    command: float
    late_timestamp: float  # of a late symbol that arrived together with this one, or EMPTY
    slot: float  # the place on a shared medium that a grant has named, or 0


class Action:
    """What an actuator gives its plant."""

    u: InputVector
    status: float


@kernel
def send_nothing(sent: Sent) -> None:
    """Make the slot an empty one for this plant."""
    sent.is_sent = sent.v_quadrature = sent.command = sent.slot = 0.0
    for i in range(len(sent.v)):
        sent.v[i] = 0.0
