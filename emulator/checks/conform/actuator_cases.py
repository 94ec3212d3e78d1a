"""The cases for an actuator. They say what is sent; the built-in actuator says what is wanted."""

from __future__ import annotations

import itertools
import math
import struct
from collections.abc import Callable, Iterator

import numpy as np

from wncs.emulator.checks.conform.actuator_tester import (
    SLOTS,
    ActuatorTester,
    Burst,
    plant,
    samples_of,
)
from wncs.emulator.checks.conform.cases import EXIT, KEYS, CaseTable
from wncs.emulator.checks.conform.link import Mismatch
from wncs.emulator.node.messages import Ending, Rest, RoundCommand
from wncs.protocol.choices import BetweenRounds, LateSymbols, Quantiser, SelfControl
from wncs.protocol.radio.coding import SCHEMES
from wncs.protocol.radio.header import TAG_BYTES, HeaderFormat, with_crc
from wncs.protocol.radio.messages import HandshakeMessage, Start
from wncs.protocol.radio.round_robin import Turn
from wncs.protocol.wire import ACTUATOR

CASES = CaseTable[ActuatorTester]()

Flawed = Iterator[tuple[str, bytes]]
"""Headers that must be rejected, each with its flaw in words. Each is made when it is due."""

_TAG = -2 - TAG_BYTES
_PREDICTS = plant(self_control=SelfControl.PREDICT)
_GROUP = (
    plant(id=258, power_w=0.5, pilots=1),
    plant(id=259, name="b", power_w=0.5, pilots=1, self_control=SelfControl.PREDICT, key=b"b"),
    plant(id=260, name="c", power_w=0.5, pilots=1, self_control=SelfControl.ZERO),
)
_ATTEMPTS_IN_A_ROUND = 4


def _flipped(data: bytes, *bits: int) -> bytes:
    """Bits count from the end of the data."""
    return (int.from_bytes(data) ^ sum(1 << bit for bit in bits)).to_bytes(len(data))


def _resealed(node: ActuatorTester, at: int, new: bytes, row: int = 0, **changes: object) -> bytes:
    """A header with other bytes at this place, and with the right tag and CRC for them."""
    body = node.header(row, **changes)[:_TAG]
    return node.layout(row).seal(body[:at] + new + body[at + len(new) :])


def _rejects(node: ActuatorTester, flawed: Callable[[ActuatorTester], Flawed]) -> None:
    """Each must get a NACK and change nothing, whether it comes alone, first or second."""
    for order in ("alone", "first", "second"):
        headers, count = flawed(node), _ATTEMPTS_IN_A_ROUND
        while count == _ATTEMPTS_IN_A_ROUND:
            node.open_round(symbols=2)
            if order == "second":
                node.attempt(node.valid())
            count = 0
            while count < _ATTEMPTS_IN_A_ROUND and (header := next(headers, None)):
                flaw, data = header
                node.attempt(node.burst(data, flaw))
                count += 1
            if order == "first":
                node.attempt(node.valid())
            node.payload("T-")


def _bad_crcs(node: ActuatorTester) -> Flawed:
    for bits in (*((bit,) for bit in range(16)), (0, 8)):
        yield f"byte {2 - bits[0] // 8} of the CRC is wrong", _flipped(node.header(), *bits)
    for crc in (b"\0\0", b"\xff\xff", None):
        data = node.header()
        if (wrong := data[:-2] + (crc or data[:-3:-1])) != data:
            yield f"the CRC is {crc.hex() if crc else 'high byte first'}", wrong


def _bad_tags(node: ActuatorTester) -> Flawed:
    for bits in (*((bit,) for bit in range(32)), (0, 8), (7, 15, 23, 31)):
        data = with_crc(_flipped(node.header()[:-2], *bits))
        yield f"byte {TAG_BYTES - bits[0] // 8} of the tag is wrong, with a right CRC", data
    for byte in range(TAG_BYTES, len(node.header()) - 2):
        yield "a field was changed after tagging", with_crc(_flipped(node.header()[:-2], 8 * byte))
    for tag in (bytes(TAG_BYTES), b"\xff" * TAG_BYTES):
        yield f"the tag is {tag.hex()}", with_crc(node.header()[:_TAG] + tag)
    for key in (b"", b"another"):
        yield f"the tag is of the key {key!r}", HeaderFormat(key).seal(node.header()[:_TAG])
    data = next(data for data in iter(node.header, None) if data[_TAG] == 0)
    yield "the tag is wrong after a zero byte", with_crc(_flipped(data[:-2], 0))


