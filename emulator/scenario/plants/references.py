"""A plant's reference, and the steady states that give it."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from wncs.emulator.scenario.plants import linear_algebra
from wncs.emulator.scenario.plants.controls import (
    feedback_gain,
    operating_state,
    plant_outputs,
    reference_gain,
)
from wncs.emulator.scenario.problems import ModelError
from wncs.emulator.scenario.values.control_keys import ControlTable
from wncs.emulator.scenario.values.matrices import Matrix, as_row, numbers_text
from wncs.emulator.scenario.values.plant_keys import Reference, timed_levels
from wncs.emulator.support import limits
from wncs.emulator.support.wording import counted
from wncs.protocol.settings import PlantSettings, Plugin, Setpoint

_Hold = Callable[[Matrix], tuple[Matrix, Matrix]]
"""From a reference to the state and input that give it, both less the operating point's."""

_TOLERANCE = 1e-6


def setpoints(
    reference: Reference, control: ControlTable | Plugin | None, plant: PlantSettings, step_s: float
) -> tuple[Setpoint, ...]:
    origin = operating_state(plant)
    rest, hold = _by_reference_gain(control, plant) or _by_steady_state(plant, control is not None)
    levels = {0: rest}
    for time_s, level in timed_levels(reference):
        if isinstance(level, tuple) and len(level) != len(rest):
            noun = "output" if plant.c else "state"
            noun = noun if len(rest) == (plant.outputs or plant.states) else "reference_gain column"
            cause = f"this has {len(level)}, but the plant has {counted(len(rest), noun)}"
            fix = "give a number for each" + ("" if plant.c else ", or choose outputs with c")
            raise ModelError(("reference", f"{cause}; {fix}"))
        samples = time_s / step_s
        sample = round(samples) if math.isclose(samples, round(samples)) else math.ceil(samples)
        levels[sample] = np.broadcast_to(level, len(rest))
    resolved = []
    for sample, values in levels.items():
        state, held = hold(values - rest)
        if not (np.abs([*state, *held]) <= limits.LARGE).all():
            cause = f"it needs a state or an input over {limits.LARGE:g}"
            raise ModelError(("reference", f"{cause}; check its units"))
        resolved.append(Setpoint(sample, as_row(values), as_row(origin + state), as_row(held)))
    return tuple(resolved)


def _by_steady_state(plant: PlantSettings, has_control: bool) -> tuple[Matrix, _Hold]:
    (a, b), c, n = _model(plant), plant_outputs(plant), plant.states
    rest = c @ operating_state(plant)
    equations = np.block([[linear_algebra.less_identity(a), b], [c, np.zeros((len(c), len(b.T)))]])
    inverse, rows = linear_algebra.least_norm_inverse(equations)

    def hold(change: Matrix) -> tuple[Matrix, Matrix]:
        wanted = np.concatenate([np.zeros(n), change])
        solution = inverse @ wanted
        miss = np.abs((equations @ solution - wanted) / rows).max()
        if miss <= _TOLERANCE * np.abs(wanted / rows).max():
            return solution[:n] if plant.c else change, solution[n:]
        if has_control:
            return np.linalg.pinv(c) @ change, np.zeros(plant.inputs)
        noun = "output" if plant.c else "state"
        raise ModelError(
            (
                "reference",
                f"no constant input holds the plant's {counted(len(c), noun)} at "
                f"{numbers_text(rest + change)}; give values at which it can rest, "
                "or let c pick at most one output for each input",
            )
        )

    return rest, hold


def _by_reference_gain(
    control: ControlTable | Plugin | None, plant: PlantSettings
) -> tuple[Matrix, _Hold] | None:
    """For u = −K·x + N·r where no c says what r is for: the state at which that loop rests."""
    if plant.c or not isinstance(control, ControlTable) or "reference_gain" not in control:
        return None
    gain, forward = feedback_gain(control, plant), reference_gain(control, plant)
    if plant.states in (1, forward.shape[1]):
        return None
    a, b = _model(plant)
    inverse, _ = linear_algebra.least_norm_inverse(b @ gain - linear_algebra.less_identity(a))

    def hold(change: Matrix) -> tuple[Matrix, Matrix]:
        state = inverse @ b @ forward @ change
        state[np.abs(state) < 1e-12 * np.abs(state).max()] = 0.0  # or rounding shows as a step
        return state, forward @ change - gain @ state

    return np.zeros(forward.shape[1]), hold


def _model(plant: PlantSettings) -> tuple[Matrix, Matrix]:
    b = np.add(plant.b, plant.b_later or 0.0)
    return np.reshape(plant.a, (plant.states, -1)), b.reshape(plant.states, -1)
