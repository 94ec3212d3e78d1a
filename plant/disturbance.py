"""The disturbance w and the measurement noise n of a group of plants, drawn a block at a time."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from wncs.protocol.settings import Row
from wncs.protocol.streams import Floats, GaussianFill, RoundKeys, stream_keys


class GaussianVectors:
    """Gaussian vectors with each plant's covariance, from a keyed stream for each element."""

    def __init__(
        self, seed: int, purpose: str, covariances: Mapping[str, Row], fill: GaussianFill
    ) -> None:
        """`covariances` is by the plant's name."""
        self._fill = fill
        sizes = {name: math.isqrt(len(covariance)) for name, covariance in covariances.items()}
        names = [f"{name}\0{element}" for name, size in sizes.items() for element in range(size)]
        self.size = len(names)
        self._keys = RoundKeys(stream_keys(seed, names, purpose))
        self._deviations = np.ones(len(names))
        self._colourings: list[tuple[int, list[list[float]]]] = []
        row = 0
        for n, covariance in zip(sizes.values(), covariances.values(), strict=True):
            variances = covariance[:: n + 1]
            if n == 1 or np.count_nonzero(variances) == np.count_nonzero(covariance) == n:
                self._deviations[row : row + n] = np.sqrt(variances)
            else:
                self._colourings.append((row, lower_root(covariance, n)))
            row += n

    def block(self, round_index: int, first: int, w: Floats) -> Floats:
        """Fill w, a row for each element. Symbols before the payload have negative numbers."""
        self._fill(self._keys[round_index], first, self._deviations, w)
        for row, root in self._colourings:
            # Last row first, so that each reads rows that are still white. No BLAS: its
            # rounding depends on the block's size.
            for i in reversed(range(len(root))):
                w[row + i] = sum(root[i][j] * w[row + j] for j in range(i + 1))
        return w


def lower_root(covariance: Sequence[float], n: int) -> list[list[float]]:
    """L with L·Lᵀ = covariance. Unlike NumPy's Cholesky, it takes a singular matrix."""
    root = [[0.0] * n for _ in range(n)]
    for i in range(n):
        for j in range(i + 1):
            rest = covariance[i * n + j] - math.fsum(root[i][k] * root[j][k] for k in range(j))
            if i == j:
                root[i][i] = math.sqrt(rest) if rest > 1e-13 * covariance[i * n + i] else 0.0
            elif root[j][j] > 0:
                root[i][j] = rest / root[j][j]
    return root
