"""The data of the state charts: every symbol where there is room, and otherwise envelopes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wncs.emulator.report.encodings import BYTES_A_NUMBER, pack, step_for
from wncs.emulator.report.states import Signal, States

_CLOSE_UP_SYMBOLS = 400
_CLOSE_UP_SHARE = 0.15
_OVERVIEW_BINS = 2000


def signal_series(
    signal: Signal, plants: Mapping[int, int], budget_bytes: float, difference: int | None
) -> list[dict[str, Any]]:
    """For each plant: [column, bin] bounds, and exact symbols at its position and `difference`."""
    columns = [column for plant in plants for column in signal.columns[plant]]
    numbers, length = budget_bytes / BYTES_A_NUMBER / len(columns), len(signal.values)
    step = 1 if length <= numbers else step_for(length, numbers * (1 - _CLOSE_UP_SHARE) / 2)
    close_up = int(min(_CLOSE_UP_SYMBOLS, numbers * _CLOSE_UP_SHARE / 2))
    low, high = signal.envelope(columns, step)
    series, row = [], 0
    for plant, position in plants.items():
        own = signal.columns[plant]
        rows = slice(row, row := row + len(own))
        entry: dict[str, Any] = {"step": step, "low": pack(low[rows])}
        if step > 1:
            centres = [position, *([] if difference is None else [difference])]
            starts = [max(0, centre - close_up // 2) for centre in centres if close_up]
            entry["high"] = pack(high[rows])
            entry["closeUps"] = [
                [start, pack(signal.values[start : start + close_up, own.start : own.stop].T)]
                for start in starts
            ]
        series.append(entry)
    return series


def overview_series(states: States) -> dict[str, Any]:
    """The bounds of all states of all plants together."""
    step = step_for(len(states.values), _OVERVIEW_BINS)
    flat = states.values.reshape(-1)
    starts = np.arange(0, flat.size, step * states.values.shape[1])
    low, high = np.minimum.reduceat(flat, starts), np.maximum.reduceat(flat, starts)
    return {"step": step, "low": pack(low), "high": pack(high)}


def marks(positions: Sequence[int], symbols: int, budget_bytes: float) -> list[list[int]]:
    """[round, symbol, count]: each position, or the first and the count of crowded ones."""
    ordered = np.sort(np.asarray(positions, np.int64))
    most = max(1, int(budget_bytes / 20))
    if len(ordered) <= most:
        bins = ordered
    else:
        bins = (ordered - ordered[0]) // step_for(int(ordered[-1] - ordered[0]) + 1, most)
    firsts = np.flatnonzero(np.diff(bins, prepend=-1))
    counts = np.diff(firsts, append=len(ordered))
    return list(np.column_stack([*np.divmod(ordered[firsts], symbols), counts]).tolist())
