"""Selection by status: first the plants whose present state would cost most if left alone."""

from __future__ import annotations

import functools
import math

import numpy as np

from wncs.protocol.kernels import Floats
from wncs.protocol.settings import PlantSettings, Row


def log_cost_if_left(plant: PlantSettings, error: Floats, symbols: int) -> float:
    """The logarithm of what a state's error adds to the cost of a round with no control."""
    weight, log_scale = _round_weight(plant.a, plant.q, -(-symbols // plant.sample_slots))
    cost = float((weight * error * error[:, None]).sum())
    return math.log(cost) + log_scale if cost > 0.0 else -math.inf


@functools.lru_cache(maxsize=16384)
def _round_weight(a_entries: Row, q_entries: Row, samples: int) -> tuple[Floats, float]:
    """The sum of (Aᵗ)ᵀ·Q·Aᵗ over the samples, as a matrix and the logarithm of its scale.

    It is built by doubling. An unstable plant overflows a float within a round, hence the scales.
    """
    n = math.isqrt(len(a_entries))
    one = (_scaled(np.reshape(a_entries, (n, n)), 0.0), _scaled(np.reshape(q_entries, (n, n)), 0.0))
    whole = one
    for bit in f"{samples:b}"[1:]:
        whole = _joined(whole, whole)
        whole = _joined(whole, one) if bit == "1" else whole
    return whole[1]


_Scaled = tuple[Floats, float]


def _scaled(matrix: Floats, log_scale: float) -> _Scaled:
    largest = float(np.abs(matrix).max())
    return (matrix / largest, log_scale + math.log(largest)) if largest else (matrix, -1e300)


def _joined(
    first: tuple[_Scaled, _Scaled], then: tuple[_Scaled, _Scaled]
) -> tuple[_Scaled, _Scaled]:
    """The transition and the weight of two stretches in a row."""
    ((step, log_step), (weight, log_weight)), ((later_step, log_later), later) = first, then
    added, log_added = step.T @ later[0] @ step, later[1] + 2.0 * log_step
    top = max(log_weight, log_added)
    total = weight * math.exp(log_weight - top) + added * math.exp(log_added - top)
    return _scaled(later_step @ step, log_step + log_later), _scaled(total, top)
