"""A run's events, as docs/results.md lists them. The order of the fields is that of the JSON.

A field has a default where a folder may lack it. Users get the events as plain dicts.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar, get_args

import msgspec
import numpy as np
from msgspec import UNSET, Struct, UnsetType
from numpy.typing import NDArray

from wncs.emulator.timing.host_facts import HostFacts

REMOTE, SELF_CONTROL, OFFLINE = "remote", "self-control", "offline"
"""A plant's mode in a round."""

CODING_FREE = "coding-free"

PlainEvent = dict[str, Any]
RecordedGain = float | Sequence[float] | None


class Event(Struct, tag_field="event", gc=False):
    pass


class FaultName(Struct):
    name: str
    kind: str


class ReferenceStep(Struct):
    slot: int  # of the plant's own time
    value: list[float]


class LoopFacts(Struct):
    sample_time_s: float
    reference: list[ReferenceStep] | None = None
    input_limit: list[list[float]] | None = None  # a low and a high end for each input


class RunStarted(Event, tag="run_started", kw_only=True, omit_defaults=True):
    format: int
    plants: list[str]
    states: list[int]
    between_rounds: str | None = None
    scheduler: str | None = None
    inputs: list[int] | None = None  # these three are in format 2 only
    outputs: list[int] | None = None
    loops: list[LoopFacts] | None = None
    version: str
    versions: dict[str, str | None] | None = None
    host: HostFacts | None = None
    engine: str
    seed: int
    rounds: int
    symbols: int
    symbol_time_s: float
    sample_time_s: float = 0.0
    faults: list[FaultName]
    signals: list[str]

    def __post_init__(self) -> None:
        # The first release sampled once a symbol.
        self.sample_time_s = self.sample_time_s or self.symbol_time_s


class RunEnded(Event, tag="run_ended"):
    status: str
    error: str | None


class Notice(Event, tag="notice"):
    text: str


class NodeEvent(Event, omit_defaults=True):
    role: str
    plants: list[str]
    round: int
    external: bool = False

    @property
    def node(self) -> tuple[str, str, bool]:
        """What is the same for a node that is lost and the one that takes its place."""
        return self.role, self.plants[0], self.external


class NodeJoined(NodeEvent, tag="node_joined", kw_only=True):
    host: str
    pid: int


class NodeLost(NodeEvent, tag="node_lost", kw_only=True):
    cause: str

    @property
    def text(self) -> str:
        return (
            f"the {self.role} node of {self.plants[0]} was lost in round {self.round}: {self.cause}"
        )


class FaultChanged(Event):
    fault: str
    kind: str
    round: int  # the first in which the change holds
    verb: ClassVar[str]


class FaultAdded(FaultChanged, tag="fault_added"):
    verb = "added"


class FaultLifted(FaultChanged, tag="fault_lifted"):
    verb = "lifted"


class RoundEvent(Event):
    """It counts only once its round has ended."""

    round: int


class RoundEnded(RoundEvent, tag="round"):
    tick: int  # of its first slot
    airtime_symbols: int | None = None
    digest: str = ""
    broken: str | UnsetType = UNSET
    payload_wall_s: float = 0.0
    handshake_wall_s: float | None = None
    gap_wall_s: float | None = None
    late_slots: int | None = None
    worst_lateness_us: float | None = None
    worst_loop_us: float | None = None
    slot_wall_ns: float | UnsetType = UNSET  # these two are in a paced run only
    late_in_a_row: list[int] | UnsetType = UNSET
    lost_slots: list[list[int]] | UnsetType = UNSET

    @property
    def lost_spans(self) -> list[tuple[int, int]]:
        return [] if self.lost_slots is UNSET else [(a, b) for a, b in self.lost_slots]


class PlantEvent(RoundEvent):
    plant: str


class AttemptEvent(PlantEvent):
    """A step of one attempt at a handshake."""

    attempt: int


