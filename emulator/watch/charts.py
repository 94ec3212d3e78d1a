"""The data of the plants' charts: the last rounds, and as much of the next as is recorded."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Sequence
from itertools import accumulate
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

from wncs.emulator.watch.history import History, PastRound
from wncs.emulator.watch.tails import SignalTail
from wncs.protocol.choices import BetweenRounds
from wncs.protocol.role import Payload, Round, plant_time
from wncs.protocol.settings import Row

_MOST_BINS = 500  # of a line that has its chart to itself
_MOST_SHOWN_MOMENTS, _MOST_FROZEN_MOMENTS = 16, 4


class Moment(NamedTuple):
    """How far the records had come."""

    rounds: int
    end: int  # of the trace, in slots


class Charts:
    """A plant is drawn by its outputs if it has any, and else by its states."""

    def __init__(self, folder: Path, history: History) -> None:
        self._history, started = history, history.started
        counts = {"x": started.states, "y": started.outputs or []}
        self._edges = {
            name: [0, *accumulate(own)] for name, own in counts.items() if name in started.signals
        }
        self._tails = {name: SignalTail(folder, name, e[-1]) for name, e in self._edges.items()}
        self._status = SignalTail(folder, "status", len(started.plants))
        # The history lets old rounds go, and a page that is frozen may still ask for them.
        self._shown: deque[tuple[Moment, list[PastRound]]] = deque(maxlen=_MOST_SHOWN_MOMENTS)
        self._frozen: deque[tuple[Moment, list[PastRound]]] = deque(maxlen=_MOST_FROZEN_MOMENTS)

    def data(self, plants: Sequence[int], rounds: int, at: Moment | None = None) -> dict[str, Any]:
        """`span` is in rounds. It is less than `rounds` if those would take too long to read."""
        started = self._history.started
        moment, recent = self._frozen_at(at) if at else self._now()
        symbols, end = started.symbols, moment.end
        length = symbols * min(rounds, started.rounds)
        length = min([length, *(tail.most_slots for tail in self._tails.values())])
        start = max(0, end - length)
        past = [each for each in recent if each.number >= start // symbols]
        ticks = {each.number: each.tick for each in past}
        if end > moment.rounds * symbols:  # the idle slots before it are not known yet
            ticks[moment.rounds] = recent[-1].tick + symbols if recent else 0
        lines = self._lines(plants, start, end, length)
        return {
            "span": [start / symbols, (start + length) / symbols],
            "end": end,
            "plants": {
                plant: {
                    "signal": lines.get(plant),
                    "reference": self._reference(plant, ticks, end),
                    "rounds": _by_round(past, plant),
                }
                for plant in plants
            },
        }

    def _now(self) -> tuple[Moment, list[PastRound]]:
        history, symbols = self._history, self._history.started.symbols
        end = history.rounds * symbols
        if self._tails and not history.ending:
            # The trace is ahead of the events by part of a round, or more if they are not all read.
            recorded = min(tail.slots() for tail in (self._status, *self._tails.values()))
            end = max(end, min(end + symbols, recorded))
        moment = Moment(history.rounds, end)
        if not self._shown or self._shown[-1][0] != moment:
            self._shown.append((moment, list(history.recent)))
        return self._shown[-1]

    def _frozen_at(self, moment: Moment) -> tuple[Moment, list[PastRound]]:
        if moment not in dict(self._frozen):
            recent = dict(self._shown).get(moment, self._history.recent)
            self._frozen.append((moment, [each for each in recent if each.number < moment.rounds]))
        return moment, dict(self._frozen)[moment]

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
            owners = {column: plant for plant, span in own.items() for column in span}
            low, high = tail.envelope(owners, slots, self._status)
            row = 0
            for plant, columns in own.items():
                rows, row = slice(row, row + len(columns)), row + len(columns)
                lines[plant] = {"name": name, "start": slots.start, "step": step}
                lines[plant] |= {"low": low[rows].tolist(), "high": high[rows].tolist()}
        return lines

    def _reference(self, plant: int, ticks: dict[int, int], end: int) -> list[tuple[int, Row]]:
        """Each position at which the reference changes, with its value from then on."""
        started = self._history.started
        if not started.loops or not (steps := started.loops[plant].reference):
            return []
        symbols, between = started.symbols, BetweenRounds(str(started.between_rounds))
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
