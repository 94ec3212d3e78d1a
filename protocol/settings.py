"""A scenario as nodes get it: checked, in SI units, and free of heavy imports."""

from __future__ import annotations

import functools
import math
import operator
from dataclasses import dataclass, field, replace
from enum import IntEnum, StrEnum
from typing import TypeVar, cast

from wncs.protocol.choices import (
    LAW_FEATURES,
    BetweenRounds,
    Design,
    FadingModel,
    Feature,
    HeaderLink,
    Knowledge,
    LateSymbols,
    Precoding,
    Quantiser,
    Scheduler,
    SelfControl,
    Sense,
)

MAX_STATES = 16  # of a plant or a linear controller, and also the most outputs
MAX_INPUTS = 8
MAX_MEMORY = 256  # floats: a control function's memory, or the actions within a dead time
UNLIMITED = 1e30  # an input limit of this size stands for infinity, which JSON cannot hold
LAG_TYPE, LOST_LAG = "<i2", -1

Row = tuple[float, ...]
"""A vector, or a matrix that is flattened row by row."""

Spans = tuple[tuple[int, int], ...]
"""Sorted, disjoint, inclusive ranges of rounds, attempts or symbols."""


Default = TypeVar("Default")


def added(default: Default) -> Default:
    """A setting that the first release lacks. At its default it changes no sweep's identity."""
    return field(default=default, metadata={"is_added": True})


class Mode(IntEnum):
    """How a plant is controlled for a round. The values are those of the header."""

    SELF_CONTROL = 0
    ANALOG = 1
    BCH7_16QAM = 2
    BCH7_256QAM = 3
    BCH15_16QAM = 4
    BCH15_256QAM = 5


class WithChoices:
    """Settings whose choices may be given as words, as they are in a scenario or a message."""

    def __post_init__(self) -> None:
        for name, choices in _choices_of(cast(type, type(self))):
            if not isinstance(word := getattr(self, name), choices):
                object.__setattr__(self, name, choices(word))


@functools.cache
def _choices_of(settings: type) -> list[tuple[str, type[StrEnum]]]:
    return [(name, type(own)) for name, own in vars(settings).items() if isinstance(own, StrEnum)]


@dataclass(frozen=True)
class Plugin:
    """A user's function: either the text of its file, or the function pickled."""

    name: str
    path: str = ""
    source: str = ""
    pickled: bytes = b""


ParameterValue = bool | int | float | str


@dataclass(frozen=True)
class Fmu:
    """A co-simulation FMU that stands for a plant, and the variables by which it is wired."""

    path: str
    digest: str  # of the archive
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    parameters: tuple[tuple[str, tuple[ParameterValue, ...]], ...]  # an array has several values
    step_s: float
    archive: bytes = field(default=b"", repr=False, compare=False)  # a node is sent each one once
    failure_trips: bool = False  # whether a failed step trips the plant, rather than end the run
    timeout_s: float = 27.0  # a call that takes longer has hung


@dataclass(frozen=True)
class Setpoint:
    """What a plant should do from one of its own samples on, counted from its start."""

    sample: int
    reference: Row
    state: Row  # the cost is measured from it, and a designed controller steers to it
    input: Row  # the u that holds that state, less the operating input


@dataclass(frozen=True)
class LinearControl:
    """A user's gain, PID or linear system: u = c·s + d·e, and then s ← a·s + b·e.

    e is what is sensed followed by the reference, less `rest`. u is measured from the operating
    input. The first `integrators` of the states s belong to the inputs of the same number, and
    stand still while they would drive that input further into its limit.
    """

    states: int
    a: Row
    b: Row
    c: Row
    d: Row
    rest: Row
    integrators: int = 0


@dataclass(frozen=True)
class Response:
    """Means over a simulation of a user's loop, on a link that adds `noise` to each input."""

    noise: Row  # variances
    mean_squares: Row  # of each input as it is sent: limited, and less the operating input
    cost: float
    always_trips: bool = False


