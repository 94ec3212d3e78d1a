"""A plant's loop: the steady states of its reference, and its own controller in one linear form."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable

import numpy as np

from wncs.emulator.scenario.plants import linear_algebra
from wncs.emulator.scenario.plants.transfer_functions import realise
from wncs.emulator.scenario.problems import ModelError
from wncs.emulator.scenario.values.control_keys import GAIN, PID, TRANSFER_FUNCTION, ControlTable
from wncs.emulator.scenario.values.matrices import (
    Matrix,
    as_row,
    flatten,
    numbers_text,
    shaped,
    size_text,
    with_rows,
)
from wncs.emulator.scenario.values.plant_keys import Reference, timed_levels
from wncs.emulator.scenario.values.systems import check_dt
from wncs.emulator.scenario.values.units import parse_duration
from wncs.emulator.support import limits
from wncs.emulator.support.wording import counted
from wncs.protocol.choices import Sense
from wncs.protocol.settings import LinearControl, PlantSettings, Plugin, Setpoint

System = tuple[Matrix, Matrix, Matrix, Matrix]
_Hold = Callable[[Matrix], tuple[Matrix, Matrix]]
"""From a reference to the state and input that give it, both less the operating point's."""

_TOLERANCE = 1e-6


def linear_control(control: ControlTable, plant: PlantSettings, step_s: float) -> LinearControl:
    """`plant` has its setpoints, which decide the size of the reference."""
    size = len(plant.course[0].reference)
    output, state = _plant_outputs(plant), _operating_state(plant)
    sensed = output @ state if plant.sense == Sense.OUTPUT else state
    # A reference that enters only through reference_gain is measured from zero.
    rest = np.concatenate([sensed, output @ state if size == len(output) else np.zeros(size)])
    if control.form == GAIN:
        a, b, c, d = _static(_gains(control, plant, size))
    else:
        measured = np.eye(size) if plant.sense == Sense.OUTPUT else output
        y = np.hstack([measured, np.zeros((size, size))])
        reference = np.eye(size, len(rest), k=plant.sensed)
        if control.form == PID:
            a, b, c, d = _pid(control, plant.inputs, y, reference, step_s)
        else:
            a, b, c, d = _system(control, plant.inputs, size, step_s)
            b, d = b @ (reference - y), d @ (reference - y)
    if not all((np.abs(matrix) <= limits.MAX_FACTOR).all() for matrix in (a, b, c, d)):
        cause = f"once it is sampled, it has a gain over {limits.MAX_FACTOR:g}"
        raise ModelError(("control", f"{cause}; check its units, and the sample time"))
    integrates = any(flatten(control.get("ki", 0.0))) and control.get("anti_windup", True)
    matrices = as_row(a), as_row(b), as_row(c), as_row(d)
    return LinearControl(len(a), *matrices, as_row(rest), plant.inputs if integrates else 0)


def _plant_outputs(plant: PlantSettings) -> Matrix:
    """c, or the identity for a plant without one."""
    return np.reshape(plant.c, (-1, plant.states)) if plant.c else np.eye(plant.states)


def _operating_state(plant: PlantSettings) -> Matrix:
    return np.array(plant.operating_state or (0.0,) * plant.states)


def _feedback_gain(control: ControlTable, plant: PlantSettings) -> Matrix:
    gain = shaped(control["gain"], plant.inputs, plant.sensed)
    if gain is None:
        noun = "output" if plant.sense == Sense.OUTPUT else "state"
        fix = f"give a row for each input and a column for each {noun}"
        if shaped(control["gain"], plant.inputs, plant.states) is not None:
            fix = 'for a gain on the states, set sense = "state"'
        has = f"{counted(plant.inputs, 'input')} and {counted(plant.sensed, f'sensed {noun}')}"
        cause = f"this is {size_text(control['gain'])}, but the plant has {has}"
        raise ModelError(("control.gain", f"{cause}; {fix}"))
    return gain


def _reference_gain(control: ControlTable, plant: PlantSettings) -> Matrix:
    gain = with_rows(control["reference_gain"], plant.inputs)
    if gain is None:
        cause = f"the plant has {counted(plant.inputs, 'input')}"
        raise ModelError(("control.reference_gain", f"{cause}; give a row for each"))
    return gain


def _static(d: Matrix) -> System:
    return np.zeros((0, 0)), np.zeros((0, d.shape[1])), np.zeros((len(d), 0)), d


def _gains(control: ControlTable, plant: PlantSettings, size: int) -> Matrix:
    forward = np.zeros((plant.inputs, size))
    if "reference_gain" in control and plant.setpoints:
        forward = _reference_gain(control, plant)
        if forward.shape[1] != size:
            cause = f"this has {counted(forward.shape[1], 'column')}, but the reference has {size}"
            raise ModelError(("control.reference_gain", f"{cause}; give one for each output"))
    return np.hstack([-_feedback_gain(control, plant), forward])