class HeaderSent(AttemptEvent, tag="header_sent"):
    header_mode: int
    g: RecordedGain
    repetition: int
    bits: int
    power_w: float


class HeaderAccepted(AttemptEvent, tag="header_accepted"):
    header_round: int
    header_mode: int
    g: RecordedGain


class HeaderRejected(AttemptEvent, tag="header_rejected"):
    reason: str
    acked: bool | UnsetType = UNSET  # the channel saw the actuator send an ACK in this attempt


class Answer(AttemptEvent):
    """How an attempt ended for the controller."""


class AckReceived(Answer, tag="ack_received"):
    pass


class NackReceived(Answer, tag="nack_received"):
    pass


class AckTimeout(Answer, tag="ack_timeout"):
    pass


class FaultFired(PlantEvent, tag="fault", kw_only=True):
    """It has an attempt in the handshake, which is None for a pilot, and else a symbol."""

    attempt: int | UnsetType | None = UNSET
    fault: str
    kind: str
    target: str
    symbol: int | UnsetType = UNSET

    @property
    def symbols(self) -> list[int]:
        return [] if self.symbol is UNSET else [self.symbol]


class Firings(PlantEvent, tag="fault"):
    """One fault's firings on a plant's symbols, held together, since there may be millions."""

    fault: str
    kind: str
    target: str
    symbols: NDArray[np.int64]

    def at(self, symbol: int | UnsetType = UNSET) -> FaultFired:
        return FaultFired(
            self.round,
            self.plant,
            fault=self.fault,
            kind=self.kind,
            target=self.target,
            symbol=symbol,
        )


class Trip(PlantEvent, tag="trip"):
    symbol: int  # negative during the handshake
    state: int | None = None
    value: float | None = None
    limit: float | None = None


class PlantRound(PlantEvent, tag="plant_round"):
    mode: str
    scheme: str | None = None
    reason: str | None = None
    controller_mode: int = 0
    actuator_mode: int = 0
    gain: float | None = None
    allocated_power_w: float | None = 0.0
    k: Sequence[float | None] = ()
    g: RecordedGain = None
    actuator_g: RecordedGain = None
    predicted_cost: float | None = None
    heavy_tails: bool = False
    attempts: int = 0
    cost: float | None = None
    power_w: float | None = 0.0
    live_symbols: int = 0
    tripped: bool = False
    delivered: int = 0
    applied: int = 0
    saturated: int = 0
    served: int | None = None


class OfflineRound(PlantRound, tag="plant_round", omit_defaults=True):
    """It is written with only its mode and reason, and read as any `PlantRound`."""


class Compiling(Event, tag="compiling"):
    """This and the next three are shown to observers, and not recorded."""


class Calibrating(Event, tag="calibrating"):
    """A paced run has begun to time its loop with empty slots."""


class Recording(Event, tag="recording"):
    """The nodes have stopped after so many rounds, and the last of them are now recorded."""

    rounds: int


class Progress(Event, tag="progress"):
    round: int
    symbol: int


class Waiting(Event, tag="waiting"):
    missing: list[str]
    seconds_left: float
    address: str | None


Recorded = (
    RunStarted
    | RunEnded
    | Notice
    | NodeJoined
    | NodeLost
    | FaultAdded
    | FaultLifted
    | RoundEnded
    | HeaderSent
    | HeaderAccepted
    | HeaderRejected
    | AckReceived
    | NackReceived
    | AckTimeout
    | FaultFired
    | Trip
    | PlantRound
)


def kind_of(event_type: type[Struct]) -> str:
    return str(event_type.__struct_config__.tag)


KINDS: dict[str, type[Event]] = {kind_of(each): each for each in get_args(Recorded)}


def plain(record: Struct) -> dict[str, Any]:
    """An event or a summary as users get it."""
    as_dict: dict[str, Any] = msgspec.to_builtins(record, enc_hook=from_numpy)
    return as_dict


def from_numpy(scalar: Any) -> Any:
    return scalar.item()
