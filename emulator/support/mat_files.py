"""Read one matrix from a MATLAB file."""

from __future__ import annotations

import io
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wncs.emulator.support import limits
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.suggestions import suggestion
from wncs.emulator.support.wording import shown

_NUMERIC_MATLAB_CLASSES = ("double", "single", "int", "uint")


def read_mat(content: bytes, wanted: str) -> tuple[str, NDArray[Any]]:
    """The name and the whole value of a matrix, which may be a field of a struct."""
    from scipy.io import loadmat, whosmat

    def load(name: str) -> NDArray[Any]:
        return np.asarray(loadmat(io.BytesIO(content), variable_names=[name])[name])

    try:
        with warnings.catch_warnings(action="ignore"):
            listed = whosmat(io.BytesIO(content))
            shapes = {n: s for n, s, kind in listed if kind.startswith(_NUMERIC_MATLAB_CLASSES)}
            fields: dict[str, NDArray[Any]] = {}
            if not shapes or (wanted and wanted not in shapes):
                for struct in (name for name, _, kind in listed if kind == "struct"):
                    fields |= _matrices_in(struct, load(struct))
            shapes |= {name: values.shape for name, values in fields.items()}
            name = _choose_variable(shapes, wanted)
            return name, fields[name] if name in fields else load(name)
    except InputError:
        raise
    except Exception as error:  # as does a damaged or version 7.3 file
        raise InputError(f"it cannot be read ({error}); in MATLAB, save it with -v7") from None


def _matrices_in(name: str, value: NDArray[Any]) -> dict[str, NDArray[Any]]:
    if value.dtype.kind in "fiuc":
        return {name: value}
    found: dict[str, NDArray[Any]] = {}
    for field in (value.dtype.names or ()) if value.size == 1 else ():
        found |= _matrices_in(f"{name}.{field}", np.asarray(value[field].item()))
    return found


def _choose_variable(shapes: dict[str, tuple[int, ...]], variable: str) -> str:
    if not shapes:
        raise InputError(
            "it holds no numeric matrix; save the numbers as one, not in a cell or table"
        )
    if not variable:
        candidates = [name for name, shape in shapes.items() if max(shape) > 1] or list(shapes)
        if len(candidates) > 1:
            sizes = ", ".join(f"{name} is {shape_text(shapes[name])}" for name in candidates[:20])
            fix = f"for channel.trace_variable {suggestion('', candidates)}"
            raise InputError(f"it holds several matrices; {fix} ({sizes})")
        variable = candidates[0]
    if variable not in shapes:
        raise InputError(f"it has no matrix {shown(variable)}; {suggestion(variable, shapes)}")
    if 8 * np.prod(shapes[variable], dtype=float) > limits.MAX_TRACE_FILE_BYTES:
        limit = limits.MAX_TRACE_FILE_BYTES // limits.MEGABYTE
        raise InputError(f"{variable} unpacks to over {limit} MB; save fewer rows")
    return variable


def shape_text(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape))
