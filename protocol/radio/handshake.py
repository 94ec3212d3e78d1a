"""Both ends of the handshake: a sender of headers, and a receiver at each of its endpoints."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from msgspec import Struct

from wncs.protocol.choices import FadingModel, HeaderLink
from wncs.protocol.radio import bpsk
from wncs.protocol.radio.bpsk import Packets
from wncs.protocol.radio.events import (
    AckReceived,
    AckTimeout,
    HeaderAccepted,
    HeaderRejected,
    HeaderSent,
    NackReceived,
    ReceiverEvent,
    SenderEvent,
)
from wncs.protocol.radio.header import Header, HeaderFormat, Rejection, as_sent
from wncs.protocol.radio.messages import Acks, Headers
from wncs.protocol.rounding import ordered_sum
from wncs.protocol.settings import Mode, Row, Settings
from wncs.protocol.wire import ACTUATOR, BadMessageError

SENDER_TRANSITIONS = {
    ("idle", "no pilot"): "self-control",
    ("idle", "left out"): "notifying",
    ("idle", "selected"): "awaiting ACK",
    ("notifying", "any answer or none"): "self-control",
    ("awaiting ACK", "ACK"): "remote",
    ("awaiting ACK", "NACK or silence"): "awaiting ACK",
    ("awaiting ACK", "out of retries"): "self-control",
}

RECEIVER_TRANSITIONS = {
    ("waiting", "bad header"): "waiting",
    ("waiting", "remote header"): "armed",
    ("waiting", "self-control header"): "self-control",
    ("waiting", "payload starts"): "self-control",
}
"""Once it has left `waiting`, nothing moves a receiver until the next round."""

# The part of the power that all headers share equally, so that those left out hear theirs.
_COMMON_POWER_SHARE = 0.1
_SAMPLES_IN_A_BATCH = 1 << 17


class Endpoint(NamedTuple):
    """A receiver of headers. Packets and headers address it by its place in the run's list."""

    name: str  # which keys its random streams
    plant: int  # whose channel it has
    role: str  # which plays it
    header_format: HeaderFormat


def endpoints_of(settings: Settings) -> list[Endpoint]:
    """The actuators come first, so that each has its plant's number."""
    return [
        Endpoint(plant.name, plant.index, ACTUATOR, HeaderFormat.of(settings, plant))
        for plant in settings.plants
    ]


class Offer(Struct, gc=False):
    """What the sender has to tell one endpoint."""

    header: Header  # but for its round
    power_gain: float | None  # of the channel, if a pilot was heard
    share_w: float  # of the payload's power, which its header's power follows


class _Burst(Struct):
    """Headers of one length, which are modulated together."""

    endpoints: list[int]
    powers_w: list[float]
    repetition: int
    airtime_symbols: int  # of all attempts up to this one, with their answers
    events: list[HeaderSent]


