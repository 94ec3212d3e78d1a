"""The channel during the handshake: pilots, headers and ACKs through fading, noise and faults."""

from __future__ import annotations

import dataclasses
import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from wncs.channel.faults import Fault, error_size
from wncs.channel.kernel import propagate
from wncs.protocol import bpsk
from wncs.protocol.bpsk import Packet
from wncs.protocol.header import Header, HeaderFormat
from wncs.protocol.settings import Mode, Settings
from wncs.protocol.streams import Floats, GaussianFill, RoundKeys, gaussians, stream_keys

_FORGED_GAIN = 1e6
_PURPOSES = ("pilot", "header", "ack", "preamble")

# Each copy in a slot has noise of its own, so an extra one never changes the real one's fate.
_GENUINE, _DUPLICATE, _FORGED, _REPLAYED, _DELAYED = range(5)


class Memory(NamedTuple):
    """Headers that outlive their slot, by plant."""

    recorded: dict[int, bytes]  # the last one of an earlier round, for a replay
    delayed: dict[int, tuple[bool, bytes]]  # with whether it arrives after the next one


class _Copy(NamedTuple):
    plant: int
    origin: int
    samples: Floats
    fired: list[Fault]


class HandshakeChannel:
    """Call `open_round`, then `carry` for each batch of bursts."""

    def __init__(self, settings: Settings, fill: GaussianFill) -> None:
        self._settings, self._fill = settings, fill
        names = [plant.name for plant in settings.plants]
        self._keys = RoundKeys(stream_keys(settings.run.seed, names, "handshake"))
        self._deviation = math.sqrt(settings.channel.noise_w)
        self._forger_formats = [
            dataclasses.replace(HeaderFormat.of(settings, plant), key=b"not the key")
            for plant in settings.plants
        ]
        self._faults: list[Fault] = []
        self._round = 0
        self._coefficients: list[float] = []
        self._last_headers: dict[int, Floats] = {}
        self._memory = Memory({}, {})
        self.events: list[dict[str, Any]] = []

    def open_round(
        self, round_index: int, coefficients: Floats, faults: list[Fault], memory: Memory
    ) -> None:
        self._round, self._faults, self.events = round_index, faults, []
        self._coefficients = coefficients.tolist()
        self._memory = Memory(memory.recorded, dict(memory.delayed))
        self._last_headers = {}

    def close_round(self) -> Memory:
        heard = {plant: self._bits(plant, sent) for plant, sent in self._last_headers.items()}
        return Memory(self._memory.recorded | heard, self._memory.delayed)

    def carry(self, target: str, attempt: int, bursts: list[Packet]) -> list[Packet]:
        acting = [fault for fault in self._faults if fault.acts_on(target, self._round)]
        copies: list[_Copy] = []
        for plant, samples in bursts:
            fired = [f for f in acting if f.fires_on_packet(target, plant, self._round, attempt)]
            if target == "header":
                self._last_headers[plant] = samples
            if fired or (target == "header" and plant in self._memory.delayed):
                copies += self._disturb(target, attempt, _Copy(plant, _GENUINE, samples, fired))
            else:
                copies.append(_Copy(plant, _GENUINE, samples, fired))
        return self._receive(target, attempt, copies)

    def preambles(self, attempt: int, plants: list[int]) -> list[Packet]:
        """Pilots towards the actuators, from which they estimate H themselves."""
        pilot = bpsk.pilot(self._settings.controller.power_w, self._settings.channel.pilots)
        return self._receive("preamble", attempt, [_Copy(p, _GENUINE, pilot, []) for p in plants])

    def _disturb(self, target: str, attempt: int, genuine: _Copy) -> list[_Copy]:
        """What is in the air in this slot, in its order of arrival."""
        plant = genuine.plant
        before: list[_Copy] = []
        after: list[_Copy] = []
        arrives = True
        if target == "header" and plant in self._memory.delayed:
            overtaken, data = self._memory.delayed.pop(plant)
            (after if overtaken else before).append(self._resend(genuine, _DELAYED, data))
        for fault in genuine.fired:
            kind = fault.settings.kind
            if kind == "replay":
                if plant not in self._memory.recorded:
                    continue
                before.append(self._resend(genuine, _REPLAYED, self._memory.recorded[plant]))
            elif kind == "forge":
                symbols = self._settings.run.symbols
                forged = Header(plant, self._round, Mode.ANALOG, symbols, _FORGED_GAIN)
                data = self._forger_formats[plant].encode(forged)
                before.append(self._resend(genuine, _FORGED, data))
            elif kind == "duplicate":
                after.append(genuine._replace(origin=_DUPLICATE))
            elif kind in ("delay", "reorder"):
                arrives = False
                if target == "header":
                    held = self._bits(plant, genuine.samples)
                    self._memory.delayed[plant] = (kind == "reorder", held)
            self.events.append(
                {
                    "event": "fault",
                    "plant": plant,
                    "attempt": None if target == "pilot" else attempt,
                    "fault": fault.settings.name,
                    "kind": kind,
                    "target": target,
                }
            )
        if any(fault.settings.kind == "silent" for fault in genuine.fired):
            return []
        if any(fault.settings.kind == "drop" for fault in genuine.fired):
            arrives = False
        # One copy of each origin, however many faults made one.
        in_air = [*before, *([genuine] if arrives else []), *after]
        return list({copy.origin: copy for copy in in_air}.values())

    def _bits(self, plant: int, samples: Floats) -> bytes:
        return bpsk.demodulate(samples, self._forger_formats[plant].bits)

    def _resend(self, genuine: _Copy, origin: int, data: bytes) -> _Copy:
        """Other bits at the power and repetition of the real header, under the same conditions."""
        repetition = len(genuine.samples) // (8 * len(data))
        samples = bpsk.modulate(data, float(genuine.samples[0]) ** 2, repetition)
        shared = [fault for fault in genuine.fired if fault.settings.kind in ("jam", "fade")]
        return _Copy(genuine.plant, origin, samples, shared)

    def _receive(self, target: str, attempt: int, copies: list[_Copy]) -> list[Packet]:
        channel = self._settings.channel
        is_pilot = target in ("pilot", "preamble")
        exact = channel.pilots == 0 if is_pilot else self._settings.header.link == "ideal"
        noises = None if exact else self._draw(target, attempt, copies, 0)
        fast = channel.fading == "fast" and not exact
        fades = self._draw(target, attempt, copies, 1) if fast else None
        received = []
        for index, copy in enumerate(copies):
            h: Any = self._coefficients[copy.plant]
            if fades is not None:
                h = h * np.abs(fades[index])  # the header has its own pilots for the sign
            z: Any = 0.0 if noises is None else self._deviation * noises[index]
            if copy.fired:
                samples = self._impair(target, attempt, copy, h, z)
            else:
                samples = propagate(h, copy.samples, z)
            received.append(Packet(copy.plant, samples))
        return received

    def _impair(self, target: str, attempt: int, copy: _Copy, h: Any, z: Any) -> Floats:
        signs: Any = 1.0
        count = len(copy.samples)
        for fault in copy.fired:
            own = fault.settings
            if own.kind not in ("fade", "jam", "corrupt"):
                continue
            noise = fault.packet_noise(target, copy.plant, self._round, attempt, count)
            if own.kind == "fade":
                h = h / math.sqrt(own.depth)
                if target != "pilot" and self._settings.header.link == "ideal":
                    z = z + self._deviation * noise  # without noise a fade would do nothing
            elif own.kind == "jam":
                z = z + math.sqrt(own.power_w) * noise
            elif target == "pilot":
                z = z + error_size(self._settings, own, target, copy.plant) * noise
            else:
                bits = self._forger_formats[copy.plant].bits if target == "header" else 1
                flips = np.ones(bits)
                flips[np.argsort(noise[:bits])[: own.bits]] = -1.0
                signs = np.minimum(signs, flips.repeat(count // bits))
        return np.asarray(signs * propagate(h, copy.samples, z))

    def _draw(self, target: str, attempt: int, copies: list[_Copy], use: int) -> list[Floats]:
        """Standard normal samples for each copy, drawn together where the shapes allow."""
        alike = defaultdict(list)
        for index, copy in enumerate(copies):
            alike[copy.origin, len(copy.samples)].append(index)
        keys = self._keys[self._round].take([copy.plant for copy in copies])
        drawn: dict[int, Floats] = {}
        for (origin, count), indices in alike.items():
            stretch = ((attempt * 4 + _PURPOSES.index(target)) * 8 + origin) * 2 + use
            rows = gaussians(keys.take(indices), stretch << 32, count, self._fill)
            drawn.update(zip(indices, rows, strict=True))
        return [drawn[index] for index in range(len(copies))]