def _bad_first_bytes(node: ActuatorTester) -> Flawed:
    own = node.layout().version
    for version in sorted(set(range(16)) - {own}):
        yield f"the version is {version}", _resealed(node, 0, bytes([16 * version + 1]))
    for mode in range(6, 16):
        yield f"the mode is {mode}", _resealed(node, 0, bytes([16 * own + mode]))


def _bad_floats(node: ActuatorTester) -> Flawed:
    places = range(12, len(node.header()) + _TAG, 4)
    for at, value, mode in itertools.product(places, (math.nan, math.inf, -math.inf), (1, 0)):
        data = _resealed(node, at, struct.pack(">f", value), mode=mode)
        yield f"the float at byte {at} is {value}, in mode {mode}", data


def _bad_plants(node: ActuatorTester) -> Flawed:
    own = node.plants[0].id
    for other in sorted({0, 0xFFFF, *(own ^ 1 << bit for bit in range(16))} - {own}):
        yield f"the header is that of plant {other}", node.header(endpoint=other)
    yield f"the header is that of plant {own + 1}, mode 0", node.header(endpoint=own + 1, mode=0)


def _bad_controllers(node: ActuatorTester) -> Flawed:
    for other in (255, 2, *(1 ^ 1 << bit for bit in range(8))):
        yield f"the controller id is {other}", _resealed(node, 1, bytes([other]))


def _bad_rounds(node: ActuatorTester) -> Flawed:
    for step, mode in itertools.product((-1, 1, -2, 2), (1, 0)):
        other = (node.number + step) % 2**32
        yield f"the header is that of round {other}", node.header(round=other, mode=mode)
    for bit in range(32):
        other = node.number ^ 1 << bit
        yield f"the header is that of round {other}", node.header(round=other)


_FLAWS = (_bad_crcs, _bad_tags, _bad_first_bytes, _bad_floats, _bad_plants, _bad_rounds)


def _flawed(node: ActuatorTester, row: int = 0, repetition: int = 1) -> Burst:
    return node.burst(_flipped(node.header(row), 20), "a bit is wrong", row, repetition)


def _rounds_at_random(node: ActuatorTester, letters: str = "TTTT--LOB", idle: int = 0) -> None:
    random, rows = node.random, range(len(node.plants))
    for _ in range(12):
        node.open_round(symbols=11)
        for _ in range(random.choice((0, 1, 2, 2, 3))):
            bursts = []
            for row in random.choices(rows, k=random.randint(1, 2 * len(rows))):
                repetition, mode = random.randint(1, 4), int(random.random() < 0.85)
                good = node.valid(row, repetition, mode=mode)
                bursts.append(good if random.random() < 0.7 else _flawed(node, row, repetition))
            node.attempt(*bursts)
        node.payload("TTT" + "".join(random.choices(letters, k=8)), random.randint(0, idle))


@CASES.add("A1")
def hello(node: ActuatorTester) -> None:
    """Send `hello` with the plant's name, wait for `welcome`, and send `ready`."""
    node.forget()
    node.join()


@CASES.add("A2", KEYS)
def curve(node: ActuatorTester) -> None:
    """In a run with keys, connect as a CURVE client."""
    node.join()


@CASES.add("A3")
def beat(node: ActuatorTester) -> None:
    """Answer each `beat` at any time, and keep the round's turn."""
    node.join()
    node.link.exchange_beats(node.ignored)
    node.open_round()
    node.link.exchange_beats(node.ignored)
    node.attempt(node.valid())
    node.start()
    node.link.exchange_beats(node.ignored)
    node.slots(SLOTS)