class Sender:
    """After `offer` and `open_round`, call `next_headers` and `hear_answers` until none is left.

    Every endpoint has a channel of its own, so headers go out side by side and share the power.
    """

    def __init__(self, settings: Settings, endpoints: Sequence[Endpoint]) -> None:
        self._settings, self._retries = settings, settings.header.retries
        self._formats = [endpoint.header_format for endpoint in endpoints]
        self._pilot_symbols = max(1, settings.channel.pilots)

    def offer(self, offers: Sequence[Offer]) -> None:
        """One for each endpoint. They stand for every round until there are new ones."""
        self._headers = [offer.header for offer in offers]
        self._first_states = [SENDER_TRANSITIONS["idle", _opening(offer)] for offer in offers]
        heard = [at for at, offer in enumerate(offers) if offer.power_gain is not None]
        self._powers_w = self._share_power({at: offers[at].share_w for at in heard})
        repetitions = {at: self._repetition(at, offers[at].power_gain or 0.0) for at in heard}
        # Telling an endpoint that it is left out must not hold up the payload of the others.
        selected = [count for at, count in repetitions.items() if self._headers[at].mode]
        longest = max(selected, default=self._settings.header.repetition or 1)
        self._repetitions = {at: min(count, longest) for at, count in repetitions.items()}
        self._first_attempt = self._batches(heard, 0)

    def open_round(self, round_index: int) -> None:
        self._round, self.attempt = round_index, 0
        self.states = self._first_states.copy()
        self.attempts = [0] * len(self.states)
        self.events: list[SenderEvent] = []
        self.airtime_symbols = self._pilot_symbols  # and the longest of the exchanges so far
        self._queue = self._first_attempt[::-1]
        self._in_flight: list[_Burst] = []
        self._to_retry: list[int] = []

    def next_headers(self) -> list[Packets]:
        """The next batch, all of attempt `self.attempt`; empty when the handshake is over."""
        if not self._queue and self._to_retry:
            self.attempt += 1
            self._queue = self._batches(sorted(self._to_retry), self.attempt)[::-1]
            self._to_retry = []
        self._in_flight = self._queue.pop() if self._queue else []
        return list(map(self._modulate, self._in_flight))

    def hear_answers(self, answers: list[Packets]) -> None:
        heard: dict[int, bool] = {}
        for packets in reversed(answers):  # of two copies, the first counts
            acks = bpsk.demodulate_answers(packets.samples)
            heard.update(zip(packets.endpoints[::-1], acks[::-1], strict=True))
        states, attempt = self.states, self.attempt
        for burst in self._in_flight:
            for at in burst.endpoints:
                ack = heard.get(at)
                event = AckTimeout if ack is None else AckReceived if ack else NackReceived
                self.events.append(event(at, attempt))
                if states[at] == "notifying":
                    trigger = "any answer or none"
                elif ack:
                    trigger = "ACK"
                elif attempt < self._retries:
                    trigger = "NACK or silence"
                    self._to_retry.append(at)
                else:
                    trigger = "out of retries"
                states[at], self.attempts[at] = SENDER_TRANSITIONS[states[at], trigger], attempt + 1
        self._in_flight = []

    def _share_power(self, shares_w: dict[int, float]) -> dict[int, float]:
        total_w, power_w = ordered_sum(shares_w.values()), self._settings.controller.power_w
        common = _COMMON_POWER_SHARE if total_w > 0 else 1.0
        return {
            at: (common / len(shares_w) + (1 - common) * share_w / (total_w or 1.0)) * power_w
            for at, share_w in shares_w.items()
        }

    def _repetition(self, endpoint: int, power_gain: float) -> int:
        header, channel = self._settings.header, self._settings.channel
        if header.repetition or header.link == HeaderLink.IDEAL:
            return header.repetition or 1
        snr = power_gain * self._powers_w[endpoint] / channel.noise_w
        fast = channel.fading == FadingModel.FAST
        return bpsk.repetition_for(snr, self._formats[endpoint].bits, header.max_repetition, fast)

    def _batches(self, endpoints: list[int], attempt: int) -> list[list[_Burst]]:
        """One attempt's headers, in batches that each fit a message."""
        batches: list[dict[tuple[int, int], _Burst]] = []
        samples = _SAMPLES_IN_A_BATCH
        for at in endpoints:
            layout, header, power_w = self._formats[at], self._headers[at], self._powers_w[at]
            bits, repetition = shape = layout.bits, self._repetitions[at]
            if samples >= _SAMPLES_IN_A_BATCH:
                batches.append({})
                samples = 0
            samples += bits * repetition
            if (burst := batches[-1].get(shape)) is None:
                airtime_symbols = self._pilot_symbols + (attempt + 1) * (bits + 1) * repetition
                burst = batches[-1][shape] = _Burst([], [], repetition, airtime_symbols, [])
            g = as_sent(header.g) if layout.carries_gain else None
            burst.endpoints.append(at)
            burst.powers_w.append(power_w)
            burst.events.append(
                HeaderSent(at, attempt, int(header.mode), g, repetition, bits, power_w)
            )
        return [list(batch.values()) for batch in batches]

    def _modulate(self, burst: _Burst) -> Packets:
        self.airtime_symbols = max(self.airtime_symbols, burst.airtime_symbols)
        self.events += burst.events
        data = []
        for at in burst.endpoints:
            header = self._headers[at]
            header.round = self._round
            data.append(self._formats[at].encode(header))
        return Packets(burst.endpoints, bpsk.modulate(data, burst.powers_w, burst.repetition))


