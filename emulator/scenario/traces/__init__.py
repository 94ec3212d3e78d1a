"""Measured channels: from a file or an array to a power gain for each round and plant."""

from __future__ import annotations

import io
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wncs.emulator.scenario import limits
from wncs.emulator.scenario.problems import shown, suggestion
from wncs.emulator.scenario.text import decode, read_bytes
from wncs.emulator.scenario.trace_columns import Columns, Samples, choose_columns
from wncs.emulator.scenario.trace_csv import read_csv
from wncs.emulator.scenario.traces.keys import TraceArray
from wncs.emulator.support.errors import InputError

_NUMERIC_MATLAB_CLASSES = ("double", "single", "int", "uint")


@dataclass(frozen=True)
class TraceRequest:
    plants: tuple[str, ...]
    rounds: int
    unit: str | None
    repeat: bool
    variable: str | None


def power_gains(source: str | TraceArray, request: TraceRequest) -> bytes:
    """Little-endian float64, with a row for every round of the run."""
    most_rounds = limits.MAX_GAINS_BYTES // (8 * len(request.plants))
    if request.rounds > most_rounds:
        raise InputError(
            f"a run can play {limits.MAX_GAINS_BYTES // limits.MEGABYTE} MB of gains; "
            f"with these plants, lower run.rounds to {most_rounds:,}"
        )
    if isinstance(source, TraceArray):
        path, content = Path("the array"), source.npy
    else:
        path, content = Path(source), read_bytes(Path(source), limits.MAX_TRACE_FILE_BYTES)
    try:
        gains = _as_power(_samples(content, path, request), request)
        if len(gains) < request.rounds and not request.repeat:
            raise InputError(
                f"it has {len(gains)} rows but the run has {request.rounds} rounds; "
                "lower run.rounds, or set channel.trace_repeat = true"
            )
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    return gains[np.arange(request.rounds) % len(gains)].astype("<f8").tobytes()


def _samples(content: bytes, path: Path, request: TraceRequest) -> Samples:
    suffix = path.suffix.lower()
    if suffix == ".mat" or content.startswith(b"MATLAB 5.0 MAT"):
        return _from_array(_read_mat(content, request.variable), request)
    if request.variable is not None:
        raise InputError("only a .mat file has variables; remove channel.trace_variable")
    if suffix == ".npy" or content.startswith(b"\x93NUMPY"):
        return _from_array(_read_npy(content), request)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError("this is a workbook or an archive; save the table as CSV or .npy")
    return read_csv(decode(content, path), request.plants, request.rounds)


def _read_npy(content: bytes) -> NDArray[Any]:
    try:
        return np.asarray(np.lib.format.read_array(io.BytesIO(content), allow_pickle=False))
    except Exception as error:  # a damaged header fails in many ways
        raise InputError(f"this is no array of numbers ({error}); use numpy.save") from None


def _read_mat(content: bytes, variable: str | None) -> NDArray[Any]:
    from scipy.io import loadmat, whosmat

    try:
        with warnings.catch_warnings(action="ignore"):
            shapes = {
                name: shape
                for name, shape, kind in whosmat(io.BytesIO(content))
                if kind.startswith(_NUMERIC_MATLAB_CLASSES)
            }
            name = _choose_variable(shapes, variable)
            return np.asarray(loadmat(io.BytesIO(content), variable_names=[name])[name])
    except InputError:
        raise
    except Exception as error:  # as does a damaged or version 7.3 file
        raise InputError(f"it cannot be read ({error}); in MATLAB, save it with -v7") from None


def _choose_variable(shapes: dict[str, tuple[int, ...]], variable: str | None) -> str:
    if not shapes:
        raise InputError("it holds no numeric matrix; save the gains as one, not in a struct")
    if variable is None:
        candidates = [name for name, shape in shapes.items() if max(shape) > 1] or list(shapes)
        if len(candidates) > 1:
            fix = f"for channel.trace_variable {suggestion('', candidates)}"
            raise InputError(f"it holds several matrices; {fix}")
        variable = candidates[0]
    if variable not in shapes:
        raise InputError(f"it has no matrix {shown(variable)}; {suggestion(variable, shapes)}")
    if 8 * np.prod(shapes[variable], dtype=float) > limits.MAX_TRACE_FILE_BYTES:
        limit = limits.MAX_TRACE_FILE_BYTES // limits.MEGABYTE
        raise InputError(f"{variable} unpacks to over {limit} MB; save fewer rows")
    return variable


def _from_array(values: NDArray[Any], request: TraceRequest) -> Samples:
    plants = request.plants
    if values.dtype.names and values.ndim == 1:
        columns = choose_columns(list(values.dtype.names), plants)
        fields = [values[values.dtype.names[index]] for index in columns.indices]
        _check_numbers(*fields)
        return Samples(np.column_stack(fields)[: request.rounds], columns.unit)
    _check_numbers(values)
    if values.ndim < 2 or (len(plants) == 1 and len(values) == 1):
        is_one_round = len(plants) > 1 and values.size == len(plants)
        values = values.reshape((1, -1) if is_one_round else (-1, 1))
    if len(values) == len(plants) != values.shape[1] and values.shape[1] > len(plants) + 1:
        raise InputError("it has a row a plant, but needs a column a plant; transpose it")
    columns = Columns.without_header(values.shape[1], values[:100, 0].real.tolist(), plants)
    return Samples(values[: request.rounds, columns.indices], None)


def _check_numbers(*arrays: NDArray[Any]) -> None:
    if any(a.dtype.kind not in "fiuc" or a.ndim > 2 or not a.size for a in arrays):
        raise InputError("this is no table of numbers; give a row a round and a column a plant")


def _as_power(samples: Samples, request: TraceRequest) -> NDArray[np.float64]:
    is_complex = np.iscomplexobj(samples.values)
    stated = "amplitude" if is_complex else samples.unit
    unit = request.unit or stated
    if unit is None:
        raise InputError(
            "it does not say what its numbers are; "
            'set channel.trace_unit to "dB", "power" (H²) or "amplitude" (H)'
        )
    if stated not in (None, unit):
        cause = "complex values are amplitudes" if is_complex else f"its header says {stated}"
        raise InputError(f'{cause}, but channel.trace_unit is "{unit}"; correct one of them')
    with np.errstate(all="ignore"):
        values = samples.values.astype(complex if is_complex else float)
        if unit == "amplitude":
            gains = values.real**2 + values.imag**2
        else:
            # Not NumPy's vector power, whose last bit depends on the processor.
            gains = np.float_power(10.0, values / 10) if unit == "dB" else values
        usable = np.isfinite(values) & (gains >= 0) & (gains <= limits.MAX_POWER_GAIN)
    if not usable.all():
        row, column = np.argwhere(~usable)[0]
        place = f"line {samples.lines[row]}" if samples.lines else f"row {row + 1}"
        is_negative = gains[row, column] < 0
        raise InputError(
            f"{place}, plant {shown(request.plants[column])}: {values[row, column]:g} is no "
            f"power gain from 0 to {limits.MAX_POWER_GAIN:g} (60 dB); "
            + ('for decibels set channel.trace_unit = "dB"' if is_negative else "correct it")
        )
    return np.asarray(np.maximum(gains, limits.SMALL), float)  # so that nothing divides by zero
