"""Take a plant's model from a python-control or SciPy system."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from wncs.emulator.scenario import limits
from wncs.emulator.scenario.values import Array, Kind, array
from wncs.emulator.support.errors import InputError

ONE_INPUT = "the radio link carries one input; keep one, or combine them into one"


@dataclass(frozen=True)
class LinearSystem:
    a: Array
    b: Array
    continuous: bool
    sample_time_s: float | None  # None if it is continuous, or does not say
    tf_output: tuple[float, ...] | None = None  # of a transfer function: c in y = c·x


def _read_system(system: Any) -> LinearSystem:
    if isinstance(system, LinearSystem):
        return system
    a, b, tf_output = _matrices(system)
    if not np.size(a):
        raise InputError("the system has no state; give one with at least one pole")
    if np.shape(b)[1] != 1:
        raise InputError(f"the system has {np.shape(b)[1]} inputs, but {ONE_INPUT}")
    read = array(limits.LARGE).read
    dt = getattr(system, "dt", None)  # None or 0: continuous; True: discrete, time not given
    sample_time_s = float(dt) if dt and dt is not True else None
    return LinearSystem(read(a), read(b), not dt, sample_time_s, tf_output)


def _matrices(system: Any) -> tuple[Any, Any, tuple[float, ...] | None]:
    if hasattr(system, "A") and hasattr(system, "B"):
        return np.atleast_2d(system.A), np.atleast_2d(system.B), None
    if not hasattr(system, "to_ss") or not (hasattr(system, "num") or hasattr(system, "zeros")):
        raise InputError(
            "this takes a linear python-control or SciPy system, from Python; "
            "otherwise give a and b, or dynamics"
        )
    if hasattr(system, "ninputs") and (system.ninputs, system.noutputs) != (1, 1):
        raise InputError(f"the transfer function must have one input and output: {ONE_INPUT}")
    from scipy.signal import tf2ss

    try:
        # Not python-control's own conversion, whose states depend on whether Slycot is installed.
        if hasattr(system, "ninputs"):
            numerator, denominator = system.num[0][0], system.den[0][0]
        else:
            numerator, denominator = system.to_tf().num, system.to_tf().den
        a, b, c, _ = tf2ss(numerator, denominator)
    except (ValueError, AttributeError) as error:
        raise InputError(f"the system has no state-space form ({error}); give a and b") from None
    return (a, b, tuple((c[0] + 0.0).tolist())) if len(denominator) > 1 else ((), (), None)


SYSTEM = Kind(_read_system, {})
