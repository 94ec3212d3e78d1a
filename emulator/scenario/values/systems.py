"""Take a model from a python-control or SciPy system."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wncs.emulator.scenario.problems import ModelError
from wncs.emulator.scenario.values.kinds import Kind
from wncs.emulator.scenario.values.matrices import POLYNOMIAL, Array, array
from wncs.emulator.support import limits
from wncs.emulator.support.errors import InputError
from wncs.protocol.settings import MAX_STATES

_MATRIX = array(limits.LARGE)
TIMELESS = (
    "its dt is None, so is it continuous or discrete? "
    "Build it with dt=0 if it is continuous, or else with its sample time as dt"
)


@dataclass(frozen=True)
class LinearSystem:
    a: Array
    b: Array
    continuous: bool
    sample_time_s: float | None  # None if it is continuous, or does not say
    tf_output: tuple[float, ...] | None = None  # of a transfer function: c in y = c·x
    c: Array | None = field(default=None, repr=False)  # None if its outputs cannot be used
    polynomials: tuple[Array, Array] | None = field(default=None, repr=False)  # num and den
    is_timeless: bool = field(default=False, repr=False)  # it may as well be discrete


def is_system(value: object) -> bool:
    return _is_state_space(value) or (
        hasattr(value, "to_ss") and (hasattr(value, "num") or hasattr(value, "zeros"))
    )


def parts_of(system: Any) -> dict[str, Any]:
    """Its a, b, c and d, or its num and den."""
    if _is_state_space(system):
        names = [name for name in "ABCD" if hasattr(system, name)]
        return {name.lower(): np.atleast_2d(getattr(system, name)) for name in names}
    if not hasattr(system, "ninputs"):
        return {"num": system.to_tf().num, "den": system.to_tf().den}
    if (system.ninputs, system.noutputs) != (1, 1):
        raise InputError(
            "a transfer function must have one input and one output; give a state-space system"
        )
    return {"num": system.num[0][0], "den": system.den[0][0]}


def timing_of(system: Any) -> tuple[bool, float | None]:
    """Whether it is continuous, and its sample time if it has one."""
    dt = getattr(system, "dt", None)  # None or 0: continuous; True: discrete, time not given
    return not dt, float(dt) if dt and dt is not True else None


def is_timeless(system: Any) -> bool:
    """In python-control, dt=None leaves the timebase open. In SciPy it means continuous."""
    return hasattr(system, "ninputs") and getattr(system, "dt", 0) is None


def check_dt(key: str, dt_s: float | None, sample_time_s: float) -> None:
    if dt_s and not math.isclose(dt_s, sample_time_s):
        cause = f"its dt is {dt_s:g} s but a sample lasts {sample_time_s:g} s"
        fix = "set run.sample_time or the plant's sample_time, or pass it continuous"
        raise ModelError((key, f"{cause}; {fix}"))


def _is_state_space(value: object) -> bool:
    return hasattr(value, "A") and hasattr(value, "B")


def _read_system(system: Any) -> LinearSystem:
    if isinstance(system, LinearSystem):
        return system
    if not is_system(system):
        raise InputError(
            "this takes a linear python-control or SciPy system, from Python; "
            "otherwise give a and b, num and den, or dynamics"
        )
    parts = parts_of(system)
    is_transfer_function = "num" in parts
    polynomials = None
    if is_transfer_function:
        with contextlib.suppress(InputError):
            if np.ndim(parts["num"]) == 1:
                polynomials = POLYNOMIAL.read(parts["num"]), POLYNOMIAL.read(parts["den"])
        parts = _canonical_form(parts["num"], parts["den"])
    if not np.size(parts["a"]):
        raise InputError("the system has no state; give one with at least one pole")
    a, b, c = _MATRIX.read(parts["a"]), _MATRIX.read(parts["b"]), parts.get("c", ())
    tf_output = tuple((c[0] + 0.0).tolist()) if is_transfer_function else None
    has_outputs = 0 < len(c) <= MAX_STATES and (np.abs(c) <= limits.MAX_FACTOR).all()
    usable = has_outputs and not np.any(parts.get("d", 0))
    c = _MATRIX.read(c) if usable else None
    return LinearSystem(a, b, *timing_of(system), tf_output, c, polynomials, is_timeless(system))


def _canonical_form(num: Any, den: Any) -> dict[str, Any]:
    # Not python-control's own conversion, whose states depend on whether Slycot is installed.
    from scipy.signal import tf2ss

    try:
        matrices = dict(zip("abcd", tf2ss(num, den), strict=True))
    except (ValueError, AttributeError) as error:
        raise InputError(f"the system has no state-space form ({error}); give a and b") from None
    return matrices if len(den) > 1 else {"a": ()}


SYSTEM = Kind(_read_system, {})
