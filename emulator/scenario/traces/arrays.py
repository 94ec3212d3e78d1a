"""Take each plant's samples from a NumPy array or a MATLAB variable."""

from __future__ import annotations

import io
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wncs.emulator.scenario import limits
from wncs.emulator.scenario.problems import shown, suggestion
from wncs.emulator.scenario.traces.column_choice import choose_columns
from wncs.emulator.scenario.traces.columns import Column
from wncs.emulator.scenario.traces.records import (
    ROWS_TO_LOOK_AT,
    Row,
    Samples,
    Table,
    TraceRequest,
)
from wncs.emulator.scenario.traces.samples import samples_of
from wncs.emulator.scenario.traces.slices import example_slice, shape_text, split_slice, take_slice
from wncs.emulator.support.errors import InputError

_NUMERIC_MATLAB_CLASSES = ("double", "single", "int", "uint")
_MOST_CELLS_TO_LOOK_AT = 50_000
_NO_TABLE = "this is no table of numbers; give a row a round and a column a plant"


def read_npy(content: bytes) -> NDArray[Any]:
    try:
        return np.asarray(np.lib.format.read_array(io.BytesIO(content), allow_pickle=False))
    except Exception as error:  # a damaged header fails in many ways
        raise InputError(f"this is no array of numbers ({error}); use numpy.save") from None


def read_mat(content: bytes, variable: str | None) -> tuple[str, NDArray[Any]]:
    """The name and the whole value of a matrix, which may be a field of a struct."""
    from scipy.io import loadmat, whosmat

    def load(name: str) -> NDArray[Any]:
        return np.asarray(loadmat(io.BytesIO(content), variable_names=[name])[name])

    wanted = split_slice(variable)[0]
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


def array_samples(
    name: str, values: NDArray[Any], request: TraceRequest, notes: list[str]
) -> list[Samples]:
    """`name` is that of a MATLAB variable, and empty for a NumPy array."""
    given_name, subscripts = split_slice(request.variable)
    if not name and given_name and not subscripts:
        fix = 'remove channel.trace_variable, or give it a slice such as "H(:,1)"'
        raise InputError(f"only a .mat file has variables; {fix}")
    if values.dtype.names and values.ndim == 1 and values.size and not subscripts:
        return samples_of(_table(list(values.dtype.names), values), request, notes)
    if values.dtype.kind not in "fiuc" or not values.size:
        raise InputError(_NO_TABLE)
    if subscripts:
        values = take_slice(name or "the array", values, subscripts, len(request.plants))
    matrix = _as_matrix(name, values, request)
    if request.link_columns or request.links:
        return samples_of(_table([""] * matrix.shape[1], matrix), request, notes)
    top = matrix[: min(ROWS_TO_LOOK_AT, _MOST_CELLS_TO_LOOK_AT // matrix.shape[1] + 3)].T.tolist()
    columns = [Column(index, "", list(map(str, cells))) for index, cells in enumerate(top)]
    source = request.variable if subscripts else name
    samples = []
    for column in choose_columns(columns, request):
        label = f"{column.name} of {source}" if source else column.name
        played = matrix[: request.rounds, column.index]
        label = source if source and len(columns) == 1 else label
        samples.append(Samples(played, range(1, len(played) + 1), label, row_word="row"))
    return samples


def _as_matrix(name: str, values: NDArray[Any], request: TraceRequest) -> NDArray[Any]:
    plants = len(request.plants)
    if values.ndim > 2 and values.squeeze().ndim < 2:
        values = values.ravel()
    if values.ndim > 2:
        subject = request.variable if split_slice(request.variable)[1] else name or "the array"
        fix = "keep one dimension for the rounds, and at most one for the plants"
        if subject != request.variable:
            example = example_slice(name or "H", values.shape, plants)
            fix = f'take a slice as MATLAB writes it, such as channel.trace_variable = "{example}"'
        raise InputError(f"{subject} is {shape_text(values.shape)}, which is no table; {fix}")
    is_chosen = bool(request.columns or request.link_columns)
    if values.ndim < 2 or (plants == len(values) == 1 and request.columns in (None, (1,))):
        is_one_round = plants > 1 and values.size == plants and not is_chosen
        return values.reshape((1, -1) if is_one_round else (-1, 1))
    if len(values) == plants and values.shape[1] > plants + 1 and not is_chosen:
        fix = f'transpose it, or set channel.trace_variable = "{name or "H"}(1:{plants},:)"'
        raise InputError(f"it has a row a plant, but needs a column a plant; {fix}")
    return values


def _table(headings: list[str], records: NDArray[Any]) -> Table:
    def text(value: object) -> str:
        if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
            return str(int(value))  # a link's number
        return value.decode(errors="replace") if isinstance(value, bytes) else str(value)

    rows = (Row(n, list(map(text, record.tolist()))) for n, record in enumerate(records, 1))
    return Table(headings, rows, "row")
