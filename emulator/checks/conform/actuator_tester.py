"""Send the same messages to an actuator under test and to the built-in one, and compare."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from random import Random
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec import structs

from wncs.actuator.handshake import ActuatorReceiver, ActuatorSettings
from wncs.actuator.role import ActuatorReport, ActuatorRole
from wncs.emulator.checks.conform.link import FIRST_TURN, PLANT_NAME, Link, Mismatch, body_of, shown
from wncs.emulator.node.messages import Hello, Ready, RoundCommand, Welcome
from wncs.emulator.runtime.roles import RoleSettings
from wncs.emulator.runtime.uncompiled import PythonViews
from wncs.protocol.choices import Quantiser, SelfControl
from wncs.protocol.hops import ACT, RECEIVE, Frames
from wncs.protocol.radio import bpsk
from wncs.protocol.radio.bpsk import Packets
from wncs.protocol.radio.header import Header, HeaderFormat
from wncs.protocol.radio.messages import HandshakeMessage, Headers, Start, read_handshake
from wncs.protocol.radio.round_robin import Turn
from wncs.protocol.role import Round
from wncs.protocol.settings import Mode
from wncs.protocol.slot_codes import EMPTY
from wncs.protocol.streams import Floats
from wncs.protocol.wire import ACTUATOR, COORDINATOR, PLANT, BadMessageError

SLOTS = "TT--TLBT-"
"""A payload, with a letter for each slot's timestamps, as `_timestamps` reads them."""

_PLANT = ActuatorSettings(
    id=0,
    name=PLANT_NAME,
    key=b"conform",
    self_control=SelfControl.HOLD,
    power_w=0.02,
    pilots=3,
    g=None,
    k=None,
    a=1.2,
    disturbance_variance=0.1,
    noise_w=1e-3,
    coherence=1.0,
    quantiser=Quantiser.UNIFORM,
    quantiser_range=None,
)
_BLOCK_SLOTS = 1024
_PLANTS_IN_RUN = 1000


def plant(**changes: object) -> ActuatorSettings:
    return structs.replace(_PLANT, **changes)


class Burst(NamedTuple):
    """A header's samples for the plant in this row of the node's group."""

    row: int
    samples: Floats
    note: str