def _opening(offer: Offer) -> str:
    if offer.power_gain is None:
        return "no pilot"
    return "selected" if offer.header.mode else "left out"


class Receiver:
    """One endpoint's handshake. `header` is the one that armed it, if any has."""

    def __init__(self, endpoint: int, header_format: HeaderFormat) -> None:
        self.endpoint, self.header_format = endpoint, header_format
        self.header_bits = header_format.bits
        self._no_header = Header(endpoint, 0, Mode.SELF_CONTROL, 0)
        self.open_round(0)

    def open_round(self, round_index: int) -> None:
        self._round, self.state, self.header = round_index, "waiting", self._no_header
        self.g: float | Row = 0.0
        self.events: list[ReceiverEvent] = []

    def start_payload(self) -> None:
        self._take("payload starts")

    def check(self, data: bytes) -> Header | Rejection:
        header = self.header_format.decode(data)
        if not isinstance(header, Header):
            return header
        if header.endpoint != self.endpoint:
            return Rejection.ADDRESS
        return header if header.round == self._round else Rejection.STALE

    def hear(self, attempt: int, data: bytes, coefficient: float | None) -> bool:
        """Say whether a header is good. `coefficient` is |H|, if pilots came with it."""
        header = self.check(data)
        if not isinstance(header, Header):
            self.events.append(HeaderRejected(self.endpoint, attempt, header))
            self._take("bad header")
            return False
        if self.state == "waiting" and header.mode:
            self.header, self.g = header, self._gain(header, coefficient)
        self._take("remote header" if header.mode else "self-control header")
        self.events.append(
            HeaderAccepted(self.endpoint, attempt, header.round, int(header.mode), self.g)
        )
        return True

    def _gain(self, header: Header, coefficient: float | None) -> float | Row:
        return header.g

    def _take(self, trigger: str) -> None:
        self.state = RECEIVER_TRANSITIONS.get((self.state, trigger), self.state)


def answer(receivers: Mapping[int, Receiver], headers: Headers, power_w: float) -> Acks:
    """Each receiver takes all that arrived for it, and answers ACK if any of it was good."""
    for packets in headers.packets:
        if not receivers.keys() >= set(packets.endpoints):
            raise BadMessageError("a header for another group's plant")
    coefficients = bpsk.estimate_coefficients(headers.pilots, power_w) if headers.pilots else {}
    acks: dict[int, bool] = {}
    repetitions: dict[int, int] = {}
    decisions = headers.decisions or [
        bpsk.demodulate_each(each.samples, [receivers[at].header_bits for at in each.endpoints])
        for each in headers.packets
    ]
    for packets, data in zip(headers.packets, decisions, strict=True):
        length = packets.samples.shape[1]
        for at, own in zip(packets.endpoints, data, strict=True):
            receiver = receivers[at]
            is_good = receiver.hear(headers.attempt, own, coefficients.get(at))
            acks[at] = is_good or acks.get(at, False)
            repetitions[at] = length // receiver.header_bits or 1
    alike: dict[int, list[int]] = {}
    for at, repetition in repetitions.items():
        alike.setdefault(repetition, []).append(at)
    answers = []
    for repetition, endpoints in alike.items():
        samples = bpsk.modulate_answers([acks[at] for at in endpoints], power_w, repetition)
        answers.append(Packets(endpoints, samples))
    return Acks(answers)
