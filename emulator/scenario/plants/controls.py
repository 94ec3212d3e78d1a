"""Turn a user's gain, PID or linear system into the one form that the controller runs."""

from __future__ import annotations

import warnings

import numpy as np

from wncs.emulator.scenario.plants.transfer_functions import realise
from wncs.emulator.scenario.problems import ModelError
from wncs.emulator.scenario.values.control_keys import GAIN, PID, TRANSFER_FUNCTION, ControlTable
from wncs.emulator.scenario.values.matrices import (
    Matrix,
    as_row,
    flatten,
    shaped,
    size_text,
    with_rows,
)
from wncs.emulator.scenario.values.systems import check_dt
from wncs.emulator.scenario.values.units import parse_duration
from wncs.emulator.support import limits
from wncs.emulator.support.wording import counted
from wncs.protocol.choices import Sense
from wncs.protocol.settings import LinearControl, PlantSettings

System = tuple[Matrix, Matrix, Matrix, Matrix]


def linear_control(control: ControlTable, plant: PlantSettings, step_s: float) -> LinearControl:
    """`plant` has its setpoints, which decide the size of the reference."""
    size = len(plant.course[0].reference)
    output, state = plant_outputs(plant), operating_state(plant)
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


def plant_outputs(plant: PlantSettings) -> Matrix:
    """c, or the identity for a plant without one."""
    return np.reshape(plant.c, (-1, plant.states)) if plant.c else np.eye(plant.states)


def operating_state(plant: PlantSettings) -> Matrix:
    return np.array(plant.operating_state or (0.0,) * plant.states)


def feedback_gain(control: ControlTable, plant: PlantSettings) -> Matrix:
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


def reference_gain(control: ControlTable, plant: PlantSettings) -> Matrix:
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
        forward = reference_gain(control, plant)
        if forward.shape[1] != size:
            cause = f"this has {counted(forward.shape[1], 'column')}, but the reference has {size}"
            raise ModelError(("control.reference_gain", f"{cause}; give one for each output"))
    return np.hstack([-feedback_gain(control, plant), forward])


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
