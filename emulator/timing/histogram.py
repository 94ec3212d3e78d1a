"""A histogram of durations in bounded memory, with 64 bins to each doubling."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

# The leading bits of a float32 approximate its logarithm, so they serve as the bin's index.
_DROPPED_BITS = 17
_BIN_OF_ONE = 127 << (23 - _DROPPED_BITS)
_BINS = 64 << (23 - _DROPPED_BITS)
_MOST_WAITING = 256


def _lower_edge_ns(index: Any) -> Any:
    return ((np.asarray(index, np.int32) + _BIN_OF_ONE) << _DROPPED_BITS).view(np.float32)


class Histogram:
    """Anything under a nanosecond counts as zero."""

    def __init__(self) -> None:
        self._counts = np.zeros(_BINS, np.int64)
        self._waiting_ns: list[float] = []
        self._worst_ns = 0.0

    def add(self, durations_ns: ArrayLike) -> None:
        exact_ns = np.asarray(durations_ns)
        self._worst_ns = max(self._worst_ns, float(exact_ns.max(initial=0)))
        values = np.maximum(exact_ns.astype(np.float32), 1)
        bins = (values.view(np.int32) >> _DROPPED_BITS) - _BIN_OF_ONE
        self._counts += np.bincount(bins, minlength=_BINS)

    def add_few(self, durations_ns: Iterable[float]) -> None:
        """Buffer the durations, since binning one costs nearly as much as binning hundreds."""
        self._waiting_ns += durations_ns
        if len(self._waiting_ns) > _MOST_WAITING:
            self._binned()

    def _binned(self) -> NDArray[np.int64]:
        if waiting_ns := self._waiting_ns:
            self._waiting_ns = []
            self.add(waiting_ns)
        return self._counts

    def quantile_us(self, share: float) -> float:
        """The middle of the quantile's bin, which is within 0.8% of it."""
        totals = self._binned().cumsum()
        index = int(np.searchsorted(totals, share * totals[-1]))
        middle_ns = float(_lower_edge_ns([index, index + 1]).mean()) if index else 0.0
        return min(middle_ns, self._worst_ns) / 1e3

    def figures_us(self) -> dict[str, float] | None:
        if not self._binned().any():
            return None
        shares = {"median": 0.5, "p99": 0.99, "p999": 0.999}
        figures = {name: round(self.quantile_us(share), 3) for name, share in shares.items()}
        return figures | {"worst": round(self._worst_ns / 1e3, 3)}

    def bars_us(self) -> list[list[float]]:
        """[upper edge, count] of the bars in use, 8 for each doubling. Zero has its own bar."""
        counts = self._binned().copy()
        zeros, counts[0] = int(counts[0]), 0
        bars = counts.reshape(-1, 8).sum(axis=1)
        used = np.flatnonzero(bars)
        edges_us = (_lower_edge_ns(8 * (used + 1)).astype(float) / 1e3).tolist()
        filled = [list(bar) for bar in zip(edges_us, bars[used].tolist(), strict=True)]
        return [[0.0, zeros], *filled] if zeros else filled
