"""The data of the signals' charts: every symbol where there is room, and otherwise envelopes.

A signal is scanned a block at a time, so that memory stays flat.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from wncs.emulator.report.encodings import BYTES_A_NUMBER, pack, step_for
from wncs.emulator.results.judge.verdicts import Peak
from wncs.emulator.results.result import RunResult
from wncs.protocol.streams import Floats

VALUES_IN_A_BLOCK = 1 << 20
_CLOSE_UP_SYMBOLS = 400
_CLOSE_UP_SHARE = 0.15
_OVERVIEW_BINS = 2000


def columns_of(result: RunResult, signal: str, name: str) -> range:
    own = result.columns(signal, name)
    return range(own.start, own.stop)


class Signal:
    """One signal as [position, column], the rounds laid end to end."""

    def __init__(self, result: RunResult, signal: str) -> None:
        values = result.signal(signal)
        self.values: Floats = np.asarray(values).reshape(-1, values.shape[2])
        self.columns = [columns_of(result, signal, name) for name in result.plant_names]

    def envelope(self, columns: Sequence[int], step: int) -> tuple[Floats, Floats]:
        """The least and greatest of every `step` positions, as [column, bin]."""
        shape = (len(columns), -(-len(self.values) // step))
        low, high = np.full(shape, np.inf), np.full(shape, -np.inf)
        for start, block in self.blocks(columns):
            starts = np.maximum(np.arange(-(start % step), block.shape[1], step), 0)
            into = np.s_[:, start // step : start // step + len(starts)]
            np.minimum(low[into], np.minimum.reduceat(block, starts, axis=1), out=low[into])
            np.maximum(high[into], np.maximum.reduceat(block, starts, axis=1), out=high[into])
        return low, high

    def blocks(self, columns: Sequence[int]) -> Iterator[tuple[int, Floats]]:
        """Blocks as [column, position], along which NumPy reduces fastest."""
        rows, chosen = max(1, VALUES_IN_A_BLOCK // len(columns)), np.asarray(columns)
        for start in range(0, len(self.values), rows):
            yield start, np.ascontiguousarray(self.values[start : start + rows].T[chosen])


class States(Signal):
    """The signal x, with each plant's peak."""

    def __init__(self, result: RunResult) -> None:
        super().__init__(result, "x")
        self.peaks = self._find_peaks(result._summary.symbols)

    def _find_peaks(self, symbols: int) -> list[Peak]:
        length, width = self.values.shape
        every = np.arange(width)
        sizes, squares, positions = np.zeros(width), np.zeros(width), np.zeros(width, np.int64)
        for start, block in self.blocks(range(width)):
            np.abs(block, out=block)
            squares += np.einsum("ij,ij->i", block, block)
            where = block.argmax(axis=1)
            larger = block[every, where] > sizes
            sizes[larger], positions[larger] = block[every, where][larger], start + where[larger]
        values, rms = self.values[positions, every], np.sqrt(squares / length)
        peaks = []
        for columns in self.columns:
            state = int(sizes[columns.start : columns.stop].argmax())
            at = columns[state]
            value, position = float(values[at]), int(positions[at])
            usual = float(np.median(abs(self.values[position % symbols :: symbols, at])))
            is_displaced = bool(self.values[0, columns].any())
            peaks.append(Peak(value, position, state, float(rms[at]), usual, is_displaced))
        return peaks


def signal_series(
    signal: Signal, plants: Mapping[int, Sequence[int]], budget_bytes: float
) -> list[dict[str, Any]]:
    """For each plant: [column, bin] bounds, and exact symbols around each of its positions."""
    columns = [column for plant in plants for column in signal.columns[plant]]
    numbers, length = budget_bytes / BYTES_A_NUMBER / len(columns), len(signal.values)
    step = 1 if length <= numbers else step_for(length, numbers * (1 - _CLOSE_UP_SHARE) / 2)
    low, high = signal.envelope(columns, step)
    series, row = [], 0
    for plant, centres in plants.items():
        own = signal.columns[plant]
        rows = slice(row, row := row + len(own))
        entry: dict[str, Any] = {"step": step, "low": pack(low[rows])}
        if step > 1:
            close_up = int(min(_CLOSE_UP_SYMBOLS, numbers * _CLOSE_UP_SHARE / max(2, len(centres))))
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
