"""A histogram of durations in bounded memory, with 64 bins to each doubling."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

# A float32's leading bits are its logarithm, near enough.
_DROPPED_BITS = 17
_BIN_OF_ONE = 127 << (23 - _DROPPED_BITS)
_BINS = 64 << (23 - _DROPPED_BITS)


def _lower_edge_ns(index: Any) -> Any:
    return ((np.asarray(index, np.int32) + _BIN_OF_ONE) << _DROPPED_BITS).view(np.float32)


class Histogram:
    """Durations wait in a list until there are many, since binning a few costs nearly as much."""

    def __init__(self) -> None:
        self._counts: NDArray[np.int64] | None = None
        self._waiting: list[NDArray[np.float32]] = []
        self._n_waiting = 0
        self.worst_ns = 0.0

    def add(self, durations_ns: ArrayLike) -> None:
        """Anything under a nanosecond counts as zero."""
        values = np.array(durations_ns, np.float32, ndmin=1)
        if len(values):
            self._take([values], len(values), float(values.max()))

    def merge(self, other: Histogram) -> None:
        if other._counts is not None:
            self._counts = self._binned() + other._counts
        self._take(other._waiting, other._n_waiting, other.worst_ns)

    def _take(self, arrays: list[NDArray[np.float32]], count: int, worst_ns: float) -> None:
        self._waiting += arrays
        self._n_waiting += count
        self.worst_ns = max(self.worst_ns, worst_ns)
        if self._n_waiting > _BINS:
            self._binned()

    def _binned(self) -> NDArray[np.int64]:
        if self._counts is None:
            self._counts = np.zeros(_BINS, np.int64)
        if self._waiting:
            values = np.maximum(np.concatenate(self._waiting), 1)
            bins = (values.view(np.int32) >> _DROPPED_BITS) - _BIN_OF_ONE
            self._counts += np.bincount(bins, minlength=_BINS)
            self._waiting, self._n_waiting = [], 0
        return self._counts

    def quantile_us(self, share: float) -> float:
        """The middle of the quantile's bin, which is within 0.8% of it."""
        totals = self._binned().cumsum()
        index = int(np.searchsorted(totals, share * totals[-1]))
        middle_ns = float(_lower_edge_ns([index, index + 1]).mean()) if index else 0.0
        return min(middle_ns, self.worst_ns) / 1e3

    def figures_us(self) -> dict[str, float] | None:
        if not self._binned().any():
            return None
        shares = {"median": 0.5, "p99": 0.99, "p999": 0.999}
        figures = {name: round(self.quantile_us(share), 3) for name, share in shares.items()}
        return figures | {"worst": round(self.worst_ns / 1e3, 3)}

    def bars_us(self) -> list[list[float]]:
        """[upper edge, count] of the bars in use, at 8 to each doubling. Zero has its own."""
        counts = self._binned().copy()
        zeros, counts[0] = int(counts[0]), 0
        bars = counts.reshape(-1, 8).sum(axis=1)
        used = np.flatnonzero(bars)
        edges_us = (_lower_edge_ns(8 * (used + 1)).astype(float) / 1e3).tolist()
        filled = [list(bar) for bar in zip(edges_us, bars[used].tolist(), strict=True)]
        return [[0.0, zeros], *filled] if zeros else filled
