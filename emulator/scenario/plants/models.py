"""From a plant's keys to its checked, discrete-time model."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from wncs.emulator.scenario.plants import linear_algebra
from wncs.emulator.scenario.plants.equations import (
    DEFAULT_B,
    Equation,
    disturbance_variance,
    has_outputs,
    is_given,
    is_opaque,
    is_transfer_function,
    sense_of,
    state_equation,
)
from wncs.emulator.scenario.problems import ModelError
from wncs.emulator.scenario.tables import Plant
from wncs.emulator.scenario.values import units
from wncs.emulator.scenario.values.matrices import (
    Array,
    Matrix,
    as_row,
    size_text,
    square,
    weight,
    weight_flaw,
    with_rows,
)
from wncs.emulator.scenario.values.units import duration_text, whole_number_fix
from wncs.emulator.support import limits
from wncs.emulator.support.wording import counted, shown
from wncs.protocol.choices import Sense
from wncs.protocol.settings import MAX_INPUTS, MAX_MEMORY, MAX_STATES, PlantSettings, Row

_DEFAULT_VARIANCE = PlantSettings.covariance[0]


class Model(NamedTuple):
    a: Row
    b: Row
    q: Row
    covariance: Row
    inputs: int = 1
    c: Row = ()
    sense: Sense = Sense.STATE
    dead_samples: int = 0
    b_later: Row = ()


class _Request(NamedTuple):
    """All that decides a model, so that plants which share it are worked out once."""

    equation: Equation
    sense: Sense
    has_outputs: bool
    q: Array | None  # None if the cost is on the outputs
    qy: Array
    disturbance: Array
    disturbs_input: bool
    is_designed: bool
    step_s: float
    dead_samples: int
    dead_share: float


def discrete_model(plant: Plant, step_s: float) -> Model:
    disturbance = plant.disturbance_covariance
    if disturbance is None:
        disturbance = disturbance_variance(plant)
    elif plant.disturbance_variance != _DEFAULT_VARIANCE:
        raise ModelError(("disturbance_variance", "disturbance_covariance is given too; keep one"))
    equation, outputs, sense = state_equation(plant, step_s), has_outputs(plant), sense_of(plant)
    _check_output_keys(plant, outputs, sense)
    if (
        isinstance(equation.a, float)
        and isinstance(disturbance, float)
        and (equation.b, plant.q, equation.continuous) == (None, 1.0, False)
        and not (outputs or plant.dead_time)
        and abs(equation.a) <= limits.MAX_GROWTH
        and disturbance >= 0
    ):  # a scalar plant needs no linear algebra, which matters when there are thousands
        return Model((equation.a,), (DEFAULT_B,), (1.0,), (disturbance,))
    obstacle = None if equation.continuous else "the model is not continuous"
    obstacle = "dynamics steps a whole sample at once" if plant.dynamics else obstacle
    obstacle = "the plant is stepped a whole sample at once" if is_opaque(plant) else obstacle
    request = _Request(
        equation,
        sense,
        outputs,
        None if outputs and not is_given(plant, "q") else plant.q,
        1.0 if plant.qy is None else plant.qy,
        disturbance,
        is_transfer_function(plant),
        plant.control is None,
        step_s,
        *_split_dead_time(plant.dead_time, step_s, obstacle),
    )
    return _checked_model(request)


def _check_output_keys(plant: Plant, outputs: bool, sense: Sense) -> None:
    if not outputs and (plant.qy is not None or sense == Sense.OUTPUT):
        key = "sense" if plant.qy is None else "qy"
        raise ModelError((key, "the plant has no outputs; add c, or remove this key"))
    if plant.qy is not None and is_given(plant, "q"):
        raise ModelError(("qy", "q is given too; weigh either the outputs or the states"))
    if plant.measurement_covariance is not None and sense == Sense.STATE:
        cause = 'with sense = "state" the controller gets the state without noise'
        raise ModelError(("measurement_covariance", f'{cause}; set sense = "output", or remove it'))


@functools.lru_cache(maxsize=1024)
def _checked_model(request: _Request) -> Model:
    equation = request.equation
    a = np.atleast_2d(np.array(equation.a))
    n = len(a)
    if a.shape != (n, n):
        raise ModelError(("a", f"this is {n}×{a.shape[1]}; write a square matrix, row by row"))
    b = with_rows(DEFAULT_B if equation.b is None else equation.b, n)
    c = _output_matrix(equation.c, n) if request.has_outputs else np.zeros((0, n))
    q = _state_weight(c, request.qy) if request.q is None else square(request.q, n)
    covariance = square(request.disturbance, n)
    q_key = "qy" if request.q is None else "q"
    flaws = {
        "b": _input_flaw(b, n),
        q_key: weight_flaw(q, n, "state")
        or (None if q.any() else "this is zero; weight something"),
        "disturbance_covariance": weight_flaw(covariance, n, "state"),
    }
    if b is None or any(flaws.values()):
        raise ModelError(*((key, flaw) for key, flaw in flaws.items() if flaw))
    if request.disturbs_input:
        covariance = covariance[0, 0] * b @ b.T
    q, covariance = (q + q.T) / 2, (covariance + covariance.T) / 2
    if request.is_designed:
        _check_modes(a, b, c, q, request)
    _check_dead_time(request, *b.shape)
    a, b, b_later, covariance = _sampled(a, b, covariance, request)
    return Model(
        as_row(a),
        as_row(b),
        as_row(q),
        as_row(covariance),
        b.shape[1],
        as_row(c),
        request.sense,
        request.dead_samples,
        as_row(b_later),
    )


def _sampled(
    a: Matrix, b: Matrix, covariance: Matrix, request: _Request
) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """a, b, b_later and the covariance of one sample."""
    whole = (a, b, covariance)
    if request.equation.continuous:
        whole = linear_algebra.sample(a, b, covariance, request.step_s)
    _check_magnitudes(*whole)
    if not request.dead_share:
        return whole[0], whole[1], np.zeros(0), whole[2]
    # The older input acts first, and what it did then evolves for the rest of the sample.
    older_s = request.dead_share * request.step_s
    _, older, _ = linear_algebra.sample(a, b, covariance, older_s)
    evolution, newer, _ = linear_algebra.sample(a, b, covariance, request.step_s - older_s)
    return whole[0], newer, evolution @ older, whole[2]


def _output_matrix(given: Array | None, n: int) -> Matrix:
    if given is None:
        return np.eye(n)
    transposed = with_rows(np.array(given).T.tolist(), n)
    if transposed is None:
        cause = f"this is {size_text(given)}, but a is {n}×{n}"
        raise ModelError(
            ("c", f"{cause}; give a row for each output, with a number for each state")
        )
    if not (np.abs(transposed).max(axis=0) >= 1 / limits.MAX_FACTOR).all():
        raise ModelError(("c", "a row is zero, so that output shows nothing; remove it"))
    return transposed.T


def _state_weight(c: Matrix, qy: Array) -> Matrix:
    q = c.T @ weight("qy", qy, len(c), "output") @ c
    if np.abs(q).max() > limits.LARGE:
        key = "c" if qy == 1.0 else "qy"
        raise ModelError((key, f"cᵀ·qy·c is over {limits.LARGE:g}; rescale the outputs"))
    return q


def _input_flaw(b: Matrix | None, n: int) -> str | None:
    if b is None:
        return f"a is {n}×{n}; give b a row for each state, and a column for each input"
    if b.shape[1] > MAX_INPUTS:
        return f"this has {b.shape[1]} inputs, and the most is {MAX_INPUTS}; combine some"
    return None if b.any() else "this is zero, so no gain can stabilise or move the plant"


def _check_dead_time(request: _Request, states: int, inputs: int) -> None:
    if request.dead_samples > (most := MAX_MEMORY // inputs - 2):
        cause = f"this is {request.dead_samples:,} samples of {duration_text(request.step_s)}"
        fix = "shorten it, or lengthen the sample time"
        raise ModelError(("dead_time", f"{cause}, and this plant can have {most}; {fix}"))
    if request.dead_share and request.is_designed and states + inputs > MAX_STATES:
        cause = (
            "a dead time that ends within a sample adds a state for each input, and a design "
            f"takes at most {MAX_STATES} states, "
            f"but the plant has {counted(states, 'state')} and {counted(inputs, 'input')}"
        )
        raise ModelError(("dead_time", f"{cause}; use whole samples, or reduce the model"))


def _check_modes(a: Matrix, b: Matrix, c: Matrix, q: Matrix, request: _Request) -> None:
    def missed(a: Matrix, columns: Matrix) -> str | None:
        mode = linear_algebra.unreachable_mode(a, columns, request.equation.continuous)
        if mode is None:
            return None
        value = mode if mode.imag else mode.real
        return f"the mode with eigenvalue {value:.9g}, which does not decay"

    flaws = []
    if mode := missed(a, b):
        fix = "cancel what num and den share" if request.disturbs_input else "check a and b"
        flaws.append(
            ("b", f"no gain can stabilise this plant: the input cannot reach {mode}; {fix}")
        )
    if request.sense == Sense.OUTPUT and (mode := missed(a.T, c.T)):
        fix = 'add an output that shows it, or set sense = "state"'
        flaws.append(("c", f"the outputs do not show {mode}, so no filter can follow it; {fix}"))
    elif mode := missed(a.T, q):
        key, fix = ("qy", "give q, and weight") if request.q is None else ("q", "weight")
        cause = f"the cost cannot see {mode}, so no design would hold it"
        flaws.append((key, f"{cause}; {fix} every state a little"))
    if flaws:
        raise ModelError(*flaws)


def _check_magnitudes(a: Matrix, b: Matrix, covariance: Matrix) -> None:
    if not (np.abs(a) <= limits.MAX_FACTOR).all() or (
        np.abs(np.linalg.eigvals(a)).max() > limits.MAX_GROWTH
    ):
        cause = f"the state can grow over {limits.MAX_GROWTH:g} times in one sample"
        raise ModelError(("a", f"{cause}; check its units, or shorten run.sample_time"))
    if not limits.SMALL <= np.abs(b).max() <= limits.MAX_FACTOR:
        bounds = f"{limits.SMALL:g} to {limits.MAX_FACTOR:g}"
        raise ModelError(("b", f"its effect in one sample is outside {bounds}; rescale the input"))
    if not (np.abs(covariance) <= limits.LARGE).all():
        cause = f"this is over {limits.LARGE:g} in one sample"
        raise ModelError(("disturbance_covariance", f"{cause}; rescale the state"))
    if 0 < np.abs(covariance).max() < limits.SMALL:  # the design's products would underflow
        cause = f"the disturbance is under {limits.SMALL:g} in one sample"
        raise ModelError(("disturbance_covariance", f"{cause}; make it 0, or rescale the state"))


def _split_dead_time(
    dead_time: float | str | None, step_s: float, obstacle: str | None
) -> tuple[int, float]:
    """The whole samples and the share of one more. `obstacle` says why there can be no share."""
    if not dead_time:
        return 0, 0.0
    samples = units.parse_duration(dead_time) / step_s if isinstance(dead_time, str) else dead_time
    if math.isclose(samples, round(samples), abs_tol=1e-9):
        return round(samples), 0.0
    if obstacle:
        cause = f"{shown(dead_time)} is {samples:.10g} samples of {duration_text(step_s)}"
        fix = whole_number_fix(samples, step_s, 0)
        raise ModelError(("dead_time", f"{cause}, but {obstacle}; {fix}"))
    return math.floor(samples), samples % 1