@CASES.add("A4")
def valid_header(node: ActuatorTester) -> None:
    """Acknowledge a valid header with its tick, pass `start` on, and apply u = G·r."""
    node.join()
    for g in (1.0, -0.1, 0.0, 3e38, -1e-6, 1e-42, *(node.random.gauss() for _ in range(20))):
        node.play("TT", g=g)


@CASES.add("A5")
def no_header(node: ActuatorTester) -> None:
    """Each round starts in mode 0. A `header` with no burst gets an `ack` with none."""
    node.join()
    for is_empty in (False, True):
        node.play()
        node.open_round()
        if is_empty:
            node.attempt()
        node.payload()


@CASES.add("A6")
def mode_0(node: ActuatorTester) -> None:
    """Acknowledge a header with mode 0, and apply no symbol in its round."""
    node.join()
    node.play(mode=0)


@CASES.add("A7")
def crc(node: ActuatorTester) -> None:
    """Reject a header if any bit of its CRC is wrong."""
    node.join()
    _rejects(node, _bad_crcs)


@CASES.add("A8")
def tag(node: ActuatorTester) -> None:
    """Reject a header if any bit of its tag is wrong."""
    node.join()
    _rejects(node, _bad_tags)


@CASES.add("A9")
def version_and_mode(node: ActuatorTester) -> None:
    """Reject a header whose version or mode is invalid."""
    node.join()
    _rejects(node, _bad_first_bytes)


@CASES.add("A10")
def other_controller(node: ActuatorTester) -> None:
    """Reject another controller's header."""
    node.join()
    _rejects(node, _bad_controllers)


@CASES.add("A11")
def other_plant(node: ActuatorTester) -> None:
    """Reject another plant's header."""
    node.join()
    _rejects(node, _bad_plants)


@CASES.add("A12")
def other_round(node: ActuatorTester) -> None:
    """Reject the header of an earlier or a later round, even one that was accepted before."""
    node.join()
    node.open_round()
    node.attempt(old := node.valid())
    node.payload()
    node.open_round()
    node.attempt(old._replace(note="the last round's header again"))
    node.payload()
    _rejects(node, _bad_rounds)


@CASES.add("A13")
def soft_bits(node: ActuatorTester) -> None:
    """A bit is 1 if the sum of its R samples is above 0, whatever their signs and sizes."""
    node.join()
    for weights in ((5, -1, -1), (-1, 5, -1), (-1, -1, 5), (-3, 2, 2), (2, -1), (-1,) * 8 + (9,)):
        for scale in (1.0, 1e-12, 1e6):
            node.open_round(symbols=1)
            samples = np.outer(node.valid().samples, weights).ravel() * scale
            node.attempt(Burst(0, samples, f"a valid header, each bit as {weights} × ±{scale:g}"))
            node.payload("T")
    for zero in ((0.0,), (0.5, -0.5)):
        node.open_round(symbols=1)
        node.attempt(Burst(0, -node.valid().samples, "a valid header with every sign inverted"))
        samples = np.where(node.valid().samples[:, None] > 0, 1.0, zero).ravel()
        node.attempt(Burst(0, samples, f"a valid header, each 0 bit as {zero}"))
        node.payload("T")


@CASES.add("A14")
def repetition(node: ActuatorTester) -> None:
    """R follows from a burst's length, and the answer has R samples of ±√`power_w`."""
    node.join()
    for count in (2, 3, 4, 7, 16, 33, 300):
        node.open_round(symbols=1)
        node.attempt(_flawed(node, 0, count + 1))
        node.attempt(node.valid(0, count))
        node.payload("T")


@CASES.add("A15")
def several_bursts(node: ActuatorTester) -> None:
    """Process bursts in order. Answer once, with the last one's R, and ACK if any was accepted."""
    node.join()
    for size in (2, 3):
        for are_valid in itertools.product((True, False), repeat=size):
            node.open_round(symbols=1)
            pairs = zip(are_valid, node.random.sample(range(1, 5), size), strict=True)
            node.attempt(*(node.valid(0, r) if ok else _flawed(node, 0, r) for ok, r in pairs))
            node.payload("T")


