"""Which of the things that happened to a plant are to blame, by how it fared with and without."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from wncs.emulator.results.forecast import FAR
from wncs.protocol.rounding import ordered_sum

_MOST_SETS = 256  # of suspects that acted together; beyond it, harmless rounds are left out


class Mishap(Enum):
    LOST_SLOTS = auto()
    LEFT_OUT = auto()
    NO_HANDSHAKE = auto()


_IN_SELF_CONTROL = (Mishap.LEFT_OUT, Mishap.NO_HANDSHAKE)

Suspect = Mishap | str
"""A fault goes by its name."""


class Onset(NamedTuple):
    round: int
    symbol: int  # negative in the handshake


Suspects = Mapping[Suspect, Onset]


@dataclass(slots=True, eq=False)
class _Rounds:
    count: int = 0
    total: float = 0.0
    worst: float = -math.inf
    onsets: Suspects = field(default_factory=dict)  # in the worst


class Blamed(NamedTuple):
    onsets: dict[Suspect, Onset]  # the likeliest first
    rounds: int  # in which any of them acted


class Tally:
    """One figure of a plant's rounds, summed for each set of suspects that acted on a round."""

    def __init__(self, harmless: float) -> None:
        """A mean up to `harmless` needs no explanation."""
        self._harmless = harmless
        self._sets: dict[frozenset[Suspect], _Rounds] = {}

    def add(self, value: float, suspects: Suspects) -> None:
        key = frozenset(suspects)
        if not (rounds := self._sets.get(key)):
            if key and len(self._sets) >= _MOST_SETS and value <= self._harmless:
                return
            rounds = self._sets[key] = _Rounds()
        rounds.count += 1
        rounds.total += value
        if value > rounds.worst:
            rounds.worst, rounds.onsets = value, suspects

    def blamed(self) -> Blamed:
        """Take the suspect with the worst rounds, then leave those out, until the rest are fine.

        Suspects that always acted together cannot be told apart, and are all blamed: first
        self-control, which a fault may have led to, and then the one that began last.
        """
        left, onsets, count = list(self._sets.values()), dict[Suspect, Onset](), 0
        usual = _mean(each for each in left if not each.onsets)
        while _mean(left) > self._harmless:
            suspects = dict.fromkeys(suspect for each in left for suspect in each.onsets)
            under = {s: [each for each in left if s in each.onsets] for s in suspects}
            # A plant that fares badly by itself has some rounds that are far worse by chance.
            least = _total(left) / 2 if usual > self._harmless else 0.0
            explained = max(
                (rounds for rounds in under.values() if _total(rounds) > least),
                key=_mean,
                default=[],
            )
            if _mean(explained) <= max(self._harmless, FAR * usual if least else 0.0):
                break
            worst = max(explained, key=lambda each: each.worst)
            alike = [(s, worst.onsets[s]) for s, rounds in under.items() if rounds == explained]
            alike.sort(key=lambda pair: (pair[0] in _IN_SELF_CONTROL, pair[1]), reverse=True)
            onsets.update(alike)
            count += sum(each.count for each in explained)
            left = [each for each in left if alike[0][0] not in each.onsets]
        return Blamed(onsets, count)


def _total(sets: Iterable[_Rounds]) -> float:
    return ordered_sum(each.total for each in sets)


def _mean(sets: Iterable[_Rounds]) -> float:
    chosen = list(sets)
    return _total(chosen) / max(1, sum(each.count for each in chosen))
