"""The first difference between two runs.

Plants are matched by name, and symbols by round and index.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from wncs.emulator.report.analysis import Analysis
from wncs.emulator.report.changed_settings import changed_settings
from wncs.emulator.report.phrases import length, moment
from wncs.emulator.report.states import VALUES_IN_A_BLOCK, columns_of
from wncs.emulator.results.judge.history import Outcome
from wncs.emulator.results.loop_phrases import column_name
from wncs.emulator.support.wording import counted, listed
from wncs.protocol import slot_codes

# In the order of cause and effect within a symbol, so that the first named is the nearest cause.
_SIGNALS = ("x", "y", "v", "v_quadrature", "r", "r_quadrature", "u", "status", "arrival")
_ARRIVALS = (
    (slot_codes.WAS_SENT, "sent"),
    (slot_codes.CAME_ON_TIME, "on time"),
    (slot_codes.CAME_LATE, "late"),
    (slot_codes.GRANTED, "granted"),
)


class FirstDifference(NamedTuple):
    round: int
    symbol: int | None  # None if only the round is known
    plant: str | None = None
    signal: str | None = None
    values: tuple[str, str] | None = None


class Comparison:
    def __init__(self, a: Analysis, b: Analysis) -> None:
        self.a, self.b = a, b
        self.shared = [name for name in a.index_of if name in b.index_of]
        self.rounds = min(a.result.rounds, b.result.rounds)
        self.symbols = min(a.summary.symbols, b.summary.symbols)
        self.slot_s = a.slot_s if a.slot_s == b.slot_s else None
        self.changes = changed_settings(a, b)
        self.by_symbol = bool(a.states and b.states)
        self.mismatches = list(self._mismatches())
        self.difference: FirstDifference | None = None
        if self.shared and self.rounds:
            by_symbol = self._first_symbol() if self.by_symbol else None
            self.difference = by_symbol or self._first_round()

    def _mismatches(self) -> Iterator[str]:
        a, b = self.a, self.b
        for label, own, other in (("A", a, b), ("B", b, a)):
            if extra := [name for name in own.index_of if name not in other.index_of]:
                yield f"Only run {label} has {listed(extra)}."
        if a.result.rounds != b.result.rounds:
            finished = f"Run A finished {counted(a.result.rounds, 'round')}"
            longer = "A" if a.result.rounds > b.result.rounds else "B"
            yield (
                f"{finished} and run B {b.result.rounds:,}:"
                f" from {moment(self.rounds, 0, self.slot_s)}, run {longer} goes on alone."
            )
        if a.summary.symbols != b.summary.symbols:
            ours = length(a.summary.symbols, self.slot_s)
            theirs = (
                length(b.summary.symbols, self.slot_s) if self.slot_s else f"{b.summary.symbols:,}"
            )
            yield (
                f"A round has {ours} in run A and {theirs} in run B:"
                f" from {moment(0, self.symbols, self.slot_s)}, one goes on alone."
                " The start of each round is compared."
            )
        for signal, noun in (("x", "states"), ("u", "inputs"), ("y", "outputs")):
            widths = (
                {len(columns_of(run.result, signal, n)) for run in (a, b)} for n in self.shared
            )
            if resized := [n for n, both in zip(self.shared, widths, strict=True) if len(both) > 1]:
                yield f"The number of {noun} differs for {listed(resized)}."

    def _first_symbol(self) -> FirstDifference | None:
        first = None
        for signal in _SIGNALS:
            if signal in self.a.summary.signals and signal in self.b.summary.signals:
                found = self._first_in(signal, first.round + 1 if first else self.rounds)
                if found and (first is None or found[:2] < first[:2]):
                    first = found
        return first

    def _first_in(self, signal: str, rounds: int) -> FirstDifference | None:
        owners, *columns = self._columns(signal)
        if not owners:
            return None
        a, b = (np.asarray(run.result.signal(signal)) for run in (self.a, self.b))
        for block in _blocks(rounds, self.symbols, len(owners)):
            ours, theirs = a[block][..., columns[0]], b[block][..., columns[1]]
            differs = ours != theirs
            if differs.any():
                at = np.unravel_index(differs.argmax(), differs.shape)
                values = (_value(signal, ours[at]), _value(signal, theirs[at]))
                moment = (block[0].start + int(at[0]), block[1].start + int(at[1]))
                return FirstDifference(*moment, *owners[at[2]], values)
        return None

    def _columns(self, signal: str) -> tuple[list[tuple[str, str]], list[int], list[int]]:
        """The plant and name of each column that both runs have, and its place in each."""
        owners: list[tuple[str, str]] = []
        ours: list[int] = []
        theirs: list[int] = []
        for name in self.shared:
            of_a, of_b = (columns_of(run.result, signal, name) for run in (self.a, self.b))
            both = min(len(of_a), len(of_b))
            owners += [(name, column_name(signal, column, len(of_a))) for column in range(both)]
            ours += of_a[:both]
            theirs += of_b[:both]
        return owners, ours, theirs

    def _first_round(self) -> FirstDifference | None:
        """The first round whose events differ in a mode, a cost or the running digest."""
        a, b = self.a.event_index, self.b.event_index
        ours = a.plant_rounds[: self.rounds, [a.index_of[name] for name in self.shared]]
        theirs = b.plant_rounds[: self.rounds, [b.index_of[name] for name in self.shared]]
        found = []
        costs_are_comparable = not self.by_symbol and a.symbols == b.symbols
        for field in ("outcome", "cost") if costs_are_comparable else ("outcome",):
            differs = (ours[field] != theirs[field]) & ~np.isnan(ours[field] + theirs[field])
            if differs.any():
                at = np.unravel_index(differs.argmax(), differs.shape)
                values = (_value(field, ours[field][at]), _value(field, theirs[field][at]))
                signal = "mode" if field == "outcome" else field
                found.append(FirstDifference(int(at[0]), None, self.shared[at[1]], signal, values))
        if costs_are_comparable and list(a.index_of) == list(b.index_of):
            digests = enumerate(zip(a.digests, b.digests, strict=False))
            found += [
                FirstDifference(index, None) for index, (one, other) in digests if one != other
            ][:1]
        return min(found, key=lambda difference: difference.round, default=None)


def _blocks(rounds: int, symbols: int, width: int) -> Iterator[tuple[slice, slice]]:
    """In order of time: several short rounds at once, or a long one in pieces."""
    symbols_at_once = min(symbols, max(1, VALUES_IN_A_BLOCK // width))
    rounds_at_once = max(1, VALUES_IN_A_BLOCK // (width * symbols))
    for first in range(0, rounds, rounds_at_once):
        for start in range(0, symbols, symbols_at_once):
            yield (
                slice(first, min(rounds, first + rounds_at_once)),
                slice(start, min(symbols, start + symbols_at_once)),
            )


def _value(signal: str, value: Any) -> str:
    if signal == "outcome":
        return Outcome(value).label
    if signal == "status":
        late, source = divmod(int(value), int(slot_codes.LATE_DISCARDED))
        return slot_codes.STATUS_NAMES[source] + (", a late symbol discarded" if late else "")
    if signal == "arrival":
        return ", ".join(name for bit, name in _ARRIVALS if value & int(bit)) or "nothing sent"
    return repr(float(value))
