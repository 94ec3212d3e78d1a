"""The actuator's side of the handshake. It knows its settings and what it decodes, no more."""

from __future__ import annotations

from msgspec import Struct

from wncs.protocol.choices import BetweenRounds, Design, LateSymbols, Quantiser, SelfControl
from wncs.protocol.radio.gains import coherence, gain_for_fixed_k
from wncs.protocol.radio.handshake import Receiver
from wncs.protocol.radio.header import Header, shared_format
from wncs.protocol.settings import PlantSettings, Row, Settings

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


class ActuatorReceiver(Receiver):
    """One actuator's handshake. In the fixed designs its G does not come from the header."""

    def __init__(self, settings: ActuatorSettings) -> None:
        self.settings = own = settings
        carries_gain = own.g is None and own.k is None
        predicts = own.self_control == SelfControl.PREDICT
        layout = shared_format(own.key, carries_gain, predicts, own.inputs, own.table)
        super().__init__(own.id, layout)

    def _gain(self, header: Header, coefficient: float | None) -> float | Row:
        own = self.settings
        if own.g is not None:
            return own.g
        if own.k is None or coefficient is None:
            return header.g
        return gain_for_fixed_k(
            own.a, own.disturbance_variance, own.k, coefficient, own.noise_w, own.coherence
        )
