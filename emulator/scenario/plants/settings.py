"""From the plants' tables to their settings, with their counts expanded."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from wncs.emulator.scenario.names import plant_label
from wncs.emulator.scenario.plants.controls import linear_control, setpoints
from wncs.emulator.scenario.plants.equations import (
    check_system,
    has_model,
    is_given,
    is_opaque,
    is_transfer_function,
    one_for_each,
    operating_point,
    with_polynomials,
)
from wncs.emulator.scenario.plants.fmu_wiring import check_widths, wired
from wncs.emulator.scenario.plants.linearisation import linearised
from wncs.emulator.scenario.plants.models import discrete_model
from wncs.emulator.scenario.plants.warnings import few_samples_warnings, plant_warnings
from wncs.emulator.scenario.problems import ModelError, Problems
from wncs.emulator.scenario.rules.combinations import Case, check_rules
from wncs.emulator.scenario.tables import Plant, Tables
from wncs.emulator.scenario.values.control_keys import ControlTable
from wncs.emulator.scenario.values.matrices import (
    Array,
    as_row,
    flatten,
    numbers_text,
    shaped,
    size_text,
    square,
    weight,
)
from wncs.emulator.scenario.values.plant_keys import LIMIT_FOR_EACH, InputLimit, ranges_of
from wncs.emulator.scenario.values.units import (
    duration_text,
    parse_period,
    parse_ratio,
    whole_number_fix,
)
from wncs.emulator.support import limits
from wncs.emulator.support.text import fold
from wncs.emulator.support.wording import counted, listed, shown
from wncs.protocol.choices import Sense
from wncs.protocol.settings import PlantSettings, Plugin, Row, RunSettings

# If one of these keys is invalid, the plant's other problems may only be consequences of that.
_MODEL_KEYS = (
    *("a", "b", "c", "num", "den", "system", "continuous", "dynamics", "sample_time", "sense"),
    *("control", "operating_state", "operating_input", "measurement_covariance", "trip_limit"),
    *("external", "fmu", "inputs", "outputs"),
)
_SIZES_OF_DYNAMICS = ("initial_state", "input_limit", "k")


def resolve_plants(
    tables: Tables, members: list[list[str]], run: RunSettings, problems: Problems
) -> tuple[PlantSettings, ...]:
    if not tables.plants:
        problems.add("plants", "there is no plant; add a [[plants]] table", "plants")
    entries = list(zip(tables.plants, members, strict=True))
    labels = [plant_label(plant.name, names) for plant, names in entries]
    _check_unique(entries, labels, problems)
    resolved: list[PlantSettings] = []
    for label, (plant, names) in zip(labels, entries, strict=True):
        if problems.is_full:
            break
        if fields := _fields(plant, label, run.sample_time_s, problems):
            if fields.get("fmu"):
                # Just before its node would be found hung, so that the cause names the FMU.
                hang_s = (limits.TIMEOUTS_FOR_A_HANG - 1) * tables.run.node_timeout_s
                fields["fmu"] = replace(fields["fmu"], timeout_s=hang_s)
            first = len(resolved)
            resolved += (PlantSettings(name, i, **fields) for i, name in enumerate(names, first))
            for text in plant_warnings(with_polynomials(plant), resolved[-1], run):
                problems.warnings.append(f"{listed(names)}: {text}")
        check_rules(Case(tables, plant, resolved[-1] if fields else None), problems, label)
    if tables.run.sample_time is None:
        problems.warnings += few_samples_warnings(resolved, run)
    return tuple(resolved)


def _check_unique(
    entries: list[tuple[Plant, list[str]]], labels: list[str], problems: Problems
) -> None:
    taken: set[str] = set()
    for label, (plant, names) in zip(labels, entries, strict=True):
        claimed = {fold(name): name for name in [plant.name or names[0], *names]}
        if clash := next((name for key, name in claimed.items() if key in taken), None):
            text = f"{shown(clash)} is a duplicate name (letter case does not count); rename one"
            problems.add(f"{label}.name", text, f"{label}.name")
        taken.update(claimed)


def _fields(plant: Plant, label: str, slot_s: float, problems: Problems) -> dict[str, Any] | None:
    needed = (
        (*_MODEL_KEYS, *_SIZES_OF_DYNAMICS) if plant.dynamics or is_opaque(plant) else _MODEL_KEYS
    )
    if problems and not problems.could_read(*(f"{label}.{key}" for key in needed)):
        return None
    try:
        return _plant_fields(plant, slot_s)
    except ModelError as error:
        for key, text in error.args:
            problems.add(
                f"{label}.{_source(plant, key)}", text, "run.symbol_time", "run.sample_time"
            )
        return None


def _source(plant: Plant, key: str) -> str:
    """The key that the user wrote, if the matrix was derived from another."""
    if key not in ("a", "b", "c", "num", "den") or getattr(plant, key) is not None:
        return key
    if key in ("num", "den"):
        return "system" if plant.system else key
    sources = ("system", "den", "dynamics") if plant.a is None else ()
    return next((source for source in sources if getattr(plant, source) is not None), key)


def _plant_fields(plant: Plant, slot_s: float) -> dict[str, Any]:
    slots = _sample_slots(plant.sample_time, slot_s)
    step_s = slots * slot_s
    if plant.system:
        check_system(plant, plant.system, step_s)
        plant = with_polynomials(plant)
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
        fields["qy"] = _output_weight(plant, model.c, model.q, states)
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
        fields["input_low"], fields["input_high"] = _input_bounds(plant.input_limit, action)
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


def _input_bounds(limit: InputLimit, operating_input: Row) -> tuple[Row, Row]:
    """The lowest and the highest value of each input."""
    ranges, inputs = ranges_of(limit), len(operating_input)
    if len(ranges) not in (1, inputs):
        cause = f"this has {len(ranges)} rows, but the plant has {counted(inputs, 'input')}"
        raise ModelError(("input_limit", f"{cause}; give a row for each, or one [low, high]"))
    each = ranges * (inputs // len(ranges))
    lows = tuple(ends[0] if len(ends) == 2 else -ends[0] for ends in each)
    highs = tuple(ends[-1] for ends in each)
    for low, rest, high in zip(lows, operating_input, highs, strict=True):
        if not low <= rest <= high:
            cause = f"[low, high] = {numbers_text((low, high))} leaves out the input at rest"
            hint = f"; {LIMIT_FOR_EACH}" if len(ranges) < inputs else ""
            fix = f"widen it, or set operating_input{hint}"
            raise ModelError(("input_limit", f"{cause}, which is {rest:g}; {fix}"))
    return lows, highs


def _sample_slots(sample_time: str | None, slot_s: float) -> int:
    if sample_time is None:
        return 1
    slots = parse_period(sample_time) / slot_s
    cause = f"{shown(sample_time)} is {slots:.10g} slots of {duration_text(slot_s)}"
    if not math.isclose(slots, round(slots)):
        fix = whole_number_fix(slots, slot_s)
        raise ModelError(("sample_time", f"{cause}; {fix}, or change run.sample_time"))
    if slots > limits.MAX_SYMBOLS:
        raise ModelError(("sample_time", f"{cause}, over a whole round; raise run.sample_time"))
    return round(slots)


def _output_weight(plant: Plant, c: Row, q: Row, states: int) -> Row:
    """The weight of sensed outputs in the cost. A q applies to their least-norm state."""
    if not is_given(plant, "q"):
        qy = 1.0 if plant.qy is None else plant.qy
        return as_row(weight("qy", qy, len(c) // states, "output"))
    least = np.linalg.pinv(np.reshape(c, (-1, states)))
    return as_row(least.T @ np.reshape(q, (states, states)) @ least)
