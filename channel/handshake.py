"""The channel during the handshake: pilots, headers and ACKs through fading, noise and faults."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from wncs.channel.faults import Fault, Target
from wncs.channel.faults.draws import Occasion
from wncs.channel.faults.effects import Delivery, Origin, Reception
from wncs.channel.kernel import propagate
from wncs.protocol.choices import FadingModel, HeaderLink
from wncs.protocol.radio import bpsk
from wncs.protocol.radio.bpsk import Packets
from wncs.protocol.radio.events import FaultFired
from wncs.protocol.radio.handshake import Endpoint
from wncs.protocol.settings import Settings
from wncs.protocol.streams import Floats, GaussianFill, RoundKeys, gaussians, stream_keys

_PREAMBLE = "preamble"  # no fault can target it
_PURPOSES = (Target.PILOT, Target.HEADER, Target.ACK, _PREAMBLE)
_NOISE, _FADING = 0, 1


class KeptHeaders(NamedTuple):
    """Headers that outlive their attempt, by endpoint."""

    recorded: dict[int, Packets]  # among which is its last one of an earlier round, for a replay
    delayed: dict[int, tuple[bool, bytes]]  # with whether it arrives after the next one


class Arrived(Struct, array_like=True, gc=False):
    """Headers or ACKs as their receivers' hard decisions. An ACK is one byte, 1 or 0."""

    target: Target
    attempt: int
    origin: Origin
    endpoints: list[int]
    data: list[bytes]


class _Copy(NamedTuple):
    origin: Origin
    samples: Floats
    fired: list[Fault]


