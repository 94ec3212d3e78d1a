"""Which model a plant's keys give: its a, b and c, and the defaults that depend on it."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

from wncs.emulator.scenario.plants.fmu_wiring import widths, wired
from wncs.emulator.scenario.plants.linearisation import linearised
from wncs.emulator.scenario.plants.transfer_functions import realise
from wncs.emulator.scenario.problems import ModelError
from wncs.emulator.scenario.tables import Plant
from wncs.emulator.scenario.values.control_keys import (
    GAIN,
    PID,
    STATE_SPACE,
    ControlTable,
    acts_on_error,
)
from wncs.emulator.scenario.values.matrices import Array, as_rows, flatten, with_rows
from wncs.emulator.scenario.values.plant_keys import ranges_of, timed_levels
from wncs.emulator.scenario.values.systems import TIMELESS, LinearSystem, check_dt
from wncs.protocol.choices import Sense
from wncs.protocol.settings import PlantSettings, Row

DEFAULT_A = PlantSettings.a[0]
DEFAULT_B = PlantSettings.b[0]


class Equation(NamedTuple):
    """As it was given: not yet sampled, and with no shape checked."""

    a: Array
    b: Array | None
    c: Array | None
    continuous: bool


def is_linearised(plant: Plant) -> bool:
    return plant.dynamics is not None and plant.a is None and plant.system is None


def state_equation(plant: Plant, step_s: float) -> Equation:
    if is_transfer_function(plant):
        _check_transfer_function_keys(plant)
        return _realised(plant.num, plant.den, plant.continuous)
    if plant.system:
        return _of_system(plant, plant.system)
    if plant.a is not None:
        b = None if plant.b == DEFAULT_B else plant.b
        return Equation(plant.a, b, plant.c, plant.continuous)
    if plant.continuous:
        fix = "dynamics returns the next state, so remove this key" if plant.dynamics else "add a"
        raise ModelError(("continuous", f"this describes a and b, but a is not given; {fix}"))
    if not has_model(plant):
        states, inputs = _sizes_without_model(plant, step_s)
        return Equation(as_rows(np.eye(states)), as_rows(np.eye(states, inputs)), plant.c, False)
    if plant.dynamics is None:
        return Equation(DEFAULT_A, plant.b, plant.c, False)
    states = _states_of_dynamics(plant)
    a, b = linearised(plant.dynamics, *operating_point(plant, states, _inputs(plant, states)))
    return Equation(a, b if plant.b is None else plant.b, plant.c, False)


def operating_point(plant: Plant, states: int, inputs: int) -> tuple[Row, Row]:
    state = one_for_each("operating_state", plant.operating_state, states, "state")
    return state, one_for_each("operating_input", plant.operating_input, inputs, "input")


def one_for_each(key: str, value: Array | None, count: int, noun: str) -> Row:
    """A vector, for which a single 0 may stand."""
    row = (0.0,) if value is None else flatten(value)
    if row == (0.0,):
        return row * count
    if len(row) != count:
        cause = f"this has {len(row)} but the plant has {count}"
        raise ModelError((key, f"{cause}; give one number for each {noun}"))
    return row


def check_system(plant: Plant, system: LinearSystem, step_s: float) -> None:
    if plant.a is not None or plant.b is not None or plant.c is not None:
        raise ModelError(("system", "a, b or c is given too; keep one of the two models"))
    if plant.continuous and not system.continuous:
        raise ModelError(("continuous", "the system is discrete; remove this key"))
    if system.is_timeless and not plant.continuous:
        raise ModelError(("system", TIMELESS))
    check_dt("system", system.sample_time_s, step_s)


def with_polynomials(plant: Plant) -> Plant:
    """The plant with num and den in place of a system that is known only by its output."""
    system = plant.system
    if not system or not system.polynomials or sense_of(plant) != Sense.OUTPUT:
        return plant
    if is_transfer_function(plant) or plant.dynamics or _keys_of_states(plant):
        return plant
    num, den = system.polynomials
    return plant.model_copy(
        update={"system": None, "num": num, "den": den, "continuous": system.continuous}
    )


def _of_system(plant: Plant, system: LinearSystem) -> Equation:
    if system.c is None and has_outputs(plant):
        cause = "its outputs are used, so it needs 1 to 16 of them and D = 0"
        raise ModelError(("system", f"{cause}; add the lag of the sensor or the actuator"))
    return Equation(system.a, system.b, system.c, system.continuous)


def _check_transfer_function_keys(plant: Plant) -> None:
    for key in ("a", "b", "c", "system", "dynamics"):
        if getattr(plant, key) is not None:
            raise ModelError((key, "num and den are a model too; keep one of the two"))
    cause = "this refers to states, and those of num and den are not yours"
    if fixes := _keys_of_states(plant):
        raise ModelError(*((key, f"{cause}; {fix}, or give a, b and c") for key, fix in fixes))


def _keys_of_states(plant: Plant) -> list[tuple[str, str]]:
    """Those that refer to single states, each with what a transfer function takes instead."""
    of_states = {
        "q": (is_given(plant, "q"), "weigh the output with qy"),
        "disturbance_covariance": (
            plant.disturbance_covariance is not None,
            "use disturbance_variance, which acts at the input",
        ),
        "trip_limit": (isinstance(plant.trip_limit, tuple), "give one number, for the output"),
        "initial_state": (any(flatten(plant.initial_state)), "move it with a reference"),
        "operating_state": (any(flatten(plant.operating_state or 0.0)), "remove this key"),
        "sense": (plant.sense == Sense.STATE, "remove this key"),
        "k": (plant.k is not None, "use control"),
    }
    return [(key, fix) for key, (is_used, fix) in of_states.items() if is_used]


@functools.lru_cache(maxsize=1024)
def _realised(num: Array | None, den: Array | None, continuous: bool) -> Equation:
    a, b, c, d = realise(num, den, continuous)
    if d.any() or not len(a):
        cause = "num has the degree of den, so the input would reach the output in the same instant"
        fix = "give den a higher degree, such as with the lag of the sensor or the actuator"
        raise ModelError(("num", f"the plant must be strictly proper, but {cause}; {fix}"))
    return Equation(as_rows(a), as_rows(b), as_rows(c), continuous)


def _states_of_dynamics(plant: Plant) -> int:
    sizes = [len(flatten(plant.initial_state)), len(flatten(plant.operating_state or 0.0))]
    return max(sizes) if max(sizes) > 1 or plant.c is None else np.atleast_2d(plant.c).shape[1]


def _inputs(plant: Plant, states: int) -> int:
    """How many inputs dynamics takes, from the first key that says."""
    if plant.b is not None and (b := with_rows(plant.b, states)) is not None:
        return int(b.shape[1])
    if plant.operating_input is not None and plant.operating_input != 0.0:
        return len(flatten(plant.operating_input))
    gain = plant.control.get("gain") if isinstance(plant.control, ControlTable) else plant.k
    if gain is not None and np.ndim(gain) == 2 and np.shape(gain) != (states, 1):
        return len(gain)  # type: ignore[arg-type]
    return 1 if plant.input_limit is None else len(ranges_of(plant.input_limit))


def _sizes_without_model(plant: Plant, step_s: float) -> tuple[int, int]:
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


def is_given(plant: Plant, key: str) -> bool:
    return key in plant.model_fields_set


def keys_that_differ_if_given(plant: Plant) -> set[str]:
    """The keys that mean something else when they spell out their usual default."""
    keys = {"q"} if has_outputs(plant) else set()
    if plant.control is not None or is_transfer_function(plant):
        keys |= {"disturbance_variance", "initial_state"}
    if plant.operating_state is not None:
        keys.add("initial_state")
    return keys


def is_transfer_function(plant: Plant) -> bool:
    return plant.num is not None or plant.den is not None


def is_opaque(plant: Plant) -> bool:
    return plant.external or plant.fmu is not None


def has_model(plant: Plant) -> bool:
    """An opaque plant has no default model."""
    models = (plant.a, plant.num, plant.den, plant.system, plant.dynamics)
    return not is_opaque(plant) or any(model is not None for model in models)


def has_outputs(plant: Plant) -> bool:
    if not has_model(plant) and plant.sense != Sense.STATE:
        return True
    if plant.measurement_covariance is not None:
        return True
    if plant.system is None:
        return plant.c is not None or is_transfer_function(plant)
    is_asked_for = plant.qy is not None or plant.reference is not None
    return is_asked_for or sense_of(plant) == Sense.OUTPUT or acts_on_error(plant.control)


def sense_of(plant: Plant) -> Sense:
    if plant.sense is not None:
        return Sense(plant.sense)
    if plant.system is None:
        return Sense.OUTPUT if has_outputs(plant) else Sense.STATE
    # Nobody's own controller is written for the states that we choose for a transfer function.
    return Sense.OUTPUT if plant.system.tf_output and plant.control is not None else Sense.STATE


def disturbance_variance(plant: Plant) -> float:
    """0 by default if a `control` or transfer function has a reference or an initial state."""
    is_owners = plant.control is not None or is_transfer_function(plant)
    is_quiet = is_owners and (plant.reference is not None or is_given(plant, "initial_state"))
    if is_quiet and not is_given(plant, "disturbance_variance"):
        return 0.0
    return plant.disturbance_variance
