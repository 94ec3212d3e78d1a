"""The controller's side of the handshake: from pilots to each plant's mode for the round."""

from __future__ import annotations

import copy
from operator import attrgetter

from msgspec import Struct

from wncs.controller.design import Assignment, Designer
from wncs.controller.design.plans.selection import Present
from wncs.controller.design.sharing.precoding import power_gain_of
from wncs.protocol.choices import FadingModel, HeaderLink
from wncs.protocol.radio import bpsk
from wncs.protocol.radio.bpsk import Packets
from wncs.protocol.radio.events import (
    AckReceived,
    AckTimeout,
    HeaderSent,
    NackReceived,
    SenderEvent,
)
from wncs.protocol.radio.header import Header, HeaderFormat, as_sent
from wncs.protocol.rounding import ordered_sum
from wncs.protocol.settings import Mode, Row, Settings

TRANSITIONS = {
    ("idle", "no pilot"): "self-control",
    ("idle", "left out"): "notifying",
    ("idle", "selected"): "awaiting ACK",
    ("notifying", "any answer or none"): "self-control",
    ("awaiting ACK", "ACK"): "remote",
    ("awaiting ACK", "NACK or silence"): "awaiting ACK",
    ("awaiting ACK", "out of retries"): "self-control",
}

_OPEN_STATES = ("notifying", "awaiting ACK")
_PACKET_SHAPE = attrgetter("format.bits", "repetition")

# The part of the power that all headers share equally, so that plants left out hear theirs.
_COMMON_POWER_SHARE = 0.1
_SAMPLES_IN_A_BATCH = 1 << 17


class Exchange(Struct):
    """One plant's handshake in one round."""

    plant: int
    assignment: Assignment
    gain: float | None
    format: HeaderFormat
    g_as_sent: float | Row | None
    state: str = "idle"
    power_w: float = 0.0
    repetition: int = 1
    attempts: int = 0

    def take(self, trigger: str) -> None:
        self.state = TRANSITIONS[self.state, trigger]

    @property
    def payload_gain(self) -> float | None:
        """The power gain that is left after precoding. Headers get the whole of `gain`."""
        return self.assignment.power_gain or self.gain

    @property
    def mode(self) -> Mode:
        return self.assignment.mode if self.state == "remote" else Mode.SELF_CONTROL


class Sender:
    """After `open_round`, call `next_headers` and `hear_answers` in turn until none is left.

    Every plant has a channel of its own, so headers go out side by side and share the power.
    """

    def __init__(self, settings: Settings, designer: Designer) -> None:
        self._settings, self._designer = settings, designer
        self._formats = [HeaderFormat.of(settings, plant) for plant in settings.plants]
        self._pilot_symbols = max(1, settings.channel.pilots)
        self._designed_for: tuple[dict[int, float], list[Assignment]] | None = None

    def open_round(
        self, round_index: int, pilots: list[Packets], present: Present | None = None
    ) -> None:
        """`present` is given if the selection reads the plants' states."""
        controller, rows = self._settings.controller, None
        if controller.uses_precoders:
            rows = bpsk.estimate_rows(pilots, controller.power_w, 2 * controller.antennas)
            heard = {i: power_gain_of(row) for i, row in rows.items()}
        else:
            heard = {
                i: h**2 for i, h in bpsk.estimate_coefficients(pilots, controller.power_w).items()
            }
        gains = [heard.get(i) for i in range(len(self._formats))]
        plan = self._designer.plan(gains, rows, present)
        if (heard, plan) != self._designed_for:
            self._designed_for, self._opening = (heard, plan), self._open_exchanges(plan, gains)
            self.warnings = self._designer.warnings()
        self.exchanges = list(map(copy.copy, self._opening))
        self.round, self.attempt = round_index, 0
        self.events: list[SenderEvent] = []
        self.airtime_symbols = self._pilot_symbols  # and the longest of the exchanges so far
        self._queue = [each for each in reversed(self.exchanges) if each.state in _OPEN_STATES]
        self._in_flight: list[Exchange] = []
        self._to_retry: list[Exchange] = []

    def next_headers(self) -> list[Packets]:
        """The next batch, all of attempt `self.attempt`; empty when the handshake is over."""
        if not self._queue:
            self._queue, self._to_retry = self._to_retry[::-1], []
            self.attempt += 1
        self._in_flight, samples = [], 0
        while self._queue and samples < _SAMPLES_IN_A_BATCH:
            self._in_flight.append(exchange := self._queue.pop())
            samples += exchange.format.bits * exchange.repetition
        return list(map(self._headers, bpsk.grouped(self._in_flight, _PACKET_SHAPE)))

    def hear_answers(self, answers: list[Packets]) -> None:
        heard: dict[int, bool] = {}
        for packets in reversed(answers):  # of two copies, the first counts
            acks = bpsk.demodulate_answers(packets.samples)
            heard.update(zip(packets.plants[::-1], acks[::-1], strict=True))
        for exchange in self._in_flight:
            ack = heard.get(exchange.plant)
            event = AckTimeout if ack is None else AckReceived if ack else NackReceived
            self.events.append(event(exchange.plant, self.attempt))
            if exchange.state == "notifying":
                exchange.take("any answer or none")
            elif ack:
                exchange.take("ACK")
            elif self.attempt < self._settings.header.retries:
                exchange.take("NACK or silence")
                self._to_retry.append(exchange)
            else:
                exchange.take("out of retries")
        self._in_flight = []

    def _open_exchanges(self, plan: list[Assignment], gains: list[float | None]) -> list[Exchange]:
        exchanges = []
        for plant, (given, gain, layout) in enumerate(zip(plan, gains, self._formats, strict=True)):
            g = as_sent(given.g) if layout.carries_gain else None
            exchanges.append(exchange := Exchange(plant, given, gain, layout, g))
            exchange.take("no pilot" if gain is None else "selected" if given.mode else "left out")
        self._share_header_power([each for each in exchanges if each.state in _OPEN_STATES])
        return exchanges

    def _share_header_power(self, heard: list[Exchange]) -> None:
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

    def _headers(self, alike: list[Exchange]) -> Packets:
        """The headers of plants whose packets have one length."""
        bits, repetition = _PACKET_SHAPE(alike[0])
        airtime_symbols = self._pilot_symbols + (self.attempt + 1) * (bits + 1) * repetition
        self.airtime_symbols = max(self.airtime_symbols, airtime_symbols)
        plants, data, powers_w, symbols = [], [], [], self._settings.run.symbols
        for exchange in alike:
            exchange.attempts += 1
            plant, plan = exchange.plant, exchange.assignment
            header = Header(
                plant, self.round, plan.mode, symbols, plan.g, plan.closed_loop, plan.turn
            )
            plants.append(plant)
            data.append(exchange.format.encode(header))
            powers_w.append(exchange.power_w)
            self.events.append(
                HeaderSent(
                    plant,
                    self.attempt,
                    int(plan.mode),
                    exchange.g_as_sent,
                    repetition,
                    bits,
                    exchange.power_w,
                )
            )
        return Packets(plants, bpsk.modulate(data, powers_w, repetition))
