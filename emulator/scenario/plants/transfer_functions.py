"""A state-space form for a transfer function."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from wncs.emulator.scenario.problems import ModelError
from wncs.emulator.scenario.values.matrices import Array, Matrix
from wncs.emulator.support import limits

_HUGE = 1e120
_SLOWEST = 1e-6  # a pole this much slower than the fastest is scaled as an integrator


def realise(
    num: Array | None, den: Array | None, continuous: bool
) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """a, b, c and d of the observer canonical form, whose first state is the output less d·u.

    The other states are scaled by the poles, so that a has no entries far above them. A discrete
    form is built in z − 1, since fast sampling puts all poles near 1.
    """
    top, bottom = _coefficients("num", num), _coefficients("den", den)
    n = len(bottom) - 1
    if len(top) > len(bottom):
        cause = "num has a higher degree than den, so the output would run ahead of the input"
        raise ModelError(("num", f"{cause}; add a filter's pole, or give a PID as kp, ki and kd"))
    top = [Fraction(0)] * (len(bottom) - len(top)) + top
    if not continuous:
        top, bottom = _about_one(top), _about_one(bottom)
    through = top[0] / bottom[0]
    poles = _floats([each / bottom[0] for each in bottom])
    zeros = _floats([(t - through * p) / bottom[0] for t, p in zip(top, bottom, strict=True)])
    rates = _rates(poles)
    scale = np.cumprod([1.0, *rates])[:n, None]
    c = np.eye(1, n)
    with np.errstate(all="ignore"):
        a = np.eye(n, k=1) * rates[:, None] - poles[1:, None] / scale @ c
        b = zeros[1:, None] / scale
    _floats([*a.ravel(), *b.ravel()])
    return a if continuous else a + np.eye(n), b, c, _floats([through])[None]


def _coefficients(key: str, value: Array | None) -> list[Fraction]:
    if value is None:
        raise ModelError((key, "this is missing; a transfer function needs both num and den"))
    if 1 not in np.atleast_2d(np.array(value)).shape:
        fix = "give one row, highest power first, or a, b and c for several inputs or outputs"
        raise ModelError((key, f"a transfer function has one input and one output; {fix}"))
    entries = np.trim_zeros(np.ravel(value), "f").tolist()
    if not entries:
        raise ModelError((key, "this is zero; give its coefficients, highest power first"))
    return [Fraction(entry) for entry in entries]


def _about_one(polynomial: list[Fraction]) -> list[Fraction]:
    rising = polynomial[::-1]
    return [
        sum((math.comb(i, power) * each for i, each in enumerate(rising)), Fraction(0))
        for power in reversed(range(len(rising)))
    ]


def _floats(values: list[Fraction | float]) -> Matrix:
    if not all(-_HUGE <= value <= _HUGE for value in values):
        raise ModelError(("den", "its coefficients are too far apart in size; check their units"))
    return np.array([float(value) for value in values])


def _rates(polynomial: Matrix) -> Matrix:
    """The sizes of its roots from the largest down, as powers of two, which scale exactly."""
    sizes = np.sort(np.abs(np.roots(polynomial)))[::-1]
    moving = sizes[sizes > max(_SLOWEST * sizes.max(initial=0.0), 1 / limits.MAX_FACTOR)]
    sizes = np.maximum(sizes, moving[-1] if len(moving) else 1.0)
    powers: Matrix = np.round(np.log2(1.1 * sizes))  # 1.1 keeps a size of √2 off the boundary
    return np.exp2(powers)