@CASES.add("A16")
def other_turn(node: ActuatorTester) -> None:
    """Ignore other nodes' messages that have a different turn."""
    node.join()
    link = node.link
    for step in (-1, 1000, -(1 << 32)):
        node.open_round()
        turn, note = link.turn + step, "of another turn, which must get no answer"
        for body in (node.headers([node.valid()]), Start(0)):
            message = HandshakeMessage(ACTUATOR, link.group, node.tick, body).on_wire(turn)
            link.send(body.kind, node.tick, message.body, note, turn)
        node.attempt(node.valid())
        node.start()
        link.send("receive", node.tick, samples_of(node.received("T")), note, turn)
        node.slots("-" + SLOTS[1:])


@CASES.add("A17")
def late_symbol(node: ActuatorTester) -> None:
    """Apply only a symbol whose timestamp is the tick. Add 8 to the status for a late one."""
    node.join()
    for mode in (1, 0):
        node.play("LT-LTOBTFT0TZ-", mode=mode)


@CASES.add("A18")
def resets(node: ActuatorTester) -> None:
    """If `resets` is true, each round starts with a last action of 0."""
    node.join()
    for slots in ("-T", "-T", "L-"):
        node.play(slots)


@CASES.add("A19")
def report(node: ActuatorTester) -> None:
    """After the last `act`, report each plant's mode and G, and an event for each burst."""
    node.join()
    node.judges_reports = True
    node.play("T")
    _rounds_at_random(node, idle=2)


@CASES.add("A20")
def reasons(node: ActuatorTester) -> None:
    """Report the first reason that applies: crc, tag, malformed, address, stale."""
    node.join()
    node.judges_reports = True
    for flaws in (*_FLAWS, _bad_controllers):
        _rejects(node, flaws)
    for crc, tag, first, controller, other, step in itertools.product((0, 1), repeat=6):
        node.open_round(symbols=1)
        start = bytes([0x11 + 0x40 * first, 1 + controller])
        data = _resealed(node, 0, start, endpoint=other, round=node.number + step)
        data = _flipped(with_crc(_flipped(data[:-2], *[0] * tag)), *[0] * crc)
        node.attempt(node.burst(data, "a header that may have several flaws"))
        node.payload("T")


@CASES.add("A21")
def large_numbers(node: ActuatorTester) -> None:
    """Rounds take 32 bits, ticks take more, and a round may have many symbols and attempts."""
    node.join()
    node.play("T-L" * 100)
    for bits in (8, 16, 24, 31):
        node.tick = max(node.tick, 2 ** (bits + 8) - 303)
        node.play(number=max(node.number + 1, 2**bits + 1))
    node.open_round()
    for _ in range(40):
        node.attempt(_flawed(node))
    node.attempt(node.valid())
    node.payload()
    node.play("T")
    node.forget()


@CASES.add("A22")
def second_header(node: ActuatorTester) -> None:
    """After the first accepted header, answer later ones, but change no mode, G or factor."""
    for own in (plant(), _PREDICTS):
        node.join(own)
        for first, second in itertools.product((1, 0), repeat=2):
            node.open_round()
            node.attempt(burst := node.valid(mode=first))
            node.attempt(burst)
            node.attempt(node.valid(mode=second))
            node.payload()


@CASES.add("A23")
def floats(node: ActuatorTester) -> None:
    """Reject a header in which G or the closed-loop factor is not finite."""
    node.join(_PREDICTS)
    _rejects(node, _bad_floats)


@CASES.add("A24")
def predict(node: ActuatorTester) -> None:
    """With `predict`, u is the last u times the header's factor, clipped to ±1."""
    node.join(_PREDICTS)
    for factor in (0.5, -0.7, 1.5, -3.0, 0.0):
        node.play("T---TL-T", closed_loop=factor)
    node.join(_PREDICTS, resets=False)
    for mode in (1, 0, None):
        node.play("-T")
        node.open_round(symbols=2)
        if mode is not None:
            node.attempt(node.valid(mode=mode))
        node.payload("-T")


@CASES.add("A25")
def zero(node: ActuatorTester) -> None:
    """With `zero`, u is 0 in a slot without a timely symbol."""
    node.join(plant(self_control=SelfControl.ZERO), resets=False)
    node.play("T-TLT")
    node.play(mode=0)


