"""What crossed the radio, packet by packet in emulated time. wncs.lua gives a frame's layout."""

from __future__ import annotations

import functools
import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from wncs.channel.faults import KINDS, Target
from wncs.channel.faults.effects import Origin
from wncs.emulator.exports.csv_trace import read_slots
from wncs.emulator.results import events as ev
from wncs.emulator.results.headers import read_lines
from wncs.emulator.results.stores import HEADERS, TRACE, signal_path
from wncs.emulator.scenario.values.selectors import clip, spans
from wncs.emulator.support.errors import InputError
from wncs.protocol.radio.header import Rejection, gain_entries
from wncs.protocol.slot_codes import CAME_LATE, CAME_ON_TIME, WAS_SENT

if TYPE_CHECKING:
    from wncs.emulator.results.result import RunResult

Packet = tuple[int, bytes, str]
"""Its time in nanoseconds, its frame and its comment."""

_Copies = list[tuple[int, bytes]]  # each with its origin, in their order of arrival

_LAYOUT = 1
_PILOT, _HEADER, _ACK, _PAYLOAD = range(4)
_INJECTED, _UNKNOWN = 16, 255  # beside those of `Origin`
_LOST, _NOT_RECORDED, _HAS_V, _HAS_R, _HAS_QUADRATURE, _HAS_GRANT = (1 << bit for bit in range(6))
_VERDICTS = [None, "accepted", *Rejection]
_MAKES = {"forge": Origin.FORGED, "replay": Origin.REPLAYED, "duplicate": Origin.DUPLICATE}
_AMBIENT = {name for name, kind in KINDS.items() if kind.ambient}
_HOLDS = ("delay", "reorder")
_BLOCK_ROWS = 16_384

_pack_prefix = struct.Struct(">BBBBHII").pack


