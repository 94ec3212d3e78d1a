"""The cases for a plant. Its dynamics are its own, so it is compared only with itself."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from random import Random

import numpy as np

from wncs.emulator.checks.conform.actuator_tester import samples_of
from wncs.emulator.checks.conform.cases import EXIT, KEYS, CaseTable, PlantShape
from wncs.emulator.checks.conform.link import (
    FIRST_TURN,
    Link,
    Mismatch,
    Undecided,
    body_of,
    shown,
)
from wncs.emulator.node.messages import Ending, PlantRound, PlantWelcome
from wncs.protocol.wire import COORDINATOR

Sensed = list[list[float]]  # [sample, value]

_SAMPLE_TIME_S = 0.01
_SAMPLES = 10
_IGNORED = ("ready",)
_TRIALS = 16  # so that noise does not pass for a missing reset in all of them


class PlantTester:
    """Each step sends one message, and checks the `sense` that is due."""

    def __init__(self, link: Link, shape: PlantShape) -> None:
        self.link, self.shape, self.random = link, shape, Random(0)
        self._is_joined, self._number, self._samples, self._done = False, -1, 0, 0

    def forget(self) -> None:
        self._is_joined = False

    def finish_case(self) -> None:
        if self._is_joined:
            self.play([0.0])

    def join(self) -> None:
        if self._is_joined:
            return
        hello = self.link.connect()
        if not hello.is_external_plant:
            raise Mismatch("a `hello` with no `release`", f"one with the release {hello.release}")
        link, (sensed, inputs, _) = self.link, self.shape
        link.tell("welcome", PlantWelcome(link.run, link.timeout_s, sensed, inputs, _SAMPLE_TIME_S))
        link.turn, self._is_joined, self._number = FIRST_TURN, True, -1

    def open_round(self, samples: int, resets: bool = True) -> list[float]:
        self._number, self._samples, self._done = self._number + 1, samples, 0
        self.link.next_turn()
        note = f"number {self._number}, {samples} symbols, resets {resets}"
        self.link.send("round", 0, PlantRound(self._number, samples, resets), note)
        return self._sense()

    def act(self, share: float, kind: str = "act") -> Sensed:
        """`share` is u as a part of the input limit. Returns the sample, if one is due."""
        u = [share * self.shape.input_limit] * self.shape.inputs
        self.link.send(kind, self._done, samples_of(u), f"with {u}")
        self._done += 1
        return [self._sense()] if kind == "act" and self._done < self._samples else []

    def play(self, shares: Sequence[float], resets: bool = True) -> Sensed:
        return [self.open_round(len(shares), resets), *(y for u in shares for y in self.act(u))]

    def actions(self, count: int) -> list[float]:
        return [self.random.uniform(-1, 1) for _ in range(count)]

    def repeats(self, shares: Sequence[float]) -> Sensed | None:
        """What it senses after a reset, if that is the same each time."""
        first, *others = (self.play(shares) for _ in range(4))
        return first if all(other == first for other in others) else None

    def _sense(self) -> list[float]:
        message, count = self.link.expect("sense", COORDINATOR, 0, _IGNORED), self.shape.sensed
        if not isinstance(message.body, bytes) or len(message.body) % 8:
            raise Mismatch("`sense` with a bin of little-endian float64", shown(message))
        y: list[float] = np.frombuffer(body_of(message, bytes), "<f8").tolist()
        if len(y) != count:
            hint = f"if the plant has {len(y)}, pass --sensed {len(y)}"
            raise Mismatch(f"`sense` with as many values as `sensed`, {count}", f"{y}; {hint}")
        if not all(map(math.isfinite, y)):
            raise Mismatch("`sense` with finite values", str(y))
        return y


CASES = CaseTable[PlantTester]()


@CASES.add("P1")
def hello(plant: PlantTester) -> None:
    """Send `hello` with the plant's name and no `release`, and wait for `welcome`."""
    plant.forget()
    plant.join()


@CASES.add("P2", KEYS)
def curve(plant: PlantTester) -> None:
    """In a run with keys, connect as a CURVE client."""
    plant.join()


@CASES.add("P3")
def beat(plant: PlantTester) -> None:
    """Answer each `beat` or send your own, in a round and between rounds."""
    plant.join()
    plant.link.exchange_beats(_IGNORED)
    plant.open_round(2)
    for _ in range(2):
        plant.link.exchange_beats(_IGNORED)
        plant.act(0.0)


