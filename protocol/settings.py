"""A scenario as nodes get it: checked, in SI units, and free of heavy imports."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntEnum, StrEnum
from typing import TypeVar

from wncs.protocol.choices import (
    BetweenRounds,
    Design,
    FadingModel,
    HeaderLink,
    Knowledge,
    Quantiser,
    SelfControl,
)

MAX_STATES = 16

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
        for name, default in vars(type(self)).items():
            if isinstance(default, StrEnum):
                object.__setattr__(self, name, type(default)(getattr(self, name)))


@dataclass(frozen=True)
class Plugin:
    """A user's function: either the text of its file, or the function pickled."""

    name: str
    path: str = ""
    source: str = ""
    pickled: bytes = b""


@dataclass(frozen=True)
class PlantSettings(WithChoices):
    """x(t+1) = a·x + b·u + w, with Cov(w) = covariance and cost xᵀ·q·x + r·u².

    Matrices are discrete-time and flattened row by row. With `dynamics`, a and b are the
    linear model that the design uses.
    """

    name: str
    index: int
    a: tuple[float, ...] = (1.5,)
    b: tuple[float, ...] = (1.0,)
    q: tuple[float, ...] = (1.0,)
    r: float = 0.0
    covariance: tuple[float, ...] = (0.1,)
    initial_state: tuple[float, ...] = (0.0,)
    power_gain: float = 1e-4
    self_control: SelfControl = SelfControl.ZERO
    trip_limit: float = 1e6
    k: tuple[float, ...] | None = None
    g: float | None = None
    quantiser_range: float | None = None
    dynamics: Plugin | None = None
    law: Plugin | None = None

    @property
    def states(self) -> int:
        return len(self.b)

    @property
    def is_scalar(self) -> bool:
        """True for the paper's plant: one state, b = 1 and cost x²."""
        return self.b == (1.0,) and self.q == (1.0,) and self.r == 0.0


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
        return bool(self.controller.selection) or any(p.dynamics or p.law for p in self.plants)

    @property
    def uses_quadrature(self) -> bool:
        return self.controller.design in (Design.CODED, Design.ADAPTIVE)


def covers(spans: Spans | None, index: int) -> bool:
    """Whether an index lies in any of the spans. None covers every index."""
    return spans is None or any(first <= index <= last for first, last in spans)
