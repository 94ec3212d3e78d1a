"""The bodies of the messages between a node and the coordinator. docs/wire.md explains them.

An actuator node may be of an earlier release. So no field is renamed on the wire. Release 1.0.0
also refuses a `Welcome` with a field that it does not know, so a new one needs a default, at which
it is not sent.
"""

from __future__ import annotations

from typing import NamedTuple

from msgspec import Struct, field

from wncs.actuator.role import ActuatorReport
from wncs.emulator.node.shm_layout import SharedMemoryLayout
from wncs.emulator.results.collector import Results
from wncs.emulator.results.reports import ProcessReports
from wncs.emulator.runtime.roles import RoleSettings
from wncs.emulator.timing.stopwatch import RoundTimes
from wncs.protocol.settings import FaultSettings
from wncs.protocol.wire import PLANT


class Hello(Struct):
    """A node asks to join, for a role and optionally for one plant's group."""

    version: int
    role: str
    plant: str | None = None
    run: str | None = None  # which it took part in before it was cut off
    release: str | None = None
    host: str | None = None
    pid: int | None = None
    network: str | None = None
    clock: str | None = None
    plugins: bool | None = False
    features: list[str] | None = None  # the optional features that an actuator supports

    @property
    def is_external_plant(self) -> bool:
        """A plant node of ours names its release."""
        return self.role == PLANT and self.release is None


class Refusal(Struct):
    """The answer to a `Hello` that is turned down."""

    reason: str
    text: str


class Welcome(Struct, omit_defaults=True):
    """The answer to a `Hello` that is accepted: all that the node needs to build its roles."""

    run: str
    title: str
    group: int
    group_size: int
    plants: int
    resets: bool
    settings: RoleSettings
    block_slots: int
    timeout_s: float
    link_key: tuple[bytes, bytes] | None  # one CURVE pair for all the direct links of a run
    cores: tuple[int, ...]
    priority: bool
    shared_memory: SharedMemoryLayout | None


class PlantWelcome(Struct):
    """The `Welcome` of a user's own plant."""

    run: str
    timeout_s: float
    sensed: int
    inputs: int
    sample_time_s: float


class PlantRound(Struct):
    """The round of a user's own plant. `symbols` counts its own samples."""

    round: int
    symbols: int
    resets: bool


class ForExternalPlant(Struct, omit_defaults=True):
    """A plant node's message for an external plant: a round, an action, or if neither, a trip."""

    plant: int
    round: PlantRound | None = None
    action: bytes | None = None


class Ready(Struct):
    """A node has built its roles, and waits for a command."""

    endpoint: str | None = None  # at which peers may reach the node directly
    refusals: list[str] = []  # the cores or priority that the system refused


class HeartbeatCounters(NamedTuple):
    """The counters of `Heartbeat`, as they are sent."""

    activity: int
    progress: int
    symbol: int
    dropped: int


class RoundCommand(Struct, omit_defaults=True):
    """Play `count` rounds, of which the first begins at the message's tick."""

    round: int
    count: int
    symbols: int
    is_calibration: bool = field(name="rehearsal")
    period_ns: float  # the wall time of a tick, or 0 if the run is not paced
    block_slots: int = field(name="batch_slots")
    online: tuple[int, ...]
    lost_plants: tuple[int, ...] = ()
    # These are None if they have not changed.
    links: list[tuple[str, int, str]] | None = None  # each peer's role, group and endpoint
    faults: tuple[FaultSettings, ...] | None = None


class Rest(Struct):
    """The node's group is offline from this round on."""

    round: int


class ActuatorNodeReport(ActuatorReport):
    """What a node with only actuators sends in place of `Results`."""

    round_times: RoundTimes | None = field(name="timing", default=None)
    dropped: int = 0
    round: int | None = None  # by default, that of the command

    def as_results(self, commanded_round: int) -> Results:
        number = commanded_round if self.round is None else self.round
        reports = ProcessReports(actuator=self)
        return Results(number, {}, [], None, reports, self.round_times, self.dropped)


class Failure(Struct):
    """A node cannot go on, which fails the run with this text."""

    text: str
    round: int | None = None  # if the rounds before it are sound
    is_loss: bool = False  # only the node is lost, as if its own process had died


class Ending(Struct):
    """The run is over, with the status that its summary has."""

    status: str
    error: str | None = None
