"""From one plant's table to the fields of its settings."""

from __future__ import annotations

from typing import Any

import numpy as np

from wncs.emulator.scenario import limits
from wncs.emulator.scenario.control_keys import ControlTable
from wncs.emulator.scenario.controls import linear_control
from wncs.emulator.scenario.fmu_wiring import check_widths, wired
from wncs.emulator.scenario.input_limits import bounds
from wncs.emulator.scenario.linearisation import linearised
from wncs.emulator.scenario.matrices import (
    Array,
    as_row,
    flatten,
    shaped,
    size_text,
    square,
    weight,
)
from wncs.emulator.scenario.opaque_plants import output_weight
from wncs.emulator.scenario.plant_defaults import (
    has_model,
    is_given,
    is_opaque,
    is_transfer_function,
)
from wncs.emulator.scenario.plant_models import discrete_model
from wncs.emulator.scenario.plant_times import sample_slots
from wncs.emulator.scenario.problems import ModelError
from wncs.emulator.scenario.references import setpoints
from wncs.emulator.scenario.state_equations import one_for_each, operating_point
from wncs.emulator.scenario.tables import Plant
from wncs.emulator.scenario.units import parse_ratio
from wncs.emulator.support.wording import counted
from wncs.protocol.choices import Sense
from wncs.protocol.settings import PlantSettings, Plugin, Row


def plant_fields(plant: Plant, slot_s: float) -> dict[str, Any]:
    slots = sample_slots(plant.sample_time, slot_s)
    step_s = slots * slot_s
    fmu = wired(plant, step_s)
    model = discrete_model(plant, step_s)
    inputs, gain = model.inputs, plant.power_gain
    states = len(model.b) // inputs
    fields: dict[str, Any] = model._asdict() | {
        "r": _input_weight(plant.r, inputs),
        "power_gain": gain if isinstance(gain, float) else parse_ratio(gain),
        "self_control": plant.self_control,
        "k": None if plant.k is None else _controller_gain(plant.k, inputs, states),
        "g": None
        if plant.g is None
        else _actuator_gain(plant.g, inputs, plant.control is not None),
        "quantiser_range": plant.quantiser_range,
        "dynamics": plant.dynamics,
        "law": plant.law,
        "sample_slots": slots,
        "predictor": plant.predictor,
        "late_symbols": plant.late_symbols,
        "external": plant.external,
        "fmu": fmu,
        "has_model": has_model(plant),
    }
    if fmu:
        check_widths(fmu, PlantSettings("", 0, **fields))
    sent_outputs = len(model.c) // states * (is_opaque(plant) and model.sense == Sense.OUTPUT)
    if sent_outputs:
        fields["qy"] = output_weight(plant, model.c, model.q, states)
    fields |= _ranges(plant, states, inputs, sent_outputs)
    if plant.measurement_covariance is not None:
        outputs = len(model.c) // states
        noise = weight("measurement_covariance", plant.measurement_covariance, outputs, "output")
        fields["measurement_covariance"] = as_row(noise) if noise.any() else ()
    if plant.reference is not None:
        so_far = PlantSettings("", 0, **fields)
        fields["setpoints"] = setpoints(plant.reference, plant.control, so_far, step_s)
    if isinstance(plant.control, ControlTable):
        so_far = PlantSettings("", 0, **fields)
        fields["linear_control"] = linear_control(plant.control, so_far, step_s)
    elif isinstance(plant.control, Plugin):
        fields.update(control_function=plant.control, memory_size=plant.memory_size)
    return fields


def _ranges(plant: Plant, states: int, inputs: int, sent_outputs: int) -> dict[str, Any]:
    """The initial state, the operating point and the limits.

    If the plant sends only outputs, `trip_limit` applies to those.
    """
    state, action = operating_point(plant, states, inputs)
    start = state
    if is_given(plant, "initial_state"):
        start = one_for_each("initial_state", plant.initial_state, states, "state")
    limit = _trip_limit(plant, sent_outputs or states, "output" if sent_outputs else "state")
    each = (limit,) * states if isinstance(limit, float) else limit
    limited = {} if sent_outputs else {"operating_state": state, "initial_state": start}
    for key, values in limited.items():
        for value, most in zip(values, each, strict=True):
            if abs(value) > most:
                fix = "lower it, or raise the limit"
                raise ModelError((key, f"this is beyond trip_limit ({most:g}); {fix}"))
    fields: dict[str, Any] = {"initial_state": start, "trip_limit": limit}
    if any(state) or any(action):
        fields["operating_state"] = state if any(state) else ()
        fields["operating_input"] = action if any(action) else ()
        if plant.dynamics:
            linearised(plant.dynamics, state, action)  # it must rest there, even if a is given
    if plant.input_limit is not None:
        fields["input_low"], fields["input_high"] = bounds(plant.input_limit, action)
    return fields


def _trip_limit(plant: Plant, states: int, noun: str) -> float | Row:
    if not isinstance(plant.trip_limit, float):
        return one_for_each("trip_limit", plant.trip_limit, states, noun)
    if is_transfer_function(plant) and states > 1:  # its first state is its output
        return (plant.trip_limit, *(limits.MAX_TRIP_LIMIT,) * (states - 1))
    return plant.trip_limit


def _input_weight(r: Array, inputs: int) -> float | Row:
    return r if inputs == 1 and isinstance(r, float) else as_row(weight("r", r, inputs, "input"))


def _controller_gain(k: Array, inputs: int, states: int) -> Row:
    if inputs == 1 and len(flatten(k)) == states:
        return flatten(k)
    if (matrix := shaped(k, inputs, states)) is None:
        cause = f"this is {size_text(k)}, but a is {states}×{states}"
        rows = f", in a row for each of the {inputs} inputs" * (inputs > 1)
        raise ModelError(("k", f"{cause}; give one number for each state{rows}"))
    return as_row(matrix)


def _actuator_gain(g: Array, inputs: int, must_invert: bool) -> float | Row:
    matrix = square(g, inputs)
    if matrix.shape != (inputs, inputs):
        cause = f"the plant has {counted(inputs, 'input')}"
        raise ModelError(("g", f"{cause}; give a {inputs}×{inputs} matrix, or one number"))
    if must_invert and np.linalg.svd(matrix)[1][-1] <= max(1.0, np.abs(matrix).max()) * 1e-15:
        raise ModelError(("g", "this is singular, so it cannot deliver control's u; change it"))
    return g if inputs == 1 and isinstance(g, float) else as_row(matrix)
