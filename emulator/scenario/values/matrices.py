"""Keys that take a number, a row or a matrix, and the shapes that these may stand for.

A matrix may also be given as MATLAB users have it: typed as "[0 1; 0 0]", or as "model.mat:A".
"""

from __future__ import annotations

import functools
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wncs.emulator.scenario.problems import ModelError
from wncs.emulator.scenario.values.kinds import Kind, number
from wncs.emulator.support import limits
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.limits import MAX_TRACE_FILE_BYTES
from wncs.emulator.support.mat_files import read_mat, shape_text
from wncs.emulator.support.text import in_ascii, locate, read_bytes
from wncs.emulator.support.wording import counted, shown
from wncs.protocol.settings import MAX_STATES, Row

Array = float | Row | tuple[Row, ...]
_STORED = re.compile(r"(?P<file>.+\.mat)\s*(?::(?P<variable>[^:/\\]*))?", re.I)
_OTHER_FILE = re.compile(r".+\.(np[yz]|h5|hdf5|csv|txt|xlsx?|m|slx)(:.*)?", re.I)
_VARIABLE = re.compile(r"\s*([\w.]+)\s*(['’]?)\s*")
_TYPED = re.compile(r"\[(?P<rows>[^\[\]]*)\]\s*(?P<transpose>\.?['’])?\s*;?")
_NUMBER = re.compile(r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|inf)", re.I | re.ASCII)
_SPELLING = 'write plain numbers, as in "[1 0.1; 0 1]", or without quotes [[1, 0.1], [0, 1]]'
_ROUNDING = 1e-9
_LONGEST = 20_000
_RAGGED = "the rows differ in length; give each the same number of entries"
Matrix = NDArray[np.float64]


def array(largest: float, longest: int = MAX_STATES) -> Kind:
    """A number, a row or a matrix."""
    return _array_of(number(-largest, largest), longest)


def _array_of(entry: Kind, longest: int) -> Kind:
    def read(value: Any, depth: int = 0) -> Any:
        if isinstance(value, np.ndarray) and value.size <= MAX_STATES**2:
            value = value.tolist()
        if not isinstance(value, list | tuple | np.ndarray):
            return entry.read(value)
        if isinstance(value, np.ndarray) or len(value) > longest:
            raise InputError(f"a model may have at most {MAX_STATES} states; reduce it")
        if depth == 2 or not value:
            raise InputError("write a number, a row such as [0, 1], or a list of rows")
        items = tuple(read(item, depth + 1) for item in value)
        if len({len(item) if isinstance(item, tuple) else 0 for item in items}) > 1:
            raise InputError(_RAGGED)
        return items

    row = {"type": "array", "items": {"type": "number"}, "maxItems": longest}
    schema = {"anyOf": [{"type": ["number", "string"]}, row, row | {"items": row}]}
    return Kind(lambda value: read(from_text(value)), schema)


def number_or_array(one: Kind, entry: Kind) -> Kind:
    """Like `array`, but a single entry is a plain number of the kind `one`."""
    several = _array_of(entry, MAX_STATES)

    def read(value: Any) -> Any:
        value = from_text(value)
        if not isinstance(value, list | tuple | np.ndarray):
            return one.read(value)
        entries = flatten(value := several.read(value))
        return one.read(entries[0]) if len(entries) == 1 else value

    return Kind(read, several.schema)


def flatten(value: Array | Matrix) -> Row:
    return (value,) if isinstance(value, float) else tuple(np.ravel(value).tolist())


def as_row(matrix: Matrix) -> Row:
    return tuple((matrix + 0.0).ravel().tolist())  # adding zero turns −0.0 into 0.0


def as_rows(matrix: Matrix) -> tuple[Row, ...]:
    return tuple(tuple(row) for row in matrix.tolist())


def square(value: Array, size: int) -> Matrix:
    """A matrix from itself, its diagonal, or a multiple of the identity. Check its shape after."""
    if isinstance(value, float):
        return value * np.eye(size)
    matrix = np.array(value)
    return np.diag(matrix) if matrix.ndim == 1 else matrix


def shaped(value: Array, rows: int, columns: int) -> Matrix | None:
    """The matrix if it has that shape. A vector may be written as a row or as a column."""
    matrix = np.atleast_2d(np.array(value))
    is_vector = 1 in matrix.shape and 1 in (rows, columns) and matrix.size == rows * columns
    return matrix.reshape(rows, columns) if is_vector or matrix.shape == (rows, columns) else None


def with_rows(value: Array, rows: int) -> Matrix | None:
    """The matrix if it has that many rows, with however many columns."""
    return shaped(value, rows, math.ceil(np.size(value) / rows))


def size_text(value: Array) -> str:
    return shape_text(np.atleast_2d(np.array(value)).shape)