class ActuatorTester:
    """Each step sends one message, and checks its answer. Reports count only if they are judged."""

    def __init__(self, link: Link) -> None:
        self.link, self.random = link, Random(0)
        self.judges_reports, self._round_tick = False, 0
        self._setup: tuple[object, ...] | None = None

    def forget(self) -> None:
        self._setup, self.judges_reports = None, False

    def finish_case(self) -> None:
        if self._setup:
            self.play(slots="T")
        self.judges_reports = False

    def join(self, *plants: ActuatorSettings, resets: bool = True, group: int = 0) -> None:
        setup = (plants or (_PLANT,), resets, group)
        if setup != self._setup:
            self._setup = None
            self.welcome(self.link.connect(), *setup)

    def welcome(
        self,
        hello: Hello,
        plants: Sequence[ActuatorSettings] = (_PLANT,),
        resets: bool = True,
        group: int = 0,
    ) -> None:
        link, self.plants, self._setup = self.link, plants, (plants, resets, group)
        self.number, self.tick, first = -1, 0, plants[0]
        if by_number := re.fullmatch(r"#([1-9][0-9]{0,2})", hello.plant or ""):
            group = int(by_number[1]) - 1
        elif hello.plant:
            first = structs.replace(first, name=hello.plant)
        settings = RoleSettings(actuator=[first, *plants[1:]])
        self._frames = Frames(settings.hops, settings.widths, settings.form.capacity)
        self._built_in = ActuatorRole(plants, self._frames, settings.form, group, resets)
        welcome = Welcome(
            run=link.run,
            title="the actuator under test",
            group=group,
            group_size=len(plants),
            plants=_PLANTS_IN_RUN,
            resets=resets,
            settings=settings,
            block_slots=_BLOCK_SLOTS,
            timeout_s=link.timeout_s,
            link_key=None,
            cores=(),
            priority=False,
            shared_memory=None,
        )
        link.group, link.turn = group, FIRST_TURN
        link.tell("welcome", welcome, f"with resets {resets}, for {'; '.join(map(_told, plants))}")
        if (ready := link.expect("ready", COORDINATOR, None)).body:
            body_of(ready, Ready)

    def layout(self, row: int = 0) -> HeaderFormat:
        return ActuatorReceiver(self.plants[row]).header_format

    def header(self, row: int = 0, **changes: object) -> bytes:
        """A valid header for the present round with a G of its own, but for these changes."""
        own = self.plants[row]
        gains = tuple(self._value() for _ in range(own.inputs**2))
        members = self.random.randint(2, 5)
        turn = Turn(self.random.randrange(members), members, self.random.randrange(1, members))
        header = Header(own.id, self.number, Mode.ANALOG, self._symbols, gains, 0.0, turn)
        header.closed_loop = self._value() / 2.5
        return self.layout(row).encode(structs.replace(header, **changes))

    def burst(self, data: bytes, note: str, row: int = 0, repetition: int = 1) -> Burst:
        samples = bpsk.modulate([data], [self._value() ** 2], repetition)[0]
        return Burst(row, samples, f"{note}, R = {repetition}, {data.hex()}")

    def valid(self, row: int = 0, repetition: int = 1, **changes: object) -> Burst:
        note = " with ".join(["a valid header", *(f"{k} {v}" for k, v in changes.items())])
        return self.burst(self.header(row, **changes), note, row, repetition)

    def open_round(self, number: int | None = None, symbols: int = len(SLOTS)) -> None:
        if number == self.number:  # a round that is played again has its old ticks
            self.tick = self._round_tick
        self.number, self._round_tick = self.number + 1 if number is None else number, self.tick
        self._symbols, self._attempt, online = symbols, 0, (self.link.group,)
        command = RoundCommand(self.number, 1, symbols, False, 0.0, _BLOCK_SLOTS, online)
        self.link.next_turn()
        self.link.send("round", self.tick, command, f"number {self.number}, {symbols} symbols")
        (pilot,) = self._built_in.open_round(Round(self.number, self.tick, symbols, online))
        self._compare(pilot, ignored=("report",))

    def headers(self, bursts: Sequence[Burst]) -> Headers:
        ids = [[self.plants[burst.row].id] for burst in bursts]
        packets = [Packets(at, burst.samples[None]) for at, burst in zip(ids, bursts, strict=True)]
        pilots = []
        for own in self.plants:
            if own.k is not None:
                mean = self._value() * math.sqrt(own.power_w)
                samples = [mean * self.random.uniform(-0.5, 2.5) for _ in range(own.pilots)]
                pilots.append(Packets([own.id], np.array([samples])))
        return Headers(self._attempt, packets, pilots)

    def attempt(self, *bursts: Burst) -> None:
        self.tick += 150
        notes = [f"for plant {self.plants[burst.row].id}: {burst.note}" for burst in bursts]
        self._handshake(self.headers(bursts), "; ".join(notes) or "with no burst")
        self._attempt += 1

    def start(self, idle: int = 0) -> None:
        self.tick += 150
        self._handshake(Start(idle), f"with idle {idle}")
        self._slot, self._first_tick = 0, self.tick
        self._block = PythonViews().of(self._built_in.prepare_block(-idle, idle + self._symbols))
        self.tick -= idle
        self.slots("-" * idle)

    def received(self, letter: str) -> list[float]:
        """A slot's samples. In a group, only the first plant is sure to have this letter's."""
        values: list[float] = []
        for row, own in enumerate(self.plants):
            is_varied = row and self.tick >= self._first_tick and self.random.random() < 0.3
            timestamp, late = self._timestamps("-" if is_varied else letter)
            command = self.random.choice((0, 1, 2)) if own.grants else self._value()
            values += [timestamp, *(self._value() for _ in range(own.inputs + 1)), command, late]
        return values

    def slots(self, letters: str) -> None:
        frames, rows = self._frames, range(len(self.plants))
        for letter in letters:
            values = self.received(letter)
            self.link.send("receive", self.tick, samples_of(values), f"with {_rounded(values)}")
            frames.values[frames.places(RECEIVE, rows)] = values
            self._block.step(self._slot, self.tick)
            wanted = frames.values[frames.places(ACT, rows)].tolist()
            act = self.link.expect("act", PLANT, self.tick, self.ignored)
            is_whole = isinstance(act.body, bytes) and not len(act.body) % 8
            came = np.frombuffer(body_of(act, bytes), "<f8").tolist() if is_whole else act.body
            if not (is_whole and _agree(came, wanted)):
                raise Mismatch(f"`act` with u and status {wanted}", shown(act._replace(body=came)))
            self._slot, self.tick = self._slot + 1, self.tick + 1
        if letters and self.tick == self._first_tick + self._symbols:
            self._close_round()

    def payload(self, slots: str = SLOTS, idle: int = 0) -> None:
        self.start(idle)
        self.slots(slots)

    def play(self, slots: str = SLOTS, number: int | None = None, **changes: object) -> None:
        """A whole round, with one valid header for each plant."""
        self.open_round(number, len(slots))
        self.attempt(*(self.valid(row, 1, **changes) for row in range(len(self.plants))))
        self.payload(slots)

    @property
    def ignored(self) -> tuple[str, ...]:
        return () if self.judges_reports else ("report",)

    def _value(self) -> float:
        return self.random.choice((-1, 1)) * self.random.uniform(0.3, 2.0)

    def _timestamps(self, letter: str) -> tuple[float, float]:
        tick = self.tick
        return {
            "T": (tick, EMPTY),  # timely
            "-": (EMPTY, EMPTY),
            "L": (tick - 1, EMPTY),  # late
            "O": (tick - 3, EMPTY),  # older still
            "B": (tick, tick - 2),  # both a timely and a late one
            "F": (tick + 1, EMPTY),  # from the future
            "0": (0, EMPTY),
            "Z": (tick, 0),
        }[letter]

    def _handshake(self, body: Headers | Start, note: str) -> None:
        message = HandshakeMessage(ACTUATOR, self.link.group, self.tick, body)
        self.link.send(body.kind, self.tick, message.on_wire(self.link.turn).body, note)
        (answer,) = self._built_in.handle(message)
        self._compare(answer, self.ignored)

    def _compare(self, wanted: HandshakeMessage, ignored: Sequence[str]) -> None:
        kind = wanted.body.kind
        message = self.link.expect(kind, wanted.to, wanted.tick, ignored)
        try:
            came = _content(read_handshake(message, _PLANTS_IN_RUN))
        except BadMessageError as error:
            raise Mismatch(f"a well-formed `{kind}`", f"{error}, in {shown(message)}") from None
        if not _agree(came, _content(wanted)):
            raise Mismatch(_worded(kind, _content(wanted)), _worded(kind, came))

    def _close_round(self) -> None:
        wanted = _by_plant(self._built_in.close_round())
        if self.judges_reports:
            came = _by_plant(body_of(self.link.expect("report", COORDINATOR, None), ActuatorReport))
            for index in range(max(len(wanted), len(came))):
                if not _agree(own := came[index : index + 1], other := wanted[index : index + 1]):
                    raise Mismatch(f"a `report` with {other or 'no more'}", f"{own or 'no more'}")


