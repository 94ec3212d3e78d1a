"""The disturbance w of a group of plants, drawn a block at a time."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from wncs.protocol.settings import PlantSettings
from wncs.protocol.streams import Floats, GaussianFill, RoundKeys, stream_keys


class Disturbance:
    """Gaussian w with each plant's covariance, from a keyed stream for each state."""

    def __init__(self, seed: int, plants: Sequence[PlantSettings], fill: GaussianFill) -> None:
        self._fill = fill
        names = [f"{plant.name}\0{state}" for plant in plants for state in range(plant.states)]
        self._keys = RoundKeys(stream_keys(seed, names, "disturbance"))
        self._deviations = np.ones(len(names))
        self._colourings: list[tuple[int, list[list[float]]]] = []
        row = 0
        for plant in plants:
            if plant.states == 1:
                self._deviations[row] = math.sqrt(plant.covariance[0])
            else:
                self._colourings.append((row, lower_root(plant.covariance, plant.states)))
            row += plant.states

    def block(self, round_index: int, first: int, w: Floats) -> Floats:
        """Fill w, a row for each state. Symbols before the payload have negative numbers."""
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