@CASES.add("A26")
def hold(node: ActuatorTester) -> None:
    """With `hold`, u is the last u in any mode. Without `resets`, it lasts into the next round."""
    node.join(resets=False)
    node.play("-T---T")
    node.play("-LT")
    node.play(mode=0)
    node.open_round()
    node.payload()


@CASES.add("A27")
def idle_slots(node: ActuatorTester) -> None:
    """Pass `idle` on, and act in each idle slot before the payload."""
    node.join(resets=False)
    for idle in (1, 20, 0):
        node.open_round()
        node.attempt(node.valid())
        node.payload(idle=idle)


@CASES.add("A28")
def repeated_round(node: ActuatorTester) -> None:
    """A round with the last one's number starts from the state that that one started from."""
    node.join(resets=False)
    for _ in range(2):
        node.play("-T")
        node.play("-T")
        node.play("-T", node.number)
        node.play("-T", node.number)
        node.open_round(node.number)
        node.payload()
    node.play("-T")


@CASES.add("A29")
def abandoned_round(node: ActuatorTester) -> None:
    """A `round` ends the one in progress at any step, and nothing of that one remains."""
    node.join(resets=False)
    node.judges_reports = True
    for steps in range(4):
        node.play("-T")
        node.open_round()
        if steps > 0:
            node.attempt(node.valid())
        if steps > 1:
            node.payload("TT" * (steps - 2))
        node.play("-T", node.number)


def _rest(node: ActuatorTester, number: int) -> None:
    node.link.next_turn()
    node.link.send("rest", node.tick, Rest(number), f"in place of round {number}")


@CASES.add("A30")
def rest(node: ActuatorTester) -> None:
    """After `rest`, send nothing but beats, and play the next `round` from the state at rest."""
    node.join(resets=False)
    node.play("-T")
    _rest(node, node.number + 1)
    node.link.exchange_beats(node.ignored)
    node.play("-T", node.number + 3)


@CASES.add("A31", "rest")
def rest_restores(node: ActuatorTester) -> None:
    """A `rest` with the last round's number restores the state that that round started from."""
    node.join(resets=False)
    node.play("-T")
    node.open_round()
    node.attempt(node.valid())
    node.payload("TT")
    _rest(node, node.number)
    node.play("-T", node.number + 2)


@CASES.add("A32")
def pilots(node: ActuatorTester) -> None:
    """On `round`, send max(1, `pilots`) samples of √`power_w` for each plant, with its tick."""
    for count, power_w in ((0, 4.0), (100, 1e-5)):
        node.join(plant(pilots=count, power_w=power_w))
        node.play("T")


@CASES.add("A33")
def header_key(node: ActuatorTester) -> None:
    """Each plant's `key` is any bytes, and may be longer than SHA-256's block."""
    keys = (b"\0a\0\xff", bytes(range(64)), bytes(range(200)))
    node.join(*(plant(id=at, name=f"p{at}", key=key) for at, key in enumerate(keys)))
    node.play("T")


@CASES.add("A34")
def fixed_g(node: ActuatorTester) -> None:
    """In the `fixed-g` design a header has no G, and G is `g`, not rounded to float32."""
    node.join(plant(g=-1.1), plant(id=1, name="b", g=-1.1, self_control=SelfControl.PREDICT))
    _rounds_at_random(node)


@CASES.add("A35")
def group(node: ActuatorTester) -> None:
    """Use the `welcome`'s group. Serve each of its plants by its own id, settings and bursts."""
    node.join(*_GROUP, resets=False, group=86)
    node.open_round()
    node.attempt(node.valid(2), node.burst(node.header(2), "that of plant 260"), node.valid(1))
    node.payload()
    _rejects(node, _bad_plants)
    node.judges_reports = True
    _rounds_at_random(node, idle=2)


@CASES.add("A36")
def unknown(node: ActuatorTester) -> None:
    """Ignore any key or kind that you do not know, and take a map's keys in any order."""
    node.forget()
    node.link.adds_unknown = True
    node.join()
    node.play()


