"""What happens in a handshake, as the roles report it. `plant` is an index in the scenario."""

from __future__ import annotations

from msgspec import Struct

from wncs.protocol.radio.header import Rejection
from wncs.protocol.wire import Finite

Gain = Finite | tuple[Finite, ...]
"""G: a number, or for several inputs a matrix row by row."""


class _InAttempt(Struct, tag_field="event", gc=False):
    plant: int
    attempt: int


class HeaderSent(_InAttempt, tag="header_sent"):
    """The controller put a header on the air."""

    header_mode: int
    g: float | tuple[float, ...] | None  # as the header carries it, if it does
    repetition: int
    bits: int
    power_w: float


class HeaderAccepted(_InAttempt, tag="header_accepted"):
    """A header passed every check."""

    header_round: int
    header_mode: int
    g: Gain  # the receiver's G after it


class HeaderRejected(_InAttempt, tag="header_rejected"):
    """A header failed a check."""

    reason: Rejection


class AckReceived(_InAttempt, tag="ack_received"):
    """The controller heard an ACK."""


class NackReceived(_InAttempt, tag="nack_received"):
    """The controller heard a NACK."""


class AckTimeout(_InAttempt, tag="ack_timeout"):
    """The controller heard no answer."""


class FaultFired(Struct, tag_field="event", tag="fault", gc=False):
    """A fault struck a pilot, which belongs to no attempt, or a header or an ACK."""

    plant: int
    attempt: int | None
    fault: str
    kind: str
    target: str


SenderEvent = HeaderSent | AckReceived | NackReceived | AckTimeout
ReceiverEvent = HeaderAccepted | HeaderRejected
