"""Selection by status: first the plants whose present state would cost most if left alone."""

from __future__ import annotations

import functools
import math

import numpy as np
from msgspec.structs import replace

from wncs.controller.design.assignment import Assignment
from wncs.protocol.kernels.records import Floats
from wncs.protocol.rounding import one_blas_thread
from wncs.protocol.settings import PlantSettings, Row


def log_cost_if_left(plant: PlantSettings, error: Floats, samples: int) -> float:
    """The logarithm of what a state's error adds to the cost of a round with no control."""
    weight, log_scale = _round_weight(plant.a, plant.q, samples)
    cost = float((weight * error * error[:, None]).sum())
    return math.log(cost) + log_scale if cost > 0.0 else -math.inf


def scaled_for_state(
    plant: PlantSettings, given: Assignment, gain: float, state: Row, samples: int
) -> Assignment:
    """Send the values v = K·x smaller, so that the way back from `state` fits the power too.

    The loop gain stays, and the channel's noise grows. Over a round, the state weighs as much as
    a disturbance with the covariance x·xᵀ/samples would.
    """
    n, x = plant.states, np.array(state) / math.sqrt(samples)
    if given.predicted_cost is None or isinstance(given.g, tuple) or not any(plant.covariance):
        return given
    if n == 1:
        factor = 1.0 + float(x[0] * x[0]) / plant.covariance[0]
        cost = factor * given.predicted_cost
    else:
        w, feedback = (
            np.reshape(plant.covariance, (n, n)),
            math.sqrt(gain) * given.g * np.array(given.k),
        )
        closed = np.reshape(plant.a, (n, n)) + np.outer(plant.b, feedback)
        signal = np.outer(feedback, feedback)
        weights = np.stack([signal.ravel(), plant.q + np.multiply(plant.r, signal).ravel()], axis=1)
        with one_blas_thread():
            sums = np.linalg.solve(np.eye(n * n) - np.kron(closed.T, closed.T), weights)
        of_signal, of_cost = sums.T.reshape(2, n, n)
        factor = 1.0 + float(x @ of_signal @ x) / (float((of_signal * w).sum()) or math.inf)
        by_disturbance = float((of_cost * w).sum())
        cost = (
            by_disturbance
            + factor * (given.predicted_cost - by_disturbance)
            + float(x @ of_cost @ x)
        )
    size = math.sqrt(factor)
    k = tuple(entry / size for entry in given.k)
    return replace(given, k=k, g=given.g * size, predicted_cost=cost)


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