class HandshakeChannel:
    """Call `open_round`, then `carry` for each batch of packets, then `close_round`.

    A packet's samples are amplitudes in √W. `events` holds the round's `fault` events so far.
    `arrived` has an entry for each batch of headers that `carry` returned, in that order, and one
    for each copy of an ACK that a fault touched. The sender's events tell the other ACKs.
    """

    def __init__(
        self, settings: Settings, endpoints: Sequence[Endpoint], fill: GaussianFill
    ) -> None:
        self._settings, self._fill = settings, fill
        names = [endpoint.name for endpoint in endpoints]
        self._keys = RoundKeys(stream_keys(settings.run.seed, names, "handshake"))
        self._deviations = np.full(len(names), math.sqrt(settings.channel.noise_w))
        self._formats = [endpoint.header_format for endpoint in endpoints]
        self._bits = [layout.bits for layout in self._formats]
        self._plants = np.array([endpoint.plant for endpoint in endpoints])
        self._header_bits = math.lcm(*set(self._bits))
        self._everyone = list(range(len(endpoints)))
        self._is_fast = settings.channel.fading == FadingModel.FAST
        is_ideal, has_pilots = settings.header.link == HeaderLink.IDEAL, settings.channel.pilots > 0
        self._noisy = {Target.PILOT, _PREAMBLE} if has_pilots else set()
        self._noisy |= set() if is_ideal else {Target.HEADER, Target.ACK}

    def open_round(
        self,
        round_index: int,
        coefficients: Floats,
        antenna_rows: Floats | None,
        faults: list[Fault],
        kept: KeptHeaders,
    ) -> None:
        """Start a round with each plant's H. `kept` is left as it is.

        `antenna_rows` is given if the controller uses precoders. Each antenna then hears pilots.
        """
        self._round, self._faults = round_index, faults
        self._H = coefficients.take(self._plants)[:, None]
        self._antenna_rows = None if antenna_rows is None else antenna_rows[self._plants]
        self._round_keys = self._keys[round_index]
        self._recorded, self._delayed = kept.recorded, dict(kept.delayed)
        self._sent_headers = dict(kept.recorded)
        self.events: list[FaultFired] = []
        self.arrived: list[Arrived] = []

    def close_round(self) -> KeptHeaders:
        """Those with which to open the next round."""
        return KeptHeaders(self._sent_headers, self._delayed)

    def carry(
        self, target: Target, attempt: int, sent: list[Packets], tick: int = 0
    ) -> list[Packets]:
        """What is received of these pilots, headers or ACKs: none, one or several for each."""
        is_header, self._tick = target is Target.HEADER, tick
        acting = self._faults and [f for f in self._faults if f.acts_on(target, self._round)]
        received: list[Packets] = []
        for packets in sent:
            if is_header:
                self._record(packets)
            if target is Target.PILOT and self._antenna_rows is not None:
                heard = np.tile(packets.samples, self._antenna_rows.shape[1])
                packets = Packets(packets.endpoints, heard)
            if acting or (is_header and self._delayed):
                packets = self._carry_faulted(target, attempt, packets, acting, received)
            if packets.endpoints:
                h, z = self._conditions(target, attempt, packets, Origin.GENUINE)
                received.append(Packets(packets.endpoints, propagate(h, packets.samples, z)))
                if is_header:
                    self._decide(target, attempt, Origin.GENUINE, received[-1])
        return received

    def preambles(self, attempt: int, endpoints: list[int]) -> list[Packets]:
        """Pilots towards these endpoints, from which they estimate H themselves."""
        sent = bpsk.pilots(
            endpoints, self._settings.controller.power_w, self._settings.channel.pilots
        )
        h, z = self._conditions(_PREAMBLE, attempt, sent, Origin.GENUINE)
        return [Packets(endpoints, propagate(h, sent.samples, z))]

    def _record(self, headers: Packets) -> None:
        """Keep their samples less the repetitions, in case a replay fault is injected later."""
        length = headers.samples.shape[1]
        step = length // math.gcd(length, self._header_bits)
        if step > 1:
            headers = Packets(headers.endpoints, headers.samples[:, ::step].copy())
        self._sent_headers.update(dict.fromkeys(headers.endpoints, headers))

    def _decide(self, target: Target, attempt: int, origin: Origin, packets: Packets) -> None:
        endpoints, samples = packets.endpoints, packets.samples
        if target is Target.HEADER:
            bits = self._bits if endpoints == self._everyone else [self._bits[e] for e in endpoints]
            data = bpsk.demodulate_each(samples, bits)
        else:
            data = [bytes([is_ack]) for is_ack in bpsk.demodulate_answers(samples)]
        self.arrived.append(Arrived(target, attempt, origin, endpoints, data))

    def _conditions(
        self, purpose: str, attempt: int, packets: Packets, origin: Origin
    ) -> tuple[Floats, Floats | float]:
        """The h and z of r = h·v + z, as columns or as [packet, sample]."""
        h, keys = self._H, self._round_keys
        if packets.endpoints != self._everyone:
            h, keys = h.take(packets.endpoints, axis=0), keys.take(packets.endpoints)
        if purpose == Target.PILOT and self._antenna_rows is not None:
            h = self._antenna_rows.take(packets.endpoints, axis=0)
            h = h.repeat(packets.samples.shape[1] // h.shape[1], axis=1)
        if purpose not in self._noisy:
            return h, 0.0
        shape = packets.samples.shape
        stretch = ((attempt * 4 + _PURPOSES.index(purpose)) * 8 + origin) * 2
        z = np.empty(shape)
        self._fill(keys, (stretch + _NOISE) << 32, self._deviations[: len(keys)], z)
        if self._is_fast:
            fades = gaussians(keys, (stretch + _FADING) << 32, shape[1], self._fill)
            h = h * np.abs(fades)  # the header has its own pilots for the sign
        return h, z

    def _carry_faulted(
        self, target: Target, attempt: int, sent: Packets, acting: list[Fault], out: list[Packets]
    ) -> Packets:
        """Add what arrives of the packets that a fault touches to `out`, and return the others."""
        untouched = []
        for row, endpoint in enumerate(sent.endpoints):
            plant = int(self._plants[endpoint])
            occasion = Occasion(target, endpoint, plant, self._round, attempt, self._tick)
            genuine = _Copy(Origin.GENUINE, sent.samples[row], [])
            copies = self._deliver(occasion, genuine, acting)
            if len(copies) == 1 and not genuine.fired:
                untouched.append(row)
            else:
                out += (self._receive(occasion, copy) for copy in copies)
        return Packets([sent.endpoints[row] for row in untouched], sent.samples[untouched])

    def _deliver(self, occasion: Occasion, genuine: _Copy, acting: list[Fault]) -> list[_Copy]:
        """The copies that reach the receiver in this attempt, in their order of arrival."""
        endpoint, layout = occasion.endpoint, self._formats[occasion.endpoint]
        delivery = Delivery(occasion, layout, self._recorded.get(endpoint))
        for fault in acting:
            if fault.can_fire(delivery) and fault.fires_on_packet(occasion):
                fault.change_delivery(delivery)
                genuine.fired.append(fault)
                self._record_firing(fault, occasion)
        copies = [_resent(genuine, origin, data) for origin, data in delivery.before.items()]
        if delivery.arrives:
            copies.append(genuine)
        if occasion.target is Target.HEADER:
            if endpoint in self._delayed:
                overtaken, data = self._delayed.pop(endpoint)
                late = _resent(genuine, Origin.DELAYED, data)
                copies.insert(len(copies) if overtaken else 0, late)
            if delivery.held:
                (held,) = bpsk.demodulate(genuine.samples[None], layout.bits)
                self._delayed[endpoint] = (delivery.overtaken, held)
        if delivery.duplicated:
            copies.append(genuine._replace(origin=Origin.DUPLICATE))
        return [] if delivery.blocked else copies

    def _receive(self, occasion: Occasion, copy: _Copy) -> Packets:
        sent = Packets([occasion.endpoint], copy.samples[None])
        h, z = self._conditions(occasion.target, occasion.attempt, sent, copy.origin)
        layout, noise = self._formats[occasion.endpoint], z if isinstance(z, float) else z[0]
        reception = Reception(occasion, len(copy.samples), layout, h[0], noise)
        for fault in copy.fired:
            fault.change_reception(reception)
        samples = reception.signs * propagate(reception.h, sent.samples, reception.z)
        received = Packets(sent.endpoints, samples)
        if occasion.target is not Target.PILOT:
            self._decide(occasion.target, occasion.attempt, copy.origin, received)
        return received

    def _record_firing(self, fault: Fault, occasion: Occasion) -> None:
        target, _, plant, _, attempt, _ = occasion
        when = None if target is Target.PILOT else attempt
        self.events.append(FaultFired(plant, when, fault.settings.name, fault.kind, target.value))


def _resent(genuine: _Copy, origin: Origin, data: bytes) -> _Copy:
    """Other bits at the power and repetition of the real header, under the same conditions."""
    repetition = len(genuine.samples) // (8 * len(data))
    (samples,) = bpsk.modulate([data], [float(genuine.samples[0]) ** 2], repetition)
    return _Copy(origin, samples, [fault for fault in genuine.fired if fault.ambient])
