"""The actuator's side of the handshake. It knows its settings and what it decodes, no more."""

from __future__ import annotations

from msgspec import Struct

from wncs.protocol.choices import BetweenRounds, Design, LateSymbols, Quantiser, SelfControl
from wncs.protocol.radio.events import HeaderAccepted, HeaderRejected, ReceiverEvent
from wncs.protocol.radio.gains import coherence, gain_for_fixed_k
from wncs.protocol.radio.header import Header, HeaderFormat, Rejection
from wncs.protocol.radio.round_robin import Turn
from wncs.protocol.settings import Mode, PlantSettings, Row, Settings

TRANSITIONS = {
    ("waiting", "bad header"): "waiting",
    ("waiting", "remote header"): "armed",
    ("waiting", "self-control header"): "self-control",
    ("waiting", "payload starts"): "self-control",
}
"""Once it has left `waiting`, nothing moves an actuator until the next round."""


FEATURES = {
    "inputs": "has several inputs",
    "late_symbols": "applies late symbols",
    "sample_slots": "has a sample time of its own",
    "table": "shares the medium by a round-robin table",
    "grants": "shares the medium by grants",
}
"""The settings that the first release lacks. An actuator says in its hello which it knows."""


class ActuatorSettings(Struct, frozen=True, omit_defaults=True):
    """All that one actuator is told. It holds neither the plant's state nor the run's seed."""

    id: int
    name: str
    key: bytes
    self_control: SelfControl
    power_w: float
    pilots: int
    g: float | None  # of the fixed-g design
    k: float | None  # of the fixed-k design
    # With these it works out G in the fixed-k design.
    a: float
    disturbance_variance: float
    noise_w: float
    coherence: float
    quantiser: Quantiser
    quantiser_range: float | None
    inputs: int = 1
    late_symbols: LateSymbols = LateSymbols.DISCARD
    sample_slots: int = 1
    between_rounds: BetweenRounds | None = None  # with `sample_slots`, to tell the plant's time
    table: bool = False
    grants: bool = False

    @property
    def features(self) -> list[str]:
        """Those of FEATURES that this plant's actuator needs."""
        defaults = (1, LateSymbols.DISCARD, 1, False, False)
        return [n for n, plain in zip(FEATURES, defaults, strict=True) if getattr(self, n) != plain]

    @classmethod
    def of(cls, settings: Settings, plant: PlantSettings) -> ActuatorSettings:
        controller = settings.controller
        return cls(
            id=plant.index,
            name=plant.name,
            key=settings.header.key,
            self_control=plant.self_control,
            power_w=controller.power_w,
            pilots=settings.channel.pilots,
            g=controller.g if controller.design == Design.FIXED_G else None,
            k=controller.k if controller.design == Design.FIXED_K else None,
            a=plant.a[0],
            disturbance_variance=plant.covariance[0],
            noise_w=settings.channel.noise_w,
            coherence=coherence(settings.channel),
            quantiser=controller.quantiser,
            quantiser_range=plant.quantiser_range,
            inputs=plant.inputs,
            late_symbols=plant.late_symbols,
            sample_slots=plant.sample_slots,
            between_rounds=settings.run.between_rounds if plant.sample_slots > 1 else None,
            table=controller.has_table,
            grants=controller.has_grants,
        )


class Receiver:
    """One actuator's handshake."""

    def __init__(self, settings: ActuatorSettings) -> None:
        self.settings = settings
        carries_gain = settings.g is None and settings.k is None
        predicts = settings.self_control == SelfControl.PREDICT
        self._format = HeaderFormat(
            settings.key, carries_gain, predicts, settings.inputs, settings.table
        )
        self.header_bits = self._format.bits
        self.open_round(0)

    def open_round(self, round_index: int) -> None:
        self._round = round_index
        self.state = "waiting"
        self.mode = Mode.SELF_CONTROL
        self.g: float | Row = 0.0
        self.closed_loop, self.turn = 0.0, Turn()
        self.events: list[ReceiverEvent] = []

    def start_payload(self) -> None:
        self._take("payload starts")

    def check(self, data: bytes) -> Header | Rejection:
        header = self._format.decode(data)
        if isinstance(header, Rejection):
            return header
        if header.actuator != self.settings.id:
            return Rejection.ADDRESS
        return header if header.round == self._round else Rejection.STALE

    def _take(self, trigger: str) -> None:
        self.state = TRANSITIONS.get((self.state, trigger), self.state)

    def hear(self, attempt: int, data: bytes, coefficient: float | None) -> bool:
        """Say whether a header is good. `coefficient` is |H|, if pilots came with it."""
        header = self.check(data)
        if isinstance(header, Rejection):
            self.events.append(HeaderRejected(self.settings.id, attempt, header))
            self._take("bad header")
            return False
        if self.state == "waiting" and header.mode:
            self.mode, self.closed_loop, self.turn = header.mode, header.closed_loop, header.turn
            self.g = self._gain(header, coefficient)
        self._take("remote header" if header.mode else "self-control header")
        self.events.append(
            HeaderAccepted(self.settings.id, attempt, header.round, int(header.mode), self.g)
        )
        return True

    def _gain(self, header: Header, coefficient: float | None) -> float | Row:
        own = self.settings
        if own.g is not None:
            return own.g
        if own.k is None or coefficient is None:
            return header.g
        return gain_for_fixed_k(
            own.a, own.disturbance_variance, own.k, coefficient, own.noise_w, own.coherence
        )