@dataclass(frozen=True)
class PlantSettings(WithChoices):
    """x(t+1) = a·x + b·u + w, with Cov(w) = covariance and cost xᵀ·q·x + uᵀ·r·u.

    Matrices are those of one of the plant's own samples, and describe x and u as measured from
    the operating point. In the cost, x is measured from the setpoint's state instead. With
    `dynamics`, a and b are the linear model that the design uses.
    """

    name: str
    index: int
    a: Row = (1.5,)
    b: Row = (1.0,)
    q: Row = (1.0,)
    r: float | Row = 0.0  # a matrix if there are several inputs
    covariance: Row = (0.1,)
    initial_state: Row = (0.0,)
    power_gain: float = 1e-4
    self_control: SelfControl = SelfControl.ZERO
    trip_limit: float | Row = 1e6  # for all states, or for each
    k: Row | None = None
    g: float | Row | None = None  # a matrix if there are several inputs
    quantiser_range: float | None = None
    dynamics: Plugin | None = None
    law: Plugin | None = None

    inputs: int = added(1)
    c: Row = added(())  # y = c·x + n; empty if the plant has no outputs
    measurement_covariance: Row = added(())  # of n; empty if there is none
    sense: Sense = added(Sense.STATE)
    sample_slots: int = added(1)  # from one of its samples to the next
    dead_samples: int = added(0)  # b acts on u(t − dead_samples)
    b_later: Row = added(())  # acts on the u before that, if the dead time ends within a sample
    predictor: bool = added(True)
    input_low: Row = added(())  # with `input_high`, in the plant's own units; empty for no limit
    input_high: Row = added(())
    operating_state: Row = added(())  # empty for zeros
    operating_input: Row = added(())
    setpoints: tuple[Setpoint, ...] = added(())  # in order, from sample 0; empty for no reference
    late_symbols: LateSymbols = added(LateSymbols.DISCARD)
    linear_control: LinearControl | None = added(None)
    control_function: Plugin | None = added(None)
    memory_size: int = added(0)  # of the control function
    external: bool = added(False)  # a process of the user's own is the plant
    fmu: Fmu | None = added(None)
    has_model: bool = added(True)  # if not, a and b only give the sizes of an opaque plant
    qy: Row = added(())  # of an opaque plant that sends outputs, to which `trip_limit` then refers
    # These two come from a simulation, which is played once before a run or a design.
    transient: Response | None = added(None)  # of a linear control, with no noise of any kind
    calibration: tuple[Response, ...] = added(())  # of a control function, by rising noise from 0

    @property
    def states(self) -> int:
        return len(self.b) // self.inputs

    @property
    def outputs(self) -> int:
        return len(self.c) // self.states

    @property
    def sensed(self) -> int:
        """How many values the controller is told in each sample."""
        return self.outputs if self.sense == Sense.OUTPUT else self.states

    @property
    def is_opaque(self) -> bool:
        """True if something else is the plant, and a and b are at most a model to design for."""
        return self.external or self.fmu is not None

    @property
    def as_modelled(self) -> PlantSettings:
        """The plant that an opaque one's model describes."""
        trip_limit = PlantSettings.trip_limit if self.qy else self.trip_limit
        return replace(self, external=False, fmu=None, qy=(), trip_limit=trip_limit)

    @property
    def as_recorded(self) -> PlantSettings:
        """An opaque plant's state is what it sends, and has no disturbance of ours."""
        if not self.is_opaque:
            return self
        n = self.sensed
        quiet = replace(self, covariance=(0.0,) * (n * n), dynamics=None)
        if self.sense == Sense.STATE:
            return quiet
        identity = tuple(float(i == j) for i in range(n) for j in range(n))
        return replace(
            quiet,
            a=identity,
            b=(0.0,) * (n * self.inputs),
            c=identity,
            q=self.qy,
            initial_state=self.outputs_at(self.initial_state),
            operating_state=self.operating_state and self.outputs_at(self.operating_state),
            setpoints=tuple(replace(each, state=each.reference) for each in self.setpoints),
        )

    @property
    def recorded_states(self) -> int:
        """How many columns the plant has in the trace of x."""
        return self.sensed if self.is_opaque else self.states

    @property
    def has_own_control(self) -> bool:
        return bool(self.linear_control or self.control_function)

    @property
    def has_dead_time(self) -> bool:
        return bool(self.dead_samples or self.b_later)

    @property
    def features(self) -> frozenset[Feature]:
        """All that it has beyond x(t+1) = a·x + u + w, with v = K·x in every slot."""
        has = (
            (Feature.INPUTS, self.inputs > 1),
            (Feature.CONTROL, self.has_own_control),
            (Feature.SENSED_OUTPUTS, self.sense == Sense.OUTPUT),
            (Feature.DEAD_TIME, self.has_dead_time),
            (Feature.REFERENCE, self.setpoints),
            (Feature.OPERATING_POINT, self.operating_state or self.operating_input),
            (Feature.STATE_SPACE, (self.b, self.q, self.r) != ((1.0,), (1.0,), 0.0)),
            (Feature.OUTPUTS, self.c),
            (Feature.INPUT_LIMIT, self.input_low),
            (Feature.SAMPLE_TIME, self.sample_slots > 1),
            (Feature.LATE_SYMBOLS, self.late_symbols == LateSymbols.APPLY),
        )
        return frozenset(feature for feature, is_used in has if is_used)

    @property
    def room_needed(self) -> int:
        """The length of the longest vector that it or its controller keeps."""
        own = self.linear_control.states if self.linear_control else self.memory_size
        modelled = self.states + self.inputs * bool(self.b_later)
        return max(modelled, self.inputs, self.outputs, own, 1 + self.dead_samples)

    @property
    def is_scalar(self) -> bool:
        """True for the paper's plant: one state, b = 1, the cost x², and the law v = K·x."""
        return self.features.isdisjoint((*LAW_FEATURES, Feature.STATE_SPACE))

    @property
    def input_range(self) -> tuple[Row, Row]:
        """The lowest and the highest u, measured from the operating input."""
        rest = self.operating_input or (0.0,) * self.inputs
        low = [u if u > -UNLIMITED else -math.inf for u in self.input_low]
        high = [u if u < UNLIMITED else math.inf for u in self.input_high]
        if not low:
            return (-math.inf,) * self.inputs, (math.inf,) * self.inputs
        return tuple(map(operator.sub, low, rest)), tuple(map(operator.sub, high, rest))

    @property
    def plugins(self) -> list[Plugin]:
        return [each for each in (self.dynamics, self.law, self.control_function) if each]

    @property
    def course(self) -> tuple[Setpoint, ...]:
        """The setpoints. A plant with no reference has one, which is its operating point."""
        if self.setpoints:
            return self.setpoints
        state = self.operating_state or (0.0,) * self.states
        return (Setpoint(0, self.outputs_at(state) or state, state, (0.0,) * self.inputs),)

    def setpoint_at(self, time: int) -> Setpoint:
        """The one that is in force so many slots after the plant's start."""
        return [each for each in self.course if each.sample * self.sample_slots <= time][-1]

    def outputs_at(self, state: Row) -> Row:
        """c·x."""
        n = self.states
        return tuple(
            math.fsum(map(operator.mul, self.c[i * n : (i + 1) * n], state))
            for i in range(self.outputs)
        )