@CASES.add("P4")
def sense(plant: PlantTester) -> None:
    """On `round`, send `sense` with the round's turn and `sensed` finite values."""
    plant.join()
    for _ in range(3):
        plant.play(plant.actions(_SAMPLES))


@CASES.add("P5")
def symbols(plant: PlantTester) -> None:
    """Send one `sense` after each `act`, but none after the last of `symbols` actions."""
    plant.join()
    for count in (1, 2, 1, 40, 3):
        plant.play(plant.actions(count))


@CASES.add("P6")
def resets(plant: PlantTester) -> None:
    """If `resets` is true, go to the initial state."""
    plant.join()
    wanted, at_rest = "the initial state after a reset", [0.0] * _SAMPLES
    if initial := plant.repeats(at_rest):
        after = [(plant.play([u] * _SAMPLES), plant.play(at_rest))[1] for u in (1.0, 0.5, 0.25)]
        if initial not in after:
            raise Mismatch(f"{wanted}, from which u = 0 gave {initial}", str(after[-1]))
        return
    rounds = [plant.play([(-1.0) ** trial] * _SAMPLES) for trial in range(_TRIALS + 1)]
    went_on = [
        2 * math.dist(new[0], old[-1]) < math.dist(new[0], old[0])
        for old, new in itertools.pairwise(rounds)
    ]
    if all(went_on):
        raise Mismatch(wanted, f"{rounds[-1][0]}, which goes on from {rounds[-2][-1]}")
    if any(went_on):
        raise Undecided("y varies too much to show a reset")


@CASES.add("P7")
def goes_on(plant: PlantTester) -> None:
    """Apply each u for one sample, a round's last too, and go on from there without `resets`."""
    plant.join()
    shares = plant.actions(2 * _SAMPLES)
    whole = plant.repeats(shares)
    halves = plant.play(shares[:_SAMPLES]) + plant.play(shares[_SAMPLES:], resets=False)
    if not whole:
        raise Undecided("y is not the same each time")
    if whole == plant.play([-u for u in shares]):
        raise Undecided(f"y does not depend on u within {len(shares)} samples")
    for at, (wanted, came) in enumerate(zip(whole, halves, strict=True)):
        if not np.allclose(came, wanted, rtol=1e-9, atol=0.0):
            where = f"in sample {at % _SAMPLES} of round {1 + at // _SAMPLES} of two"
            raise Mismatch(f"{wanted} {where}, as in one long round", str(came))


@CASES.add("P8")
def stop(plant: PlantTester) -> None:
    """After `stop`, send no `sense` until the next `round`."""
    plant.join()
    for done in (0, 2, 4):
        plant.open_round(5)
        for u in plant.actions(done):
            plant.act(u)
        plant.act(0.0, "stop")
        plant.play(plant.actions(3))


@CASES.add("P9")
def unknown(plant: PlantTester) -> None:
    """Ignore any key or kind that you do not know, and take a map's keys in any order."""
    if plant.link.command:  # a device would have to be started again for a new `welcome`
        plant.forget()
    plant.link.adds_unknown = True
    plant.join()
    plant.play(plant.actions(3))


def _leaves(plant: PlantTester, kind: str, body: Ending | None, is_in_round: bool) -> None:
    plant.join()
    plant.play([0.0])
    if is_in_round:
        plant.open_round(2)
    plant.forget()
    plant.link.tell(kind, body, "in a round" if is_in_round else "between rounds")
    plant.link.expect_to_leave(must_exit=True)


@CASES.add("P10", EXIT)
def end(plant: PlantTester) -> None:
    """On `end`, at any time, exit."""
    _leaves(plant, "end", Ending("completed"), is_in_round=False)
    _leaves(plant, "end", Ending("failed", "this is a test of a failed run"), is_in_round=True)


@CASES.add("P11", EXIT)
def dismissed(plant: PlantTester) -> None:
    """On `dismissed`, at any time, exit or join again."""
    for is_in_round in (False, True):
        _leaves(plant, "dismissed", None, is_in_round)


@CASES.add("P12", EXIT)
def refused(plant: PlantTester) -> None:
    """After `refused`, send no `sense`."""
    plant.forget()
    plant.link.connect()
    plant.link.refuse()
    plant.link.expect_to_leave(must_exit=False)


@CASES.add("P13", "silence")
def silence(plant: PlantTester) -> None:
    """From the first `round` on, exit if the run sends nothing for `timeout_s`."""
    plant.join()
    plant.open_round(2)
    plant.forget()
    plant.link.expect_to_leave(must_exit=True, is_silent=True)
