"""Keys that take a number, a row or a matrix, and the shapes that these may stand for."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from wncs.emulator.scenario import linear_algebra
from wncs.emulator.scenario.linear_algebra import Matrix
from wncs.emulator.scenario.matrix_text import RAGGED, from_text
from wncs.emulator.scenario.problems import ModelError
from wncs.emulator.scenario.values import Kind, number
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.wording import counted
from wncs.protocol.settings import MAX_STATES, Row

Array = float | Row | tuple[Row, ...]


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
            raise InputError(RAGGED)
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
    return "×".join(map(str, np.atleast_2d(np.array(value)).shape))


def numbers_text(values: Row | Matrix) -> str:
    """As a scenario would give them."""
    entries = [f"{entry + 0.0:.6g}" for entry in values]
    return entries[0] if len(entries) == 1 else f"[{', '.join(entries)}]"


def weight_flaw(matrix: Matrix, size: int, noun: str) -> str | None:
    """What keeps a matrix from being a weight or covariance of `size` states, inputs or outputs."""
    if matrix.shape != (size, size):
        cause = f"the plant has {counted(size, noun)}"
        return f"{cause}; give a {size}×{size} matrix, its diagonal, or one number"
    if not linear_algebra.is_symmetric(matrix):
        return "this is not symmetric; make it equal to its transpose"
    if not linear_algebra.is_positive_semidefinite(matrix):
        return "this is not positive semidefinite; remove its negative eigenvalues"
    return None


def weight(key: str, value: Array, size: int, noun: str) -> Matrix:
    matrix = square(value, size)
    if flaw := weight_flaw(matrix, size, noun):
        raise ModelError((key, flaw))
    return (matrix + matrix.T) / 2
