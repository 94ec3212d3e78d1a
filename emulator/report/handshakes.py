"""Choose the handshakes to show, and turn each into the steps of a sequence diagram."""

from __future__ import annotations

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

from wncs.emulator.report.phrases import duration, power, shortened, times
from wncs.emulator.results.events import (
    OFFLINE,
    REMOTE,
    AckReceived,
    AttemptEvent,
    Event,
    FaultFired,
    HeaderAccepted,
    HeaderRejected,
    HeaderSent,
    NackReceived,
    PlantRound,
    Trip,
)
from wncs.emulator.support.wording import counted, listed, number

HandshakeEvent = AttemptEvent | FaultFired

ANSWERS: dict[type[Event], str] = {AckReceived: "ACK", NackReceived: "NACK"}

_MOST_KEPT = 20_000
_MOST_INPUTS_SPELT_OUT = 3
_REJECTIONS = {
    "crc": "the CRC failed",
    "tag": "wrong authentication tag",
    "stale": "it is from another round",
    "address": "it is for another actuator",
    "malformed": "it is malformed",
}


class Interest(IntEnum):
    ROUTINE = 0
    LEFT_OUT = 1
    PAYLOAD_FAULT = 2
    OFFLINE = 3
    FAULT = 4
    RETRY = 5
    FAILED = 6
    TRIPPED = 7


class Struck(NamedTuple):
    """One fault's firings on a payload."""

    first_symbol: int
    firings: int


class Exchange(NamedTuple):
    """What passed between the controller and one actuator in one round."""

    plant: int
    plant_round: PlantRound
    events: list[HandshakeEvent]
    payload_faults: Mapping[str, Struck]
    trip: Trip | None
    failed: bool
    lost_slots: int  # for being late

    @property
    def interest(self) -> Interest:
        if self.trip:
            return Interest.TRIPPED
        if self.failed:
            return Interest.FAILED
        if self.plant_round.mode == OFFLINE:
            return Interest.OFFLINE
        if self.plant_round.attempts > 1:
            return Interest.RETRY
        if any(isinstance(event, FaultFired) for event in self.events):
            return Interest.FAULT
        if self.payload_faults:
            return Interest.PAYLOAD_FAULT
        return Interest.ROUTINE if self.plant_round.mode == REMOTE else Interest.LEFT_OUT


class ExchangeSample:
    """A bounded sample of exchanges.

    It keeps each plant's first of every kind, and then prefers those with faults or retries.
    """

    def __init__(self) -> None:
        self._seen: Counter[tuple[int, Interest]] = Counter()
        self._heap: list[tuple[int, int, int, int, Exchange]] = []

    def offer(self, exchange: Exchange) -> None:
        interest = exchange.interest
        earlier = self._seen[exchange.plant, interest]
        self._seen[exchange.plant, interest] += 1
        penalty = earlier * (1 if interest > Interest.LEFT_OUT else 8)
        entry = (-penalty, interest, -exchange.plant_round.round, -exchange.plant, exchange)
        (heapq.heappush if len(self._heap) < _MOST_KEPT else heapq.heappushpop)(self._heap, entry)

    def best_first(self) -> list[Exchange]:
        return [entry[-1] for entry in sorted(self._heap, reverse=True)]


class Step(NamedTuple):
    """A message that goes "down" to the actuator or "up", or a note at either end or "both"."""

    place: str
    tone: str  # plain | good | warn | bad | lost
    title: str
    detail: str = ""
    faults: str = ""


