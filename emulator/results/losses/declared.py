"""The faults that act as losses, and the chance of each way in which a sample may go under them."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from enum import Enum, auto
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from wncs.channel.faults import Target
from wncs.channel.faults.draws import burst_chances
from wncs.channel.faults.targets import IN_SLOTS
from wncs.emulator.results.losses.jump_linear import Chain
from wncs.protocol.settings import FaultSettings, RunSettings, Spans, covers
from wncs.protocol.streams import Floats

_SHORT_HANDSHAKE_SYMBOLS = 178


class Action(Enum):
    OBEYED = auto()
    CONSTANT = auto()
    REPEATED = auto()


class Fate(NamedTuple):
    """What becomes of one sample on its way round the loop."""

    is_heard: bool = True
    arrives: bool = True
    scale: float = 1.0  # of the channel's coefficient
    action: Action = Action.OBEYED


class Loss(NamedTuple):
    """One target of one fault. Each has draws of its own."""

    fault: FaultSettings
    target: Target
    chance: float

    def strike(self, fate: Fate) -> Fate:
        if self.fault.kind == "fade":
            return fate._replace(scale=fate.scale * self.fault.depth**-0.5)
        if self.target is Target.SENSOR:
            return fate._replace(is_heard=False)
        if self.target is not Target.ACTION:
            return fate._replace(arrives=False)
        repeats = self.fault.kind == "stuck" and self.fault.value is None
        return fate._replace(action=Action.REPEATED if repeats else Action.CONSTANT)


def losses_of(fault: FaultSettings, applies_late: bool) -> list[Loss]:
    """None for a fault that only adds noise, or whose late symbols are applied.

    Nor for one with a count or a trace, whose losses are no Markov chain.
    """
    if fault.count or fault.lags:
        return []
    chance, targets = fault.probability, [each for each in IN_SLOTS if each in fault.targets]
    if fault.kind == "delay" and not fault.delay_symbols:
        chance *= fault.jitter_symbols / (fault.jitter_symbols + 1)
    if fault.kind in ("drop", "silent", "stuck", "fade") or (is_late(fault) and not applies_late):
        return [Loss(fault, target, chance) for target in targets]
    spoils_grants = fault.kind == "corrupt" and Target.GRANT in targets
    return [Loss(fault, Target.GRANT, chance)] if spoils_grants else []


def in_whole_rounds(fault: FaultSettings, rounds: int, round_ticks: float) -> FaultSettings:
    """With the rounds that its window covers, if each of them lasts so many ticks."""
    if not fault.has_window:
        return fault
    selected = fault.rounds or ((0, rounds - 1),)
    start = selected[0][0] if fault.at_tick is None else fault.at_tick / round_ticks
    end = start + fault.duration_ticks / round_ticks if fault.duration_ticks else rounds
    spans = ((max(low, math.ceil(start)), min(high, math.floor(end) - 1)) for low, high in selected)
    return replace(fault, rounds=tuple((low, high) for low, high in spans if low <= high))


def round_ticks(run: RunSettings) -> int:
    """About how long a round lasts whose first header is answered, and is not repeated."""
    return run.symbols + run.ticks_for(_SHORT_HANDSHAKE_SYMBOLS)


def is_late(fault: FaultSettings) -> bool:
    return fault.kind in ("delay", "reorder")


def fates(losses: Sequence[Loss], slots: int) -> tuple[Chain, dict[Fate, Floats]]:
    """The chain of all bursts over so many slots, and each fate's chance in each of its states."""
    chain, chances = Chain(np.ones((1, 1)), np.ones(1)), {Fate(): np.ones(1)}
    for loss in losses:
        strikes = np.array([loss.chance])
        if loss.fault.burst and loss.chance < 1.0:
            enter, leave = burst_chances(loss.chance, loss.fault.burst)
            own = [[1.0 - enter, enter], [leave, 1.0 - leave]], [1.0 - loss.chance, loss.chance]
            chain = Chain._make(map(np.kron, chain, own))
            strikes = np.array([0.0, 1.0])
        before, chances = chances, defaultdict(lambda: np.zeros(1))
        for fate, chance in before.items():
            for after, part in ((fate, 1.0 - strikes), (loss.strike(fate), strikes)):
                if part.any():
                    chances[after] = chances[after] + np.outer(chance, part).ravel()
    return Chain(np.linalg.matrix_power(chain.transitions, slots), chain.shares), dict(chances)


def stretches(
    losses: Sequence[Loss], rounds: int, symbols: int
) -> Iterator[tuple[tuple[Loss, ...], int, int]]:
    """Each set of losses that act together, with its rounds in a row and its symbols in a row."""
    by_round = _pieces([loss.fault.rounds for loss in losses], rounds)
    by_symbol = _pieces([loss.fault.symbols for loss in losses], symbols)
    for (first, n_rounds), (second, n_symbols) in product(by_round.items(), by_symbol.items()):
        if both := first & second:
            yield tuple(losses[i] for i in sorted(both)), n_rounds, n_symbols


def _pieces(selections: Sequence[Spans | None], count: int) -> dict[frozenset[int], int]:
    """The longest piece of 0 to count that each set of the selections has to itself."""
    spans = (span for selection in selections for span in selection or ())
    edges = {min(edge, count) for first, last in spans for edge in (first, last + 1)}
    longest: dict[frozenset[int], int] = {}
    for first, end in pairwise(sorted(edges | {0, count})):
        chosen = frozenset(i for i, selection in enumerate(selections) if covers(selection, first))
        longest[chosen] = max(longest.get(chosen, 0), end - first)
    return longest
