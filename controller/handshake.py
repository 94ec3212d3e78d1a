"""The controller's side of the handshake: from pilots to each plant's mode for the round."""

from __future__ import annotations

from dataclasses import dataclass

from wncs.controller.design import Assignment, Designer
from wncs.protocol import bpsk
from wncs.protocol.arithmetic import ordered_sum
from wncs.protocol.bpsk import Packet
from wncs.protocol.choices import FadingModel, HeaderLink
from wncs.protocol.header import Header, HeaderFormat, as_sent
from wncs.protocol.role import HandshakeEvent
from wncs.protocol.settings import Mode, Settings

TRANSITIONS = {
    ("idle", "no pilot"): "self-control",
    ("idle", "left out"): "notifying",
    ("idle", "selected"): "awaiting ACK",
    ("notifying", "any answer or none"): "self-control",
    ("awaiting ACK", "ACK"): "remote",
    ("awaiting ACK", "NACK or silence"): "awaiting ACK",
    ("awaiting ACK", "out of retries"): "self-control",
}

# The part of the power that all headers share equally, so that plants left out hear theirs.
_COMMON_POWER_SHARE = 0.1
_SAMPLES_IN_A_BATCH = 1 << 17


@dataclass(slots=True)
class Exchange:
    """One plant's handshake in one round."""

    assignment: Assignment
    gain: float | None
    format: HeaderFormat
    state: str = "idle"
    power_w: float = 0.0
    repetition: int = 1
    attempts: int = 0

    def take(self, trigger: str) -> None:
        self.state = TRANSITIONS[self.state, trigger]

    @property
    def is_open(self) -> bool:
        return self.state in ("notifying", "awaiting ACK")

    @property
    def mode(self) -> Mode:
        return self.assignment.mode if self.state == "remote" else Mode.SELF_CONTROL

    @property
    def airtime_symbols(self) -> int:
        return self.attempts * (self.format.bits + 1) * self.repetition


class Sender:
    """One round's handshake. Call `next_headers` and `hear_answers` in turn until none is left.

    Every plant has a channel of its own, so headers go out side by side and share the power.
    """

    def __init__(
        self,
        settings: Settings,
        formats: list[HeaderFormat],
        designer: Designer,
        round_index: int,
        pilots: list[Packet],
    ) -> None:
        self._settings = settings
        self.round = round_index
        self.attempt = 0
        self.events: list[HandshakeEvent] = []
        gains: list[float | None] = [None] * len(formats)
        for plant, samples in pilots:
            gains[plant] = bpsk.estimate_coefficient(samples, settings.controller.power_w) ** 2
        self.exchanges = list(map(Exchange, designer.plan(gains), gains, formats))
        for exchange in self.exchanges:
            if exchange.gain is None:
                exchange.take("no pilot")
            else:
                exchange.take("selected" if exchange.assignment.mode else "left out")
        self._queue = self._open_plants()
        self._in_flight: list[int] = []
        self._share_header_power()

    @property
    def airtime_symbols(self) -> int:
        """Pilots, and the longest of the plants' exchanges so far."""
        longest = max(exchange.airtime_symbols for exchange in self.exchanges)
        return max(1, self._settings.channel.pilots) + longest

    def next_headers(self) -> list[Packet]:
        """The next batch, all of attempt `self.attempt`; empty when the handshake is over."""
        if not self._queue:
            self._queue = self._open_plants()
            self.attempt += 1
        packets: list[Packet] = []
        samples = 0
        while self._queue and samples < _SAMPLES_IN_A_BATCH:
            packets.append(self._header(self._queue.pop()))
            samples += len(packets[-1].samples)
        self._in_flight = [packet.plant for packet in packets]
        return packets

    def hear_answers(self, answers: list[Packet]) -> None:
        heard = {plant: bpsk.is_ack(samples) for plant, samples in reversed(answers)}
        for plant in self._in_flight:
            exchange, ack = self.exchanges[plant], heard.get(plant)
            event = "ack_timeout" if ack is None else "ack_received" if ack else "nack_received"
            self.events.append({"event": event, "plant": plant, "attempt": self.attempt})
            if exchange.state == "notifying":
                exchange.take("any answer or none")
            elif ack:
                exchange.take("ACK")
            elif self.attempt < self._settings.header.retries:
                exchange.take("NACK or silence")
            else:
                exchange.take("out of retries")
        self._in_flight = []

    def _open_plants(self) -> list[int]:
        return [plant for plant, each in enumerate(self.exchanges) if each.is_open][::-1]

    def _share_header_power(self) -> None:
        heard = [exchange for exchange in self.exchanges if exchange.is_open]
        shares_w = [exchange.assignment.power_w or 0.0 for exchange in heard]
        total_w = ordered_sum(shares_w)
        common = _COMMON_POWER_SHARE if total_w > 0 else 1.0
        for exchange, share_w in zip(heard, shares_w, strict=True):
            share = common / len(heard) + (1 - common) * share_w / (total_w or 1.0)
            exchange.power_w = share * self._settings.controller.power_w
            exchange.repetition = self._repetition(exchange)
        # Telling a plant that it is left out must not hold up the payload of the others.
        selected = [each.repetition for each in heard if each.assignment.mode]
        longest = max(selected, default=self._settings.header.repetition or 1)
        for exchange in heard:
            exchange.repetition = min(exchange.repetition, longest)

    def _repetition(self, exchange: Exchange) -> int:
        header, channel = self._settings.header, self._settings.channel
        if header.repetition or header.link == HeaderLink.IDEAL:
            return header.repetition or 1
        snr = (exchange.gain or 0.0) * exchange.power_w / channel.noise_w
        fast = channel.fading == FadingModel.FAST
        return bpsk.repetition_for(snr, exchange.format.bits, header.max_repetition, fast)

    def _header(self, plant: int) -> Packet:
        exchange = self.exchanges[plant]
        exchange.attempts += 1
        plan, symbols = exchange.assignment, self._settings.run.symbols
        header = Header(plant, self.round, plan.mode, symbols, plan.g, plan.closed_loop)
        self.events.append(
            {
                "event": "header_sent",
                "plant": plant,
                "attempt": self.attempt,
                "header_mode": int(plan.mode),
                "g": as_sent(plan.g) if exchange.format.carries_gain else None,
                "repetition": exchange.repetition,
                "bits": exchange.format.bits,
                "power_w": exchange.power_w,
            }
        )
        data = exchange.format.encode(header)
        return Packet(plant, bpsk.modulate(data, exchange.power_w, exchange.repetition))
