"""A run's summary, as docs/results.md lists it. The order of the fields is that of the JSON.

A field has a default where a folder may lack it. Users get the summary as a plain dict.
"""

from __future__ import annotations

import numpy as np
from msgspec import UNSET, Struct, UnsetType, field

from wncs.emulator.results.events import ReferenceStep
from wncs.emulator.support.limits import LARGE
from wncs.emulator.timing.host_facts import HostFacts
from wncs.protocol.choices import Scheduler
from wncs.protocol.streams import Floats

CONDITIONAL_INTERVAL = (
    "The ± is conditional on the channel gains that this run had. Other fades can give a cost far "
    "outside it, so compare several seeds."
)


class PlantSummary(Struct):
    name: str
    states: int
    sample_time_s: float = 0.0
    inputs: int = 1
    outputs: int = 0
    reference: list[ReferenceStep] | None = None
    input_limit: list[list[float]] | None = None
    cost: float | None = None
    cost_stderr: float | None = None
    predicted_cost: float | None = None
    cost_ratio: float | None = None
    cost_ratio_stderr: float | None = None
    predicted_cost_with_loss: float | None = None
    infinite_cost: bool = False
    heavy_tails: bool = False
    gain_varied: bool = False
    self_control_cost: float | None = None
    overall_cost: float | None = None
    power_w: float | None = None
    allocated_power_w: float | None = None
    applied_share: float | None = None
    saturated_share: float | None = None
    served_share: float | None = None
    remote_rounds: int = 0
    self_control_rounds: int = 0
    offline_rounds: int = 0
    trips: int = 0
    header_attempts: int = 0
    crc_failures: int = 0
    auth_failures: int = 0
    reason: str | None = None

    def input_bounds(self) -> Floats:
        """[input, low and high], with an infinity where there is no limit."""
        bounds = np.array(self.input_limit or [[-LARGE, LARGE]] * self.inputs, float)
        return np.where(abs(bounds) < LARGE, bounds, np.copysign(np.inf, bounds))


class FaultSummary(Struct):
    name: str
    kind: str
    fired: int = 0


INVARIANTS = "invariants"
"""The `condition` of the results that come of checking them."""


class ExpectationResult(Struct, kw_only=True):
    """That of `run.max_late_ratio` has only `passed` and `text`, and an invariant no `expect`."""

    expect: int | UnsetType = UNSET
    condition: str | UnsetType = UNSET
    passed: bool
    plant: str | UnsetType | None = UNSET
    wanted: int | float | str | UnsetType = UNSET
    measured: int | float | UnsetType | None = UNSET
    text: str


class Percentiles(Struct):
    median: float
    p99: float
    p999: float
    worst: float


class Timing(Struct):
    emulated_seconds: float = 0.0
    wall_seconds: float = 0.0
    wall_us_per_symbol: float | None = None
    on_time_ratio: float | None = None
    lost_slots: int = 0
    real_time_factor: float | None = None
    payload_real_time_factor: float | None = None
    # The events do not tell the rest, which the engine measures.
    pace: int | float | None = None
    placement: str | None = None
    recording_seconds: float | None = None
    longest_late_run: int | None = None
    longest_pause_us: float | None = None
    loop_us: Percentiles | None = None
    lateness_us: Percentiles | None = None
    jitter_us: Percentiles | None = None
    handshake_us: Percentiles | None = None
    gap_us: Percentiles | None = None
    hop_shares: dict[str, float] | None = None
    histograms: dict[str, list[list[int | float]]] | None = None


class NodeSummary(Struct):
    role: str
    plants: list[str]
    host: str
    pid: int


class Summary(Struct, kw_only=True):
    format: int
    version: str = ""
    versions: dict[str, str | None] | None = None
    status: str
    error: str | None
    engine: str = ""
    digest: str | None = None
    seed: int = 0
    rounds: int
    planned_rounds: int = 0
    symbols: int
    symbol_time_s: float = 0.0
    sample_time_s: float = 0.0
    between_rounds: str | None = None
    scheduler: str | None = None
    signals: list[str]
    plants: list[PlantSummary]
    power_w: float | None = None
    power_stderr_w: float | None = None
    faults: list[FaultSummary] = []
    expectations: list[ExpectationResult] = []
    warnings: list[str] = []
    dropped_messages: int | None = None
    timing: Timing = field(default_factory=Timing)
    host: HostFacts | None = None
    nodes: list[NodeSummary] = []

    def __post_init__(self) -> None:
        # The first release sampled once a symbol.
        self.sample_time_s = self.sample_time_s or self.symbol_time_s
        for plant in self.plants:
            plant.sample_time_s = plant.sample_time_s or self.sample_time_s

    @property
    def violations(self) -> list[ExpectationResult]:
        """Of the invariants, which a run checks only if it has a node of another's making."""
        return [e for e in self.expectations if e.condition == INVARIANTS and not e.passed]

    @property
    def has_grants(self) -> bool:
        """Whether the run's scheduler named each slot's plant in every symbol."""
        return self.scheduler not in (None, Scheduler.ROUND_ROBIN)
