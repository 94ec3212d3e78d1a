"""The data of the plants' charts: the last rounds, and as much of the next as is recorded."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from operator import attrgetter
from pathlib import Path
from typing import Any

from wncs.emulator.watch.history import History, PastRound
from wncs.emulator.watch.tails import SignalTail
from wncs.protocol.choices import BetweenRounds
from wncs.protocol.role import Payload, Round, plant_time
from wncs.protocol.settings import Row

_MOST_BINS = 500  # of a line that has its chart to itself


class Charts:
    """A plant is drawn by its outputs if it has any, and else by its states."""

    def __init__(self, folder: Path, history: History) -> None:
        self._history, started = history, history.started
        counts = {"x": started.states, "y": started.outputs or []}
        self._edges = {
            name: [0, *accumulate(own)] for name, own in counts.items() if name in started.signals
        }
        self._tails = {name: SignalTail(folder, name, e[-1]) for name, e in self._edges.items()}

    def data(self, plants: Sequence[int], rounds: int) -> dict[str, Any]:
        """`span` is in rounds. It is less than `rounds` if those would take too long to read."""
        history, tails = self._history, self._tails.values()
        symbols = history.started.symbols
        end = history.rounds * symbols
        length = symbols * min(rounds, history.started.rounds)
        if tails:
            # The trace is ahead of the events by part of a round, or more if they are not all read.
            recorded = min(end + symbols, *(tail.slots() for tail in tails))
            end = end if history.ending else max(end, recorded)
            length = min(length, *(tail.most_slots for tail in tails))
        start = max(0, end - length)
        past = [each for each in history.recent if each.number >= start // symbols]
        lines = self._lines(plants, start, end, length)
        return {
            "span": [start / symbols, (start + length) / symbols],
            "end": end,
            "plants": {
                plant: {
                    "signal": lines.get(plant),
                    "reference": self._reference(plant, past, end),
                    "rounds": _by_round(past, plant),
                }
                for plant in plants
            },
        }

    def _lines(
        self, plants: Sequence[int], start: int, end: int, length: int
    ) -> dict[int, dict[str, Any]]:
        lines = {}
        for name, tail in self._tails.items():
            edges = self._edges[name]
            own = {p: range(edges[p], edges[p + 1]) for p in plants if self._signal_of(p) == name}
            if not own:
                continue
            step = math.ceil(length * math.sqrt(max(map(len, own.values()))) / _MOST_BINS)
            slots = range(start - start % step, end, step)  # bins that stay put as the window moves
            low, high = tail.envelope([each for span in own.values() for each in span], slots)
            row = 0
            for plant, columns in own.items():
                rows, row = slice(row, row + len(columns)), row + len(columns)
                lines[plant] = {"name": name, "start": slots.start, "step": step}
                lines[plant] |= {"low": low[rows].tolist(), "high": high[rows].tolist()}
        return lines

    def _reference(self, plant: int, past: list[PastRound], end: int) -> list[tuple[int, Row]]:
        """Each position at which the reference changes, with its value from then on."""
        history, started = self._history, self._history.started
        if not started.loops or not (steps := started.loops[plant].reference):
            return []
        symbols, between = started.symbols, BetweenRounds(str(started.between_rounds))
        ticks = {each.number: each.tick for each in past}
        if end > history.rounds * symbols:  # the idle slots before it are not known yet
            ticks[history.rounds] = history.recent[-1].tick + symbols if history.recent else 0
        changes: list[tuple[int, Row]] = []
        for number, tick in ticks.items():
            origin = plant_time(between, Round(number, 0, symbols, ()), Payload(tick, 0), 0)
            first, stop = (
                bisect_right(steps, time, key=attrgetter("slot"))
                for time in (origin, origin + symbols - 1)
            )
            for step in steps[first - 1 : stop]:
                position = number * symbols + max(0, step.slot - origin)
                if position < end and not (changes and changes[-1][1] == tuple(step.value)):
                    changes.append((position, tuple(step.value)))
        return changes

    def _signal_of(self, plant: int) -> str:
        edges = self._edges.get("y")
        return "y" if edges and edges[plant + 1] > edges[plant] else "x"


def _by_round(past: list[PastRound], plant: int) -> list[dict[str, Any]]:
    rows = [(each.number, each.plants[plant]) for each in past]
    return [
        {"round": number} | dict(zip(row.dtype.names, row.item(), strict=True))
        for number, row in rows
    ]