def steps_of(exchange: Exchange, slot_s: float | None) -> Iterator[Step]:
    """Up to any trip."""
    plant_round = exchange.plant_round
    if plant_round.mode == OFFLINE:
        yield Step("both", "bad", "Offline", plant_round.reason or "")
        return
    pilot_faults = _faults(exchange.events, "pilot")
    if (gain := plant_round.gain) is None:
        yield Step("up", "lost", "Pilot", "lost", pilot_faults)
    else:
        strength = f"power gain {10 * math.log10(gain):.1f} dB" if gain else "no gain"
        yield Step("up", "plain", "Pilot", strength, pilot_faults)
    by_attempt = defaultdict(list)
    for event in exchange.events:
        by_attempt[event.attempt].append(event)
    for attempt in range(plant_round.attempts):
        yield from _attempt(by_attempt[attempt])
    if plant_round.controller_mode or exchange.payload_faults:
        in_order = sorted(exchange.payload_faults.items(), key=lambda item: item[1])
        faults = listed([f"{name} {_firings_text(each, slot_s)}" for name, each in in_order])
        detail = f"{counted(plant_round.delivered, 'symbol')} arrived in time"
        if (served := plant_round.served) is not None:
            detail = f"{counted(served, 'slot')}, {detail}"
        tone = (
            "lost"
            if plant_round.live_symbols and served != 0 and not plant_round.delivered
            else "plain"
        )
        detail += f", {plant_round.applied:,} applied"
        if exchange.lost_slots:
            detail += f"; {counted(exchange.lost_slots, 'slot')} lost for being late"
        yield Step("down", tone, "Payload", detail, faults)
    reason = shortened(plant_round.reason or "")
    if plant_round.mode == REMOTE:
        yield Step("both", "good", f"Remote control, {plant_round.scheme}", reason)
    else:
        yield Step("both", "bad" if exchange.failed else "warn", "Self-control", reason)


def _firings_text(struck: Struck, slot_s: float | None) -> str:
    symbol, firings = struck
    when = duration(symbol, slot_s) if slot_s else f"symbol {symbol}"
    return f"{times(firings)} {'from' if firings > 1 else 'at'} {when}"


def _attempt(events: list[HandshakeEvent]) -> Iterator[Step]:
    sent = next(event for event in events if isinstance(event, HeaderSent))
    received = [event for event in events if isinstance(event, HeaderAccepted | HeaderRejected)]
    answer = next((ANSWERS[type(each)] for each in events if type(each) in ANSWERS), None)

    title = f"Header, retry {sent.attempt}" if sent.attempt else "Header"
    command = "remote" if sent.header_mode else "self-control"
    if sent.header_mode and sent.g is not None:
        command += f", G\xa0=\xa0{_gain_text(sent.g)}"
    detail = f"{command} · {sent.bits} bits × {sent.repetition} at {power(sent.power_w)}"
    yield Step("down", "plain" if received else "lost", title, detail, _faults(events, "header"))

    for event in received:
        if isinstance(event, HeaderAccepted):
            yield Step("actuator", "good", "Accepted")
        else:
            why = _REJECTIONS.get(event.reason, "")
            yield Step("actuator", "bad", "Rejected", why)
    if received:
        accepted = any(isinstance(event, HeaderAccepted) for event in received)
        reply, faults = "ACK" if accepted else "NACK", _faults(events, "ack")
        if answer is None:
            yield Step("up", "lost", reply, "lost", faults)
        elif answer != reply:
            yield Step("up", "bad", reply, f"misheard as {answer}", faults)
        else:
            yield Step("up", "good" if accepted else "warn", reply, "", faults)
    if answer is None:
        yield Step("controller", "warn", "Timed out", "no answer")


def _gain_text(g: float | Sequence[float]) -> str:
    """A matrix comes row by row, and is written as in MATLAB."""
    if not isinstance(g, Sequence):
        return number(g)
    inputs = math.isqrt(len(g))
    if inputs > _MOST_INPUTS_SPELT_OUT:
        return f"a {inputs}\xa0×\xa0{inputs} matrix"
    rows = (g[first : first + inputs] for first in range(0, len(g), inputs))
    return f"[{'; '.join(' '.join(number(entry, 3) for entry in row) for row in rows)}]"


def _faults(events: list[HandshakeEvent], target: str) -> str:
    fired = [each for each in events if isinstance(each, FaultFired) and each.target == target]
    return listed([f"{event.fault} ({event.kind})" for event in fired])