def _pid(control: ControlTable, inputs: int, y: Matrix, reference: Matrix, step_s: float) -> System:
    """`y` and `reference` pick those out of the controller's input."""
    if len(y) != inputs:
        raise ModelError(
            (
                "control",
                f"a PID pairs each input with an output, but the plant has "
                f"{counted(inputs, 'input')} and {counted(len(y), 'output')}; "
                "give c a row for each input, to say what it controls",
            )
        )

    def column(key: str, default: float) -> Matrix:
        values = flatten(control.get(key, default))
        if len(values) not in (1, inputs):
            cause = f"the plant has {counted(inputs, 'input')}"
            raise ModelError((f"control.{key}", f"{cause}; give one number, or one for each"))
        return np.broadcast_to(values, inputs)[:, None]

    kp, ki, kd = column("kp", 0.0), column("ki", 0.0), column("kd", 0.0)
    proportional = kp * (column("setpoint_weight", 1.0) * reference - y)
    weight = column("derivative_weight", float("setpoint_weight" not in control))
    filter_s = parse_duration(control.get("derivative_filter", "0 s"))
    pole = filter_s / (filter_s + step_s)
    # D(t) = pole·D(t−1) + slope·(e(t) − e(t−1)), whose state is all of that but slope·e(t).
    slope = kd / (filter_s + step_s) * (weight * reference - y)
    # An integrator that has no gain gets no pole at 1, which would make the loop look marginal.
    poles = np.concatenate([ki[:, 0] != 0, np.full(inputs, pole)])
    b = np.vstack([ki * step_s * (reference - y), (pole - 1) * slope])
    used = np.concatenate([np.full(inputs, ki.any()), kd[:, 0] != 0])
    return np.diag(poles[used]), b[used], np.tile(np.eye(inputs), 2)[:, used], proportional + slope


def _system(control: ControlTable, inputs: int, outputs: int, step_s: float) -> System:
    check_dt("control", control.dt_s, step_s)
    continuous = control.get("continuous", False)
    if control.form != TRANSFER_FUNCTION:
        system = _state_space(control, inputs, outputs)
    elif (inputs, outputs) == (1, 1):
        try:
            system = realise(control.get("num"), control.get("den"), continuous)
        except ModelError as error:
            raise ModelError(*((f"control.{key}", text) for key, text in error.args)) from None
    else:
        has = f"{counted(inputs, 'input')} and {counted(outputs, 'output')}"
        cause = f"a transfer function has one input and one output, but the plant has {has}"
        raise ModelError(("control", f"{cause}; give the plant c, or the control a, b, c and d"))
    return _tustin(system, step_s) if continuous and len(system[0]) else system


def _state_space(control: ControlTable, inputs: int, outputs: int) -> System:
    def matrix(key: str, rows: int, columns: int) -> Matrix:
        given = control.get(key)
        if (key == "d" and given in (None, 0.0)) or (given is None and not rows * columns):
            return np.zeros((rows, columns))
        found = None if given is None else shaped(given, rows, columns)
        if found is None:
            cause = "this is missing" if given is None else f"this is {size_text(given)}"
            sizes = (
                f"the controller has {counted(states, 'state')} in a, reads "
                f"{counted(outputs, 'output')} and drives {counted(inputs, 'input')}"
            )
            raise ModelError((f"control.{key}", f"{cause}; give {rows}×{columns}, as {sizes}"))
        return found

    if "a" not in control and ("b" in control or "c" in control):
        raise ModelError(("control.a", "this is missing; give a, b and c, or only d"))
    states = len(np.atleast_2d(control["a"])) if "a" in control else 0
    a, b = matrix("a", states, states), matrix("b", states, outputs)
    return a, b, matrix("c", inputs, states), matrix("d", inputs, outputs)


def _tustin(system: System, step_s: float) -> System:
    from scipy.signal import cont2discrete

    try:
        with warnings.catch_warnings(action="ignore"):  # what overflows is refused by its size
            a, b, c, d, _ = cont2discrete(system, step_s, method="bilinear")
    except ValueError:
        cause = f"it has a pole at {2 / step_s:g}/s, where Tustin's method fails"
        raise ModelError(
            ("control", f"{cause}; change the sample time, or discretise it")
        ) from None
    return a, b, c, d


def setpoints(
    reference: Reference, control: ControlTable | Plugin | None, plant: PlantSettings, step_s: float
) -> tuple[Setpoint, ...]:
    origin = _operating_state(plant)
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
    (a, b), c, n = _model(plant), _plant_outputs(plant), plant.states
    rest = c @ _operating_state(plant)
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
    gain, forward = _feedback_gain(control, plant), _reference_gain(control, plant)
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