@dataclass(frozen=True)
class RunSettings(WithChoices):
    """The [run] table. `symbols` is the number of slots in each round's payload."""

    seed: int = 1
    rounds: int = 20
    symbols: int = 500
    symbol_time_s: float = 4e-6
    between_rounds: BetweenRounds = BetweenRounds.RESET
    trace: bool = True
    sample_symbols: int = added(1)  # from one payload slot to the next
    loses_late_slots: bool = added(False)
    lost_slots: Spans = added(())  # nothing is sent in these; they count through all payloads

    @property
    def sample_time_s(self) -> float:
        """The length of a tick: emulated time counts samples."""
        return self.sample_symbols * self.symbol_time_s

    def samples_in_a_round(self, plant: PlantSettings) -> int:
        """The most of its own samples that a plant has in one payload."""
        return -(-self.symbols // plant.sample_slots)

    def samples_from_start(self, plant: PlantSettings) -> int:
        """How many of its own samples a plant runs on from its initial state, if it never trips."""
        rounds = 1 if self.between_rounds == BetweenRounds.RESET else self.rounds
        return -(-rounds * self.symbols // plant.sample_slots)

    def ticks_for(self, airtime_symbols: int) -> int:
        """How many samples a handshake costs. One that fits between two samples costs none."""
        return airtime_symbols // self.sample_symbols


@dataclass(frozen=True)
class ControllerSettings(WithChoices):
    """The [controller] table. `power_w` is the mean power that all plants share."""

    power_w: float = 0.1
    design: Design = Design.OPTIMAL
    g: float | None = None
    k: float | None = None
    coded_mode: int = Mode.BCH7_16QAM.value
    quantiser: Quantiser = Quantiser.IDEAL
    margin: float = 1.0  # a power ratio
    peak_power_w: float | None = None
    selection: Plugin | None = None
    selects_by_urgency: bool = added(False)
    slots: int = added(0)  # the plants that are sent a value in one symbol; 0 for all
    scheduler: Scheduler = added(Scheduler.ROUND_ROBIN)
    scheduler_function: Plugin | None = added(None)
    grant_loss: float = added(0.0)
    antennas: int = added(1)
    precoding: Precoding = added(Precoding.MRT)

    @property
    def has_table(self) -> bool:
        """Whether the header tells each actuator which slots are its own."""
        return bool(self.slots) and self.scheduler == Scheduler.ROUND_ROBIN

    @property
    def has_grants(self) -> bool:
        """Whether each slot's plant is named in every symbol."""
        return bool(self.slots) and self.scheduler != Scheduler.ROUND_ROBIN

    @property
    def mixes_plants(self) -> bool:
        """Whether the antennas send all plants' values on one channel."""
        return self.precoding != Precoding.MRT

    @property
    def uses_precoders(self) -> bool:
        """Whether the controller learns each channel's phase, and weights its antennas by it."""
        return self.antennas > 1 or self.mixes_plants

    @property
    def shares_medium(self) -> bool:
        """Whether an actuator hears values that are meant for other plants."""
        return bool(self.slots) or self.mixes_plants


@dataclass(frozen=True)
class ChannelSettings(WithChoices):
    """The [channel] table. `noise_w` is the variance of z at each receiver."""

    fading: FadingModel = FadingModel.STATIC
    noise_w: float = 1e-7
    k_factor: float = 0.0  # a power ratio
    doppler_hz: float | None = None
    antennas: int = 1
    pilots: int = 0  # 0: both ends know the coefficient exactly
    knowledge: Knowledge = Knowledge.SIGN
    sign_error: float = 0.0
    trace: bytes = b""  # power gains, little-endian float64, a row a round and a column a plant


@dataclass(frozen=True)
class HeaderSettings(WithChoices):
    """The [header] table."""

    link: HeaderLink = HeaderLink.RADIO
    retries: int = 3
    max_repetition: int = 64
    repetition: int | None = None  # None: the controller picks
    key: bytes = b""


@dataclass(frozen=True)
class FaultSettings:
    """One fault. A selector of None means all."""

    name: str
    kind: str
    targets: tuple[str, ...]
    plants: tuple[int, ...] | None = None
    rounds: Spans | None = None
    attempts: Spans | None = None
    symbols: Spans | None = None
    probability: float = 1.0
    burst: float | None = None  # the mean length of a Gilbert-Elliott burst
    delay_symbols: int = 1
    jitter_symbols: int = 0
    power_w: float = 1e-3  # of a jammer, at the receiver
    depth: float = 1e4  # of a fade, as a power ratio
    bits: int = 1  # flipped in a corrupted header
    value: float | None = None
    node: str | None = None

    at_tick: int | None = added(None)  # where its window opens; by default with its first round
    duration_ticks: int | None = added(None)
    count: int | None = added(None)  # the most firings for each plant
    # Measured delays in slots, as LAG_TYPE. `delay_symbols` and `jitter_symbols` then bound them.
    lags: bytes = added(b"")

    @property
    def has_window(self) -> bool:
        return self.at_tick is not None or self.duration_ticks is not None


@dataclass(frozen=True)
class Settings:
    """Everything that decides a run's trace."""

    plants: tuple[PlantSettings, ...]
    run: RunSettings = RunSettings()
    controller: ControllerSettings = ControllerSettings()
    channel: ChannelSettings = ChannelSettings()
    header: HeaderSettings = HeaderSettings()
    faults: tuple[FaultSettings, ...] = ()

    @property
    def has_plugins(self) -> bool:
        own = self.controller.selection or self.controller.scheduler_function
        return bool(own) or any(plant.plugins for plant in self.plants)

    @property
    def uses_quadrature(self) -> bool:
        return self.controller.design in (Design.CODED, Design.ADAPTIVE)


def covers(spans: Spans | None, index: int) -> bool:
    """Whether an index lies in any of the spans. None covers every index."""
    return spans is None or any(first <= index <= last for first, last in spans)