@CASES.add("A37")
def dismissed(node: ActuatorTester) -> None:
    """On `dismissed`, join again on a new socket, with the `welcome`'s `run` in the `hello`."""
    node.join()
    link, old = node.link, node.link.peer
    node.open_round()
    link.tell("dismissed")
    hello = link.await_hello()
    if hello.run != link.run:
        raise Mismatch(f"a `hello` with the run {link.run}", f"one with the run {hello.run}")
    if old and link.peer == old and old.identity.startswith(b"\0"):  # as ZeroMQ makes them
        raise Mismatch("a `hello` on a new socket", "one on the same socket")
    number = node.number
    node.welcome(hello)
    node.play(number=number)


@CASES.add("A38", "fixed-k")
def fixed_k(node: ActuatorTester) -> None:
    """In the `fixed-k` design, G is the best gain for K and for the mean of the pilots."""
    node.join(plant(k=0.5), plant(id=1, name="b", k=0.5, a=-0.8, coherence=0.6))
    _rounds_at_random(node)


@CASES.add("A39", "coded")
def coded(node: ActuatorTester) -> None:
    """In modes 2 to 5, decode each word and act at its last symbol."""
    ideal = plant(id=2, name="c", quantiser=Quantiser.IDEAL)
    node.join(plant(), plant(id=1, name="b", quantiser_range=3.0), ideal)
    for mode in SCHEMES:
        node.play("T" * 40 + "T-TTTTLT" + "T" * 8, mode=mode)


@CASES.add("A40", "inputs")
def inputs(node: ActuatorTester) -> None:
    """With `inputs`, the header has version 2 and a matrix G, and u = G·r."""
    node.join(plant(inputs=2), plant(id=1, name="b", inputs=3, self_control=SelfControl.PREDICT))
    _rejects(node, _bad_first_bytes)
    _rejects(node, _bad_floats)
    node.judges_reports = True
    _rounds_at_random(node)


@CASES.add("A41", "late_symbols")
def late_symbols(node: ActuatorTester) -> None:
    """With `late_symbols`, a symbol is timely if it is newer than every one before it."""
    node.join(plant(late_symbols=LateSymbols.APPLY))
    node.play("T-LLOTL--OOTB")
    _rounds_at_random(node)


@CASES.add("A42", "sample_slots")
def sample_slots(node: ActuatorTester) -> None:
    """With `sample_slots`, repeat the last u with the status 7 between the plant's samples."""
    for between in BetweenRounds:
        own = plant(sample_slots=4, between_rounds=between, self_control=SelfControl.PREDICT)
        node.join(own, resets=between == BetweenRounds.RESET)
        _rounds_at_random(node, idle=3 * (between == BetweenRounds.EVOLVE))


@CASES.add("A43", "table")
def table(node: ActuatorTester) -> None:
    """With `table`, the header has version 3, and G·r is applied only in the plant's turn."""
    node.join(plant(table=True))
    _rejects(node, _bad_first_bytes)
    _rounds_at_random(node)
    node.play(turn=Turn(300, 400, 130))


@CASES.add("A44", "grants")
def grants(node: ActuatorTester) -> None:
    """With `grants`, apply G·r only if `command` is above 0."""
    node.join(plant(grants=True))
    _rounds_at_random(node)


@CASES.add("A45", EXIT)
def end(node: ActuatorTester) -> None:
    """After `end`, play no more."""
    for ending in (Ending("completed"), Ending("failed", "this is a test of a failed run")):
        node.join()
        node.play()
        node.forget()
        node.link.tell("end", ending, f"with the status {ending.status}")
        node.link.next_turn()
        command = RoundCommand(node.number + 1, 1, 1, False, 0.0, 1, (node.link.group,))
        node.link.send("round", node.tick, command, "which must get no answer")
        node.link.expect_to_leave(must_exit=False)


@CASES.add("A46", EXIT)
def refused(node: ActuatorTester) -> None:
    """After `refused`, send no `ready`."""
    node.forget()
    node.link.connect()
    node.link.refuse()
    node.link.expect_to_leave(must_exit=False)