class _Round:
    """One round's events. They are by plant, and in the handshake also by attempt."""

    def __init__(self, symbols: int) -> None:
        self.sent: list[ev.HeaderSent] = []
        self.verdicts = defaultdict[tuple[str, int], list[str]](list)
        self.answers: dict[tuple[str, int], ev.Answer] = {}
        self.faults = defaultdict[tuple[str, object, str], list[ev.FaultFired]](list)
        self.outcomes: dict[str, ev.PlantRound] = {}
        # A bit for each symbol, by plant and then by the fault's name, kind and target.
        self.firings = defaultdict[str, dict[tuple[str, str, str], NDArray[np.uint8]]](
            lambda: defaultdict(lambda: np.zeros(symbols // 8 + 1, np.uint8))
        )

    def add(self, event: ev.PlantEvent) -> None:
        match event:
            case ev.HeaderSent():
                self.sent.append(event)
            case ev.HeaderAccepted():
                self.verdicts[event.plant, event.attempt].append("accepted")
            case ev.HeaderRejected():
                self.verdicts[event.plant, event.attempt].append(event.reason)
            case ev.Answer():
                self.answers[event.plant, event.attempt] = event
            case ev.PlantRound():
                self.outcomes[event.plant] = event
            case ev.FaultFired() | ev.Firings() if event.target in (Target.PAYLOAD, Target.GRANT):
                bits = self.firings[event.plant][event.fault, event.kind, event.target]
                at = np.asarray(event.symbols)
                np.bitwise_or.at(bits, at >> 3, (1 << (at & 7)).astype(np.uint8))
            case ev.FaultFired():
                self.faults[event.plant, event.attempt, event.target].append(event)


class Air:
    """The packets of a run's folder. `missing` says what it did not record, if anything."""

    def __init__(self, result: RunResult, plants: Sequence[str] | None, rounds: str | None) -> None:
        self._result, self._summary, names = result, result._summary, result.plant_names
        self._chosen = {names[at]: at for at in sorted(map(result._index, plants or names))}
        self._labels = {name: name.encode(errors="replace")[:0xFFFF] for name in self._chosen}
        try:
            self._spans = clip(spans(rounds), 0, result.rounds - 1)
        except InputError as error:
            raise InputError(f"--rounds: {error}") from None
        if rounds and not self._spans:
            raise InputError(f"--rounds {rounds}: this run finished {result.rounds}, from 0")
        self._path = signal_path(result._store._folder, HEADERS)
        self._has_bytes, self.missing = self._path.exists(), ""
        lacks = "the capture lacks the headers' bytes, and the second copy of an ACK"
        if not result.has_trace:
            self.missing = f"this run has no trace, so {lacks}, and it has no payload; run it "
            self.missing += "again with --set run.trace=true"
        elif result.rounds and not self._has_bytes:
            self.missing = f"this folder has no {TRACE}/{HEADERS}, as an earlier release wrote "
            self.missing += f"none, so {lacks}; run its scenario.toml again"
        self._block_slots = max(1, _BLOCK_ROWS // len(names))
        self._block = functools.lru_cache(maxsize=1)(self._read_block)
        self._holders: dict[str, ev.FaultFired] = {}  # of the header that is on its way to a plant

    def packets(self) -> Iterator[Packet]:
        lines, now = read_lines(self._path), _Round(self._summary.symbols)
        for event in self._result._events_in_bulk() if self._spans else ():
            if isinstance(event, ev.PlantEvent):
                now.add(event)
            elif isinstance(event, ev.RoundEnded):
                if not isinstance(event.broken, str):
                    copies = defaultdict[tuple[int, int, str], _Copies](list)
                    for each in next(lines) if self._has_bytes else ():
                        for at, data in zip(each.endpoints, each.data, strict=True):
                            copies[at, each.attempt, each.target].append((each.origin, data))
                    # Also in other rounds, since a header may be held from one to the next.
                    handshake = sorted(self._handshake(event, now, copies), key=itemgetter(0))
                    if clip(self._spans, event.round, event.round):
                        yield from handshake
                        yield from self._payload(event, now) if self._result.has_trace else ()
                if event.round >= self._spans[-1][1]:
                    return
                now = _Round(self._summary.symbols)

    def _frame(self, kind: int, origin: int, flags: int, plant: str, *when: int) -> bytes:
        """What every frame starts with. `when` is the round, and the attempt or symbol."""
        label = self._labels[plant]
        prefix = _pack_prefix(_LAYOUT, kind, origin, flags, self._chosen[plant], *when)
        return prefix + len(label).to_bytes(2) + label

    def _time_ns(self, tick: int, symbols_earlier: int = 0) -> int:
        """A first handshake that fits between two samples would begin before 0."""
        time_s = tick * self._summary.sample_time_s - symbols_earlier * self._summary.symbol_time_s
        return max(0, round(time_s * 1e9))

    def _handshake(
        self, ended: ev.RoundEnded, now: _Round, copies: dict[tuple[int, int, str], _Copies]
    ) -> Iterator[Packet]:
        """It ends as the payload begins. Each plant's attempts follow the pilots without a gap."""
        exchanges = max(
            ((s.attempt + 1) * (s.bits + 1) * s.repetition for s in now.sent), default=0
        )
        heard = {sent.plant for sent in now.sent}
        for plant in self._chosen:
            if (outcome := now.outcomes[plant]).mode != ev.OFFLINE:
                flags = 0 if plant in heard else _LOST
                frame = self._frame(_PILOT, Origin.GENUINE, flags, plant, ended.round, 0)
                frame += b"" if outcome.gain is None else struct.pack(">d", outcome.gain)
                time_ns = self._time_ns(ended.tick, ended.airtime_symbols or exchanges + 1)
                yield time_ns, frame, _comment(now.faults[plant, None, Target.PILOT])
        for sent in (each for each in now.sent if each.plant in self._chosen):
            left = exchanges - sent.attempt * (sent.bits + 1) * sent.repetition
            at = self._chosen[sent.plant], sent.attempt
            for frame, comment in self._headers(sent, now, copies[*at, Target.HEADER]):
                yield self._time_ns(ended.tick, left), frame, comment
            for frame, comment in self._acks(sent, now, copies[*at, Target.ACK]):
                yield self._time_ns(ended.tick, left - sent.bits * sent.repetition), frame, comment

    def _headers(
        self, sent: ev.HeaderSent, now: _Round, copies: _Copies
    ) -> Iterator[tuple[bytes, str]]:
        plant, verdicts = sent.plant, now.verdicts[sent.plant, sent.attempt]
        fired, held_by = now.faults[plant, sent.attempt, Target.HEADER], self._holders.get(plant)
        for fault in fired:
            if fault.kind in _HOLDS:
                self._holders[plant] = fault
        inputs = self._summary.plants[self._chosen[plant]].inputs
        g = sent.g if isinstance(sent.g, float | None) else tuple(sent.g)
        gains = () if g is None else gain_entries(g, inputs)
        if not self._has_bytes:
            copies = [(_UNKNOWN, b"") for _ in verdicts]
        # Another author's actuator may have reported more or fewer headers than it got.
        reported = iter(verdicts if len(verdicts) == len(copies) else ())
        for origin, data, faults in _with_faults(copies, fired, held_by):
            flags = _LOST if data is None else 0 if self._has_bytes else _NOT_RECORDED
            verdict = None if data is None else next(reported, None)
            if flags == _NOT_RECORDED and verdict == "accepted":
                data = np.array(gains, ">f4").tobytes()
            facts = _VERDICTS.index(verdict), len(gains), sent.repetition, sent.power_w
            frame = self._frame(_HEADER, origin, flags, plant, sent.round, sent.attempt)
            yield frame + struct.pack(">BHId", *facts) + (data or b""), _comment(faults)

    def _acks(
        self, sent: ev.HeaderSent, now: _Round, copies: _Copies
    ) -> Iterator[tuple[bytes, str]]:
        """An actuator that got no header sends no answer, and then no fault fires on one."""
        answer = now.answers[sent.plant, sent.attempt]
        fired = now.faults[sent.plant, sent.attempt, Target.ACK]
        if not (copies or isinstance(answer, ev.AckTimeout)):
            copies = [(Origin.GENUINE, bytes([isinstance(answer, ev.AckReceived)]))]
        for origin, data, faults in _with_faults(copies, fired, None) if copies or fired else ():
            flags = _LOST if data is None else 0
            frame = self._frame(_ACK, origin, flags, sent.plant, sent.round, sent.attempt)
            yield frame + (data or b""), _comment(faults)

    def _read_block(self, index: int) -> dict[str, NDArray[Any]]:
        first, slots = index * self._block_slots, self._result.rounds * self._summary.symbols
        block = slice(first, min(first + self._block_slots, slots))
        names = {*self._summary.signals} - {"x", "y", "u"}
        signals = {name: read_slots(self._result, name, block) for name in names}
        return {name: a.astype(">f8") if a.itemsize > 1 else a for name, a in signals.items()}

    def _payload(self, ended: ev.RoundEnded, now: _Round) -> Iterator[Packet]:
        summary, number = self._summary, ended.round
        has_quadrature = "v_quadrature" in summary.signals
        common = _HAS_QUADRATURE * has_quadrature | _HAS_GRANT * summary.has_grants
        plants = [
            (name, at, self._result.columns("v", name), now.firings[name].items(), dict[str, str]())
            for name, at in self._chosen.items()
        ]
        for symbol in range(summary.symbols):
            index, row = divmod(number * summary.symbols + symbol, self._block_slots)
            block, time_ns = self._block(index), self._time_ns(ended.tick + symbol)
            arrivals, statuses = block["arrival"][row].tolist(), block["status"][row].tolist()
            for plant, at, columns, firings, holders in plants:
                if not (arrival := arrivals[at]):
                    continue
                fired = [key for key, bits in firings if bits[symbol >> 3] >> (symbol & 7) & 1]
                v, r = block["v"][row, columns].tobytes(), block["r"][row, columns].tobytes()
                if has_quadrature:
                    v += block["v_quadrature"][row, at : at + 1].tobytes()
                    r += block["r_quadrature"][row, at : at + 1].tobytes()
                codes, is_on_time = bytes((statuses[at], arrival)), arrival & CAME_ON_TIME
                if arrival & (WAS_SENT | CAME_ON_TIME):
                    origin, flags = (
                        (Origin.GENUINE, _HAS_V) if arrival & WAS_SENT else (_INJECTED, 0)
                    )
                    flags |= common | (_HAS_R if is_on_time else _LOST)
                    values = v * (arrival & WAS_SENT) + r * bool(is_on_time)
                    frame = self._frame(_PAYLOAD, origin, flags, plant, number, symbol)
                    yield time_ns, frame + codes + values, "; ".join(_named(*k) for k in fired)
                if arrival & CAME_LATE:  # a slot carries one value, and a timely one prevails
                    flags, values = (
                        (0, b"") if is_on_time else (common & _HAS_QUADRATURE | _HAS_R, r)
                    )
                    frame = self._frame(_PAYLOAD, Origin.DELAYED, flags, plant, number, symbol)
                    yield time_ns, frame + codes + values, " or ".join(holders.values())
                for name, kind, target in fired:
                    if target == Target.PAYLOAD and kind in (*_HOLDS, "duplicate"):
                        holders[name] = _named(name, kind, target)


def _with_faults(
    copies: _Copies, fired: list[ev.FaultFired], held_by: ev.FaultFired | None
) -> Iterator[tuple[int, bytes | None, list[ev.FaultFired]]]:
    """Each copy with the faults that made or struck it. A lost packet comes first, as None."""
    origins = {origin for origin, _ in copies}
    on_genuine = [fault for fault in fired if _MAKES.get(fault.kind) not in origins]
    if not origins & {Origin.GENUINE, _UNKNOWN}:
        yield Origin.GENUINE, None, on_genuine
    for origin, data in copies:
        faults = [fault for fault in fired if _MAKES.get(fault.kind) == origin]
        if origin == Origin.DELAYED and held_by:
            faults.append(held_by)
        if origin in (Origin.GENUINE, Origin.DUPLICATE, _UNKNOWN):
            faults += on_genuine
        else:
            faults += [fault for fault in fired if fault.kind in _AMBIENT]
        yield origin, data, faults


def _named(name: str, kind: str, target: str) -> str:
    return f"{name} ({kind}{' of its grant' * (target == Target.GRANT)})"


def _comment(faults: Iterable[ev.FaultFired]) -> str:
    return "; ".join(_named(each.fault, each.kind, each.target) for each in faults)
