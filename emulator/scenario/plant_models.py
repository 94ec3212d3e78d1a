"""From a plant's keys to its checked, discrete-time model."""

from __future__ import annotations

import contextlib
import functools
import math
import sys
from typing import NamedTuple

import numpy as np

from wncs.emulator.plugins.loader import describe_failure, load_plugin
from wncs.emulator.scenario import limits, linear_algebra
from wncs.emulator.scenario.linear_algebra import Matrix
from wncs.emulator.scenario.systems import ONE_INPUT
from wncs.emulator.scenario.tables import Plant
from wncs.emulator.scenario.values import Array, Row
from wncs.protocol.settings import PlantSettings, Plugin

DEFAULT_A = PlantSettings.a[0]
DEFAULT_B = PlantSettings.b[0]
_DEFAULT_VARIANCE = PlantSettings.covariance[0]


class ModelError(Exception):
    """Its arguments are pairs of a key and what is wrong with it."""


class Model(NamedTuple):
    a: Row
    b: Row
    q: Row
    covariance: Row


def flatten(value: Array) -> Row:
    return (value,) if isinstance(value, float) else tuple(np.ravel(value).tolist())


def is_linearised(plant: Plant) -> bool:
    return plant.dynamics is not None and plant.a is None and plant.system is None


def discrete_model(plant: Plant, sample_time_s: float) -> Model:
    covariance = plant.disturbance_covariance
    if covariance is None:
        covariance = plant.disturbance_variance
    elif plant.disturbance_variance != _DEFAULT_VARIANCE:
        raise ModelError(("disturbance_variance", "disturbance_covariance is given too; keep one"))
    a, b, continuous = _state_equation(plant, sample_time_s)
    if (
        isinstance(a, float)
        and isinstance(covariance, float)
        and (b, plant.q, continuous) == (None, 1.0, False)
        and abs(a) <= limits.MAX_GROWTH
        and covariance >= 0
    ):  # the paper's plant needs no linear algebra, which matters when there are thousands
        return Model((a,), (DEFAULT_B,), (1.0,), (covariance,))
    return _checked_model(a, b, plant.q, covariance, sample_time_s if continuous else None)


def _state_equation(plant: Plant, sample_time_s: float) -> tuple[Array, Array | None, bool]:
    if system := plant.system:
        if plant.a is not None or plant.b is not None:
            raise ModelError(("system", "a or b is given too; keep one of the two models"))
        if plant.continuous and not system.continuous:
            raise ModelError(("continuous", "the system is discrete; remove this key"))
        if system.sample_time_s and not math.isclose(system.sample_time_s, sample_time_s):
            cause = f"its dt is {system.sample_time_s:g} s but a sample lasts {sample_time_s:g} s"
            raise ModelError(("system", f"{cause}; set run.sample_time, or pass it continuous"))
        return system.a, system.b, system.continuous
    if plant.a is not None:
        return plant.a, None if plant.b == DEFAULT_B else plant.b, plant.continuous
    if plant.continuous:
        fix = "dynamics returns the next state, so remove this key" if plant.dynamics else "add a"
        raise ModelError(("continuous", f"this describes a and b, but a is not given; {fix}"))
    if plant.dynamics is None:
        return DEFAULT_A, plant.b, False
    if plant.b is not None:
        raise ModelError(("b", "a is not given; give both, or neither to linearise dynamics"))
    return *_linearised(plant.dynamics, len(flatten(plant.initial_state))), False


@functools.lru_cache(maxsize=64)
def _linearised(dynamics: Plugin, states: int) -> tuple[Array, Array]:
    def step(x: Matrix, u: float) -> Matrix:
        try:
            with contextlib.redirect_stdout(sys.stderr), np.errstate(all="ignore"):
                result = np.array(load_plugin(dynamics)(x, u), dtype=float).ravel()
        except (Exception, SystemExit) as error:
            note = f"x had {states} entries, as initial_state has"
            raise ModelError(
                ("dynamics", f"{describe_failure(dynamics, error)} ({note})")
            ) from None
        if len(result) != states:
            cause = f"{dynamics.name} returns {len(result)} states but initial_state has {states}"
            raise ModelError(("dynamics", f"{cause}; give initial_state a number for each"))
        if not (np.abs(result) < limits.LARGE).all():
            cause = f"{dynamics.name} returns no finite state near x = 0, u = 0"
            raise ModelError(("dynamics", f"{cause}; return the next state, or give a and b"))
        return result

    drift = step(np.zeros(states), 0.0)
    if np.abs(drift).max() > 1e-12:
        cause = f"x = 0, u = 0 is no equilibrium: {dynamics.name} returns {drift.tolist()}"
        raise ModelError(("dynamics", f"{cause}; measure x and u from the operating point"))
    a, b = linear_algebra.linearise(step, states)
    if states == 1 and math.isclose(b[0, 0], DEFAULT_B):
        b[0, 0] = DEFAULT_B  # so that f(x) + tanh(u) still counts as the paper's kind of plant
    return tuple(tuple(row) for row in a.tolist()), _row(b)