def samples_of(values: Sequence[float]) -> bytes:
    return np.array(values, "<f8").tobytes()


def _rounded(values: Sequence[float]) -> str:
    return "[" + ", ".join(f"{v:.0f}" if v == int(v) else f"{v:.6g}" for v in values) + "]"


def _told(own: ActuatorSettings) -> str:
    changed = [n for n in own.__struct_fields__[2:] if getattr(own, n) != getattr(_PLANT, n)]
    return ", ".join([f"plant {own.id}", *(f"{n} {getattr(own, n)!s:.30}" for n in changed)])


def _content(message: HandshakeMessage) -> dict[str, object] | list[tuple[int, list[float]]]:
    """The order of the bursts is free."""
    if isinstance(message.body, Start):
        return {"idle": message.body.idle}
    return sorted(
        burst
        for packets in message.body.packets
        for burst in zip(packets.endpoints, packets.samples.tolist(), strict=True)
    )


def _worded(kind: str, content: dict[str, object] | list[tuple[int, list[float]]]) -> str:
    if isinstance(content, dict):
        return f"`{kind}` with {content}"
    bursts = []
    for at, samples in content:
        name = "a burst" if kind == "pilot" else "an ACK" if samples[0] > 0 else "a NACK"
        values = f"{len(samples)} × {samples[0]}" if len(set(samples)) == 1 else samples[:8]
        bursts.append(f"{name} for plant {at} ({values})")
    return f"`{kind}` with {', '.join(bursts) or 'no burst'}"


def _by_plant(report: ActuatorReport) -> list[object]:
    """Only the order of each plant's own events counts."""
    events = sorted(report.events, key=lambda event: event.plant)
    return [*msgspec.to_builtins(events), *msgspec.to_builtins([{"plants": report.plants}])]


def _agree(came: object, wanted: object) -> bool:
    """Equal, but for the last bits of floats, which depend on the order of the arithmetic."""
    if isinstance(wanted, float) and isinstance(came, float):
        return math.isclose(came, wanted, rel_tol=1e-10, abs_tol=1e-13)
    if isinstance(wanted, dict) and isinstance(came, dict):
        return _agree(list(came.items()), list(wanted.items()))
    if isinstance(wanted, list | tuple) and isinstance(came, list | tuple):
        return len(came) == len(wanted) and all(map(_agree, came, wanted))
    return came == wanted
