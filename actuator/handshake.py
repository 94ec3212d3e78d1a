"""The actuator's side of the handshake. It knows its settings and what it decodes, no more."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from wncs.protocol import bpsk
from wncs.protocol.gains import coherence, gain_for_fixed_k
from wncs.protocol.header import Header, HeaderFormat, Rejection
from wncs.protocol.settings import Mode, PlantSettings, Settings
from wncs.protocol.streams import Floats

TRANSITIONS = {
    ("waiting", "bad header"): "waiting",
    ("waiting", "remote header"): "armed",
    ("waiting", "self-control header"): "self-control",
    ("waiting", "payload starts"): "self-control",
}
"""Once it has left `waiting`, nothing moves an actuator until the next round."""


@dataclass(frozen=True)
class ActuatorSettings:
    id: int
    name: str
    key: bytes
    self_control: str
    power_w: float
    pilots: int
    g: float | None  # of the fixed-g design
    k: float | None  # of the fixed-k design
    # With these it works out G in the fixed-k design.
    a: float
    disturbance_variance: float
    noise_w: float
    coherence: float
    quantiser: str
    quantiser_range: float | None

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
            g=controller.g if controller.design == "fixed-g" else None,
            k=controller.k if controller.design == "fixed-k" else None,
            a=plant.a[0],
            disturbance_variance=plant.covariance[0],
            noise_w=settings.channel.noise_w,
            coherence=coherence(settings.channel),
            quantiser=controller.quantiser,
            quantiser_range=plant.quantiser_range,
        )


class Receiver:
    """One actuator's handshake in one round."""

    def __init__(self, settings: ActuatorSettings, round_index: int) -> None:
        self._settings = settings
        self._round = round_index
        carries_gain = settings.g is None and settings.k is None
        self._format = HeaderFormat(settings.key, carries_gain, settings.self_control == "predict")
        self.state = "waiting"
        self.mode = Mode.SELF_CONTROL
        self.g = 0.0
        self.closed_loop = 0.0
        self.events: list[dict[str, Any]] = []

    def pilot(self) -> Floats:
        return bpsk.pilot(self._settings.power_w, self._settings.pilots)

    def hear(self, attempt: int, bursts: list[Floats], pilots: Floats | None) -> Floats:
        """Take all that arrived in one attempt's slot, and answer ACK if any of it was good."""
        accepted = [self._consider(attempt, samples, pilots) for samples in bursts]
        repetition = max(1, len(bursts[-1]) // self._format.bits)
        return bpsk.modulate_answer(any(accepted), self._settings.power_w, repetition)

    def start_payload(self) -> None:
        self._take("payload starts")

    def check(self, data: bytes) -> Header | Rejection:
        header = self._format.decode(data)
        if isinstance(header, Rejection):
            return header
        if header.actuator != self._settings.id:
            return Rejection.ADDRESS
        return header if header.round == self._round else Rejection.STALE

    def _take(self, trigger: str) -> None:
        self.state = TRANSITIONS.get((self.state, trigger), self.state)

    def _consider(self, attempt: int, samples: Floats, pilots: Floats | None) -> bool:
        header = self.check(bpsk.demodulate(samples, self._format.bits))
        event = {"event": "header_rejected", "plant": self._settings.id, "attempt": attempt}
        if isinstance(header, Rejection):
            self.events.append(event | {"reason": header.value})
            self._take("bad header")
            return False
        if self.state == "waiting" and header.mode:
            self.mode, self.closed_loop = header.mode, header.closed_loop
            self.g = self._gain(header, pilots)
        self._take("remote header" if header.mode else "self-control header")
        accepted = {"header_round": header.round, "header_mode": int(header.mode), "g": self.g}
        self.events.append(event | {"event": "header_accepted"} | accepted)
        return True

    def _gain(self, header: Header, pilots: Floats | None) -> float:
        own = self._settings
        if own.g is not None:
            return own.g
        if own.k is None or pilots is None:
            return header.g
        coefficient = bpsk.estimate_coefficient(pilots, own.power_w)
        return gain_for_fixed_k(
            own.a, own.disturbance_variance, own.k, coefficient, own.noise_w, own.coherence
        )
