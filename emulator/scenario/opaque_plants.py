"""What the keys mean for an external plant or an FMU, for which a model is optional."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from wncs.emulator.scenario.control_keys import GAIN, PID, STATE_SPACE, ControlTable
from wncs.emulator.scenario.fmu_wiring import step_warnings, widths, wired
from wncs.emulator.scenario.input_limits import ranges_of
from wncs.emulator.scenario.matrices import as_row, flatten, weight
from wncs.emulator.scenario.plant_defaults import is_given
from wncs.emulator.scenario.problems import ModelError
from wncs.emulator.scenario.references import timed_levels
from wncs.emulator.scenario.tables import Plant
from wncs.protocol.choices import Sense
from wncs.protocol.settings import PlantSettings, Row


def sizes_without_model(plant: Plant, step_s: float) -> tuple[int, int]:
    """The numbers of states and inputs, from the keys that show them. `c` picks the outputs."""
    if plant.control is None:
        cause = "the emulator does not know this plant, so it cannot design for it"
        raise ModelError(("control", f"{cause}; add a control, or a linear model as a and b"))
    if plant.b is not None:
        raise ModelError(("b", "this is half a model; add a, or remove it"))
    limits = 1 if plant.input_limit is None else len(ranges_of(plant.input_limit))
    inputs = max(limits, _length(plant.operating_input), _length(plant.r))
    levels = [] if plant.reference is None else [each for _, each in timed_levels(plant.reference)]
    shown = (plant.q, plant.qy, plant.trip_limit, plant.measurement_covariance, *levels)
    sensed = max(len(flatten(plant.operating_state or 0.0)), *map(_length, shown))
    if fmu := wired(plant, step_s):
        sensed, inputs = widths(fmu)
    elif isinstance(plant.control, ControlTable):
        sensed, inputs = _sizes_of_control(plant.control, inputs)
    return sensed if plant.c is None else np.atleast_2d(plant.c).shape[1], inputs


def _sizes_of_control(control: ControlTable, inputs: int) -> tuple[int, int]:
    if control.form == PID:
        inputs = max(inputs, *(len(flatten(control.get(key, 0.0))) for key in ("kp", "ki", "kd")))
        return inputs, inputs
    if control.form == STATE_SPACE and all(key in control for key in "abc"):
        states = _length(control["a"])
        return max(1, np.size(control["b"]) // states), max(1, np.size(control["c"]) // states)
    if control.form in (GAIN, STATE_SPACE):
        rows, columns = np.atleast_2d(control.get("gain", control.get("d", 0.0))).shape
        return columns, rows
    return 1, 1


def _length(value: Any) -> int:
    return 1 if np.ndim(value) == 0 else len(value)


def output_weight(plant: Plant, c: Row, q: Row, states: int) -> Row:
    """The weight of sensed outputs in the cost. A q applies to their least-norm state."""
    if not is_given(plant, "q"):
        qy = 1.0 if plant.qy is None else plant.qy
        return as_row(weight("qy", qy, len(c) // states, "output"))
    least = np.linalg.pinv(np.reshape(c, (-1, states)))
    return as_row(least.T @ np.reshape(q, (states, states)) @ least)


def opaque_warnings(table: Plant, plant: PlantSettings) -> Iterator[str]:
    if plant.fmu:
        yield from step_warnings(plant.fmu)
    if plant.has_model:
        if is_given(table, "q") and plant.sense == Sense.OUTPUT and plant.outputs < plant.states:
            yield (
                "q weighs states that the plant does not send, so the measured cost leaves them "
                "out and the predicted cost does not; weigh the outputs with qy"
            )
        return
    if plant.external and not np.isfinite(plant.input_range).all():
        yield (
            "with no model and no limit, the size of u is unknown, so it is scaled onto the radio "
            "as if its root mean square were 1, and the power may be far from its limit; "
            "set input_limit"
        )
    for key in ("initial_state", "disturbance_variance", "disturbance_covariance"):
        if is_given(table, key) and any(flatten(getattr(table, key) or 0.0)):
            yield f"{key} describes a model, and this plant has none, so it has no effect" + (
                "; set the FMU's own through parameters" if plant.fmu else ""
            )
