"""The channel during the handshake: pilots, headers and ACKs through fading, noise and faults."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from wncs.channel.faults import Fault, Target
from wncs.channel.faults.draws import Occasion
from wncs.channel.faults.effects import Delivery, Origin, Reception
from wncs.channel.kernel import propagate
from wncs.protocol import bpsk
from wncs.protocol.bpsk import Packet
from wncs.protocol.choices import FadingModel, HeaderLink
from wncs.protocol.header import HeaderFormat
from wncs.protocol.settings import Settings
from wncs.protocol.streams import Floats, GaussianFill, RoundKeys, gaussians, stream_keys

_PREAMBLE = "preamble"  # no fault can target it
_PURPOSES = (Target.PILOT, Target.HEADER, Target.ACK, _PREAMBLE)
_NOISE, _FADING = 0, 1


class Memory(NamedTuple):
    """Headers that outlive their attempt, by plant."""

    recorded: dict[int, bytes]  # the last one of an earlier round, for a replay
    delayed: dict[int, tuple[bool, bytes]]  # with whether it arrives after the next one


class _Copy(NamedTuple):
    plant: int
    origin: Origin
    samples: Floats
    fired: list[Fault]


class HandshakeChannel:
    """Call `open_round`, then `carry` for each batch of packets, then `close_round`.

    A packet's samples are amplitudes in √W. `events` holds the round's `fault` events so far.
    """

    def __init__(self, settings: Settings, fill: GaussianFill) -> None:
        self._settings, self._fill = settings, fill
        names = [plant.name for plant in settings.plants]
        self._keys = RoundKeys(stream_keys(settings.run.seed, names, "handshake"))
        self._deviation = math.sqrt(settings.channel.noise_w)
        self._formats = [HeaderFormat.of(settings, plant) for plant in settings.plants]
        self._faults: list[Fault] = []
        self._round = 0
        self._coefficients: list[float] = []
        self._last_headers: dict[int, Floats] = {}
        self._memory = Memory({}, {})
        self.events: list[dict[str, str | int | None]] = []

    def open_round(
        self, round_index: int, coefficients: Floats, faults: list[Fault], memory: Memory
    ) -> None:
        """Start a round with the coefficients H, [plant]. `memory` is left as it is."""
        self._round, self._faults, self.events = round_index, faults, []
        self._coefficients = coefficients.tolist()
        self._memory = Memory(memory.recorded, dict(memory.delayed))
        self._last_headers = {}

    def close_round(self) -> Memory:
        """The memory with which to open the next round."""
        heard = {plant: self._bits(plant, sent) for plant, sent in self._last_headers.items()}
        return Memory(self._memory.recorded | heard, self._memory.delayed)

    def carry(self, target: str, attempt: int, packets: list[Packet]) -> list[Packet]:
        """What is received of these pilots, headers or ACKs: none, one or several for each."""
        target = Target(target)
        is_header = target is Target.HEADER
        acting = [fault for fault in self._faults if fault.acts_on(target, self._round)]
        copies: list[_Copy] = []
        for plant, samples in packets:
            genuine = _Copy(plant, Origin.GENUINE, samples, [])
            if is_header:
                self._last_headers[plant] = samples
            if acting or (is_header and plant in self._memory.delayed):
                copies += self._deliver(
                    Occasion(target, plant, self._round, attempt), genuine, acting
                )
            else:
                copies.append(genuine)
        return self._receive(target, attempt, copies)

    def preambles(self, attempt: int, plants: list[int]) -> list[Packet]:
        """Pilots towards the actuators, from which they estimate H themselves."""
        pilot = bpsk.pilot(self._settings.controller.power_w, self._settings.channel.pilots)
        copies = [_Copy(plant, Origin.GENUINE, pilot, []) for plant in plants]
        return self._receive(_PREAMBLE, attempt, copies)

    def _deliver(self, occasion: Occasion, genuine: _Copy, acting: list[Fault]) -> list[_Copy]:
        """The copies that reach the receiver in this attempt, in their order of arrival."""
        plant = occasion.plant
        delivery = Delivery(occasion, self._formats[plant], self._memory.recorded.get(plant))
        for fault in acting:
            if fault.fires_on_packet(occasion) and fault.can_fire(delivery):
                fault.change_delivery(delivery)
                genuine.fired.append(fault)
                self._record_firing(fault, occasion)
        copies = [self._resend(genuine, origin, data) for origin, data in delivery.before.items()]
        if delivery.arrives:
            copies.append(genuine)
        if occasion.target is Target.HEADER:
            if plant in self._memory.delayed:
                overtaken, data = self._memory.delayed.pop(plant)
                late = self._resend(genuine, Origin.DELAYED, data)
                copies.insert(len(copies) if overtaken else 0, late)
            if delivery.held:
                held = self._bits(plant, genuine.samples)
                self._memory.delayed[plant] = (delivery.overtaken, held)
        if delivery.duplicated:
            copies.append(genuine._replace(origin=Origin.DUPLICATE))
        return [] if delivery.blocked else copies

    def _record_firing(self, fault: Fault, occasion: Occasion) -> None:
        self.events.append(
            {
                "event": "fault",
                "plant": occasion.plant,
                "attempt": None if occasion.target is Target.PILOT else occasion.attempt,
                "fault": fault.settings.name,
                "kind": fault.kind,
                "target": occasion.target.value,
            }
        )

    def _bits(self, plant: int, samples: Floats) -> bytes:
        return bpsk.demodulate(samples, self._formats[plant].bits)

    def _resend(self, genuine: _Copy, origin: Origin, data: bytes) -> _Copy:
        """Other bits at the power and repetition of the real header, under the same conditions."""
        repetition = len(genuine.samples) // (8 * len(data))
        samples = bpsk.modulate(data, float(genuine.samples[0]) ** 2, repetition)
        return _Copy(genuine.plant, origin, samples, [f for f in genuine.fired if f.ambient])

    def _receive(self, purpose: str, attempt: int, copies: list[_Copy]) -> list[Packet]:
        channel = self._settings.channel
        is_pilot = purpose in (Target.PILOT, _PREAMBLE)
        exact = channel.pilots == 0 if is_pilot else self._settings.header.link is HeaderLink.IDEAL
        noises = None if exact else self._draw(purpose, attempt, copies, _NOISE)
        fast = channel.fading is FadingModel.FAST and not exact
        fades = self._draw(purpose, attempt, copies, _FADING) if fast else None
        received = []
        for index, copy in enumerate(copies):
            h: float | Floats = self._coefficients[copy.plant]
            if fades is not None:
                h = h * np.abs(fades[index])  # the header has its own pilots for the sign
            z = 0.0 if noises is None else self._deviation * noises[index]
            if copy.fired:
                occasion = Occasion(Target(purpose), copy.plant, self._round, attempt)
                samples = self._distort(occasion, copy, h, z)
            else:
                samples = np.asarray(propagate(h, copy.samples, z))
            received.append(Packet(copy.plant, samples))
        return received

    def _distort(
        self, occasion: Occasion, copy: _Copy, h: float | Floats, z: float | Floats
    ) -> Floats:
        reception = Reception(occasion, len(copy.samples), self._formats[copy.plant], h, z)
        for fault in copy.fired:
            fault.change_reception(reception)
        return np.asarray(reception.signs * propagate(reception.h, copy.samples, reception.z))

    def _draw(self, purpose: str, attempt: int, copies: list[_Copy], use: int) -> list[Floats]:
        """Standard normal samples for each copy, drawn together where the shapes allow."""
        alike = defaultdict(list)
        for index, copy in enumerate(copies):
            alike[copy.origin, len(copy.samples)].append(index)
        keys = self._keys[self._round].take([copy.plant for copy in copies])
        drawn: dict[int, Floats] = {}
        for (origin, count), indices in alike.items():
            stretch = ((attempt * 4 + _PURPOSES.index(purpose)) * 8 + origin) * 2 + use
            rows = gaussians(keys.take(indices), stretch << 32, count, self._fill)
            drawn.update(zip(indices, rows, strict=True))
        return [drawn[index] for index in range(len(copies))]