def numbers_text(values: Row | Matrix) -> str:
    """As a scenario would give them."""
    entries = [f"{entry + 0.0:.6g}" for entry in values]
    return entries[0] if len(entries) == 1 else f"[{', '.join(entries)}]"


def weight_flaw(matrix: Matrix, size: int, noun: str) -> str | None:
    """What keeps a matrix from being a weight or covariance of `size` states, inputs or outputs."""
    if matrix.shape != (size, size):
        cause = f"the plant has {counted(size, noun)}"
        return f"{cause}; give a {size}×{size} matrix, its diagonal, or one number"
    if not _is_symmetric(matrix):
        return "this is not symmetric; make it equal to its transpose"
    if not _is_positive_semidefinite(matrix):
        return "this is not positive semidefinite; remove its negative eigenvalues"
    return None


def weight(key: str, value: Array, size: int, noun: str) -> Matrix:
    matrix = square(value, size)
    if flaw := weight_flaw(matrix, size, noun):
        raise ModelError((key, flaw))
    return (matrix + matrix.T) / 2


def stored_in(value: object) -> tuple[str, str] | None:
    """The file and the variable, if this is such as "model.mat:A"."""
    match = isinstance(value, str) and len(value) < _LONGEST and _STORED.fullmatch(value.strip())
    return (match["file"], match["variable"] or "") if match else None


def from_text(value: Any) -> Any:
    """The array that a text stands for. Any other value comes back as it is."""
    if not isinstance(value, str):
        return value
    if stored := stored_in(value):
        matrix = _stored(*stored)
    elif _OTHER_FILE.fullmatch(value[:_LONGEST].strip()):
        cause = f"{shown(value)} names a file that is not read"
        raise InputError(f'{cause}; give the numbers, or a matrix such as "model.mat:A"')
    elif re.search(r"[\[;(]", value):
        matrix = _typed(value)
    else:
        return value
    return matrix.item() if matrix.size == 1 else matrix[0] if len(matrix) == 1 else matrix


def _typed(text: str) -> NDArray[np.float64]:
    plain = re.sub(r"%.*", "", in_ascii(text[:_LONGEST]))
    match = _TYPED.fullmatch(re.sub(r"\.\.\..*\n", " ", plain).strip())
    if not match or not match["rows"].strip(";, \t\r\n"):
        raise InputError(f"{shown(text)} is not a matrix; {_SPELLING}")
    lines = (line.strip().removesuffix(",") for line in re.split(r"[;\r\n]", match["rows"]))
    rows = [_entries(line.strip()) for line in lines if line]
    if len(set(map(len, rows))) > 1:
        raise InputError(_RAGGED)
    return np.array(rows).T if match["transpose"] else np.array(rows)


def _entries(row: str) -> list[float]:
    if re.search(r"\d,\d", row) and re.search(r"\d\s+[-+]?\d", row) and "." not in row:
        raise InputError(
            f"the commas in {shown(row)} may be decimal commas; "
            "write decimal points, and separate all entries in one way"
        )
    entries = re.split(r"\s*,\s*|\s+", row)
    for entry in entries:
        if not _NUMBER.fullmatch(entry):
            raise InputError(f"{shown(entry)} in {shown(row)} is not a number; {_SPELLING}")
    return [float(entry) for entry in entries]


def _stored(file: str, variable: str) -> NDArray[Any]:
    if not (match := _VARIABLE.fullmatch(variable)):
        raise InputError(
            f"name one whole matrix of the file, as in {shown(f'{Path(file).name}:A')}"
        )
    path = locate(file, Path())
    content = read_bytes(path, MAX_TRACE_FILE_BYTES)
    try:
        matrix = _variable(content, match[1])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return matrix.T if match[2] else matrix


@functools.lru_cache(maxsize=16)
def _variable(content: bytes, name: str) -> NDArray[Any]:
    matrix = read_mat(content, name)[1]
    if matrix.ndim != 2 or not matrix.size or np.iscomplexobj(matrix):
        raise InputError(f"{name} is empty, complex or not two-dimensional; save a real matrix")
    return matrix


def _is_symmetric(matrix: Matrix) -> bool:
    return bool(np.abs(matrix - matrix.T).max() <= _ROUNDING * np.abs(matrix).max())


def _is_positive_semidefinite(matrix: Matrix) -> bool:
    """Test the matrix scaled to a unit diagonal, so that large entries cannot mask small ones."""
    diagonal = np.diag(matrix)
    scale = np.sqrt(np.abs(diagonal))
    if (diagonal < 0).any() or (np.abs(matrix) > 2 * np.outer(scale, scale)).any():
        return False
    scale[scale == 0] = 1.0
    return bool(np.linalg.eigvalsh(matrix / scale / scale[:, None])[0] >= -_ROUNDING)


POLYNOMIAL = array(limits.LARGE, longest=MAX_STATES + 1)
