"""The linear model of a user's dynamics at its operating point."""

from __future__ import annotations

import contextlib
import functools
import math
import sys
from collections.abc import Callable

import numpy as np

from wncs.emulator.plugins.loader import describe_failure, load_plugin
from wncs.emulator.scenario.plants import linear_algebra
from wncs.emulator.scenario.problems import ModelError
from wncs.emulator.scenario.values.matrices import Array, Matrix, as_row, as_rows, numbers_text
from wncs.emulator.support import limits
from wncs.protocol.settings import PlantSettings, Plugin, Row

_Step = Callable[[Matrix], Matrix]
"""From x followed by u to the next x."""

_ROUNDING = 1e-12
_TYPING = 1e-3  # an operating point may be off by this share, as one typed to four digits is
_NEWTON_STEPS = 30


@functools.lru_cache(maxsize=64)
def linearised(dynamics: Plugin, state: Row, action: Row) -> tuple[Array, Array]:
    """a and b, once the point is found to be an equilibrium."""
    n, point = len(state), np.array([*state, *action])
    place = f"x = {numbers_text(state) if any(state) else 0}, u = {numbers_text(action)}"
    step = functools.partial(_step, dynamics, n, place)
    if not _is_at_rest(step, point):
        drift = numbers_text(step(point) - state)
        cause = f"{place} is no equilibrium: {dynamics.name} moves x by {drift} in a sample"
        is_a_rate = (np.abs(step(point)) <= _TYPING * np.abs(state).max()).all()
        fix = "return the next state, not dx/dt" if is_a_rate else _way_to_rest(step, point, n)
        raise ModelError(("dynamics", f"{cause}; {fix}"))
    a, b = np.hsplit(linear_algebra.jacobian(step, point), [n])
    if b.size == 1 and math.isclose(b[0, 0], PlantSettings.b[0]):
        b[0, 0] = PlantSettings.b[0]  # so that f(x) + tanh(u) is still a scalar plant
    return as_rows(a), as_row(b) if len(action) == 1 else as_rows(b)


def _step(dynamics: Plugin, states: int, place: str, point: Matrix) -> Matrix:
    x, u = point[:states].copy(), point[states:].copy()
    try:
        with contextlib.redirect_stdout(sys.stderr), np.errstate(all="ignore"):
            returned = load_plugin(dynamics)(x, u if len(u) > 1 else float(u[0]))
            result = np.array(returned, dtype=float).ravel()
    except (Exception, SystemExit) as error:
        inputs = f"u had {len(u)}" if len(u) > 1 else "u was one number"
        note = (
            f"x had {states} entries and {inputs}; "
            "initial_state or operating_state, and operating_input, set these sizes"
        )
        raise ModelError(("dynamics", f"{describe_failure(dynamics, error)} ({note})")) from None
    if len(result) != states:
        cause = f"{dynamics.name} returns {len(result)} states but initial_state has {states}"
        raise ModelError(("dynamics", f"{cause}; give initial_state a number for each"))
    if not (np.abs(result) < limits.LARGE).all():
        cause = f"{dynamics.name} returns no finite state near {place}"
        fix = "return the next state, set operating_state, or give a and b"
        raise ModelError(("dynamics", f"{cause}; {fix}"))
    return result


def _drift(step: _Step, point: Matrix) -> Matrix:
    after = step(point)
    return after - point[: len(after)]


def _is_at_rest(step: _Step, point: Matrix) -> bool:
    """The drift is judged against the terms that should cancel, so the sample time drops out."""
    drift = np.abs(_drift(step, point))
    allowed = _ROUNDING * np.maximum(1.0, np.abs(point[: len(drift)]))
    if point.any():
        slopes = linear_algebra.jacobian(functools.partial(_drift, step), point)
        allowed += _TYPING * np.abs(slopes) @ np.abs(point)
    return bool((drift <= allowed).all())


def _way_to_rest(step: _Step, point: Matrix, states: int) -> str:
    for key, free in (("operating_input", slice(states, None)), ("operating_state", slice(states))):
        trial = point.copy()
        with contextlib.suppress(ModelError, np.linalg.LinAlgError):
            for _ in range(_NEWTON_STEPS):
                slopes = linear_algebra.jacobian(functools.partial(_drift, step), trial)
                trial[free] -= np.linalg.lstsq(slopes[:, free], _drift(step, trial), 1e-8)[0]
            if _is_at_rest(step, trial):
                found = trial[free] * (np.abs(trial[free]) > 1e-9 * np.abs(trial[free]).max())
                return f"it rests with {key} = {numbers_text(found)}"
    return "give an operating_state and an operating_input at which it rests"