@functools.lru_cache(maxsize=1024)
def _checked_model(
    a_given: Array, b_given: Array | None, q_given: Array, w_given: Array, step_s: float | None
) -> Model:
    a = np.atleast_2d(np.array(a_given))
    n = len(a)
    if a.shape != (n, n):
        raise ModelError(("a", f"this is {n}×{a.shape[1]}; write a square matrix, row by row"))
    b = np.array(DEFAULT_B if b_given is None else b_given)
    q, covariance = _square(q_given, n), _square(w_given, n)
    flaws = {
        "b": _input_flaw(b, n),
        "q": _weight_flaw(q, n) or (None if q.any() else "this is zero; weight some state"),
        "disturbance_covariance": _weight_flaw(covariance, n),
    }
    if any(flaws.values()):
        raise ModelError(*((key, flaw) for key, flaw in flaws.items() if flaw))
    b, q, covariance = b.reshape(n, 1), (q + q.T) / 2, (covariance + covariance.T) / 2
    _check_modes(a, b, q, continuous=step_s is not None)
    if step_s is not None:
        a, b, covariance = linear_algebra.sample(a, b, covariance, step_s)
    _check_magnitudes(a, b, covariance)
    return Model(_row(a), _row(b), _row(q), _row(covariance))


def _row(matrix: Matrix) -> Row:
    return tuple((matrix + 0.0).ravel().tolist())  # adding zero turns −0.0 into 0.0


def _square(value: Array, n: int) -> Matrix:
    if isinstance(value, float):
        return value * np.eye(n)
    matrix = np.array(value)
    return np.diag(matrix) if matrix.ndim == 1 else matrix


def _input_flaw(b: Matrix, n: int) -> str | None:
    if b.shape in ((n,), (n, 1), (1, n)) or b.size == n == 1:
        return None if b.any() else "this is zero, so no gain can stabilise or move the plant"
    if (b.ndim == 2 and len(b) == n) or (n == 1 and b.ndim == 1):
        return f"this has {b.shape[-1]} inputs, but {ONE_INPUT}"
    return f"a is {n}×{n}; give b one number for each state"


def _weight_flaw(matrix: Matrix, n: int) -> str | None:
    if matrix.shape != (n, n):
        return f"a is {n}×{n}; give a matrix of that size, or its diagonal"
    if not linear_algebra.is_symmetric(matrix):
        return "this is not symmetric; make it equal to its transpose"
    if not linear_algebra.is_positive_semidefinite(matrix):
        return "this is not positive semidefinite; remove its negative eigenvalues"
    return None


def _check_modes(a: Matrix, b: Matrix, q: Matrix, continuous: bool) -> None:
    def named(mode: complex) -> str:
        return f"the mode with eigenvalue {mode if mode.imag else mode.real:.9g}"

    flaws = []
    if (mode := linear_algebra.unreachable_mode(a, b, continuous)) is not None:
        cause = f"no gain can stabilise this plant: the input cannot reach {named(mode)}"
        flaws.append(("b", f"{cause}, which does not decay; check a and b"))
    if (mode := linear_algebra.unreachable_mode(a.T, q, continuous)) is not None:
        cause = f"the cost cannot see {named(mode)}, which does not decay"
        flaws.append(("q", f"{cause}, so no design would hold it; weight every state a little"))
    if flaws:
        raise ModelError(*flaws)


def _check_magnitudes(a: Matrix, b: Matrix, covariance: Matrix) -> None:
    if not (np.abs(a) <= limits.MAX_FACTOR).all() or (
        np.abs(np.linalg.eigvals(a)).max() > limits.MAX_GROWTH
    ):
        cause = f"the state can grow over {limits.MAX_GROWTH:g} times in one sample"
        raise ModelError(("a", f"{cause}; check its units, or shorten run.sample_time"))
    if not limits.SMALL <= np.abs(b).max() <= limits.MAX_FACTOR:
        bounds = f"{limits.SMALL:g} to {limits.MAX_FACTOR:g}"
        raise ModelError(("b", f"its effect in one sample is outside {bounds}; rescale the input"))
    if not (np.abs(covariance) <= limits.LARGE).all():
        cause = f"this is over {limits.LARGE:g} in one sample"
        raise ModelError(("disturbance_covariance", f"{cause}; rescale the state"))
    if 0 < np.abs(covariance).max() < limits.SMALL:  # the design's products would underflow
        cause = f"the disturbance is under {limits.SMALL:g} in one sample"
        raise ModelError(("disturbance_covariance", f"{cause}; make it 0, or rescale the state"))
