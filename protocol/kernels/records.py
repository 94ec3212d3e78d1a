"""What the roles' per-symbol code is written with.

A *kernel* is a function that numba can compile and that also runs as plain Python. It works on
*records*: a record's class lists its fields, and is both the layout of a NumPy structured array
and the type that mypy checks. A field may be a record too. A kernel allocates nothing and calls
only other kernels.
"""

from __future__ import annotations

import ctypes
import functools
import operator
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Generic, NamedTuple, TypeVar, cast, get_args, get_type_hints

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from wncs.protocol.settings import MAX_INPUTS, MAX_MEMORY, MAX_STATES

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

# An array field has room for the same number of states in all the records of a table. That
# number is the table's capacity. The room for inputs and for memory follows from it.
CAPACITY, INPUTS, MEMORY = -1, -2, -3
StateVector = Annotated[Floats, (CAPACITY,)]
StateMatrix = Annotated[Floats, (CAPACITY, CAPACITY)]
InputVector = Annotated[Floats, (INPUTS,)]
InputMatrix = Annotated[Floats, (INPUTS, INPUTS)]
StateByInput = Annotated[Floats, (CAPACITY, INPUTS)]
InputByState = Annotated[Floats, (INPUTS, CAPACITY)]
Memory = Annotated[Floats, (MEMORY,)]

# A block's arrays are [plant, slot] if they are inputs, and [slot, plant] if they are recorded.
# The annotation gives the number of axes. A round that does not use one passes a placeholder.
BlockFloats = Annotated[Floats, 2]
BlockFlags = Annotated[Flags, 2]
BlockCounts = Annotated[NDArray[np.int32], 2]
NO_COUNTS = np.zeros((1, 1), np.int32)
NO_FLOATS = np.zeros((1, 1))
NO_FLAGS = np.zeros((1, 1), bool)

Function = TypeVar("Function", bound=Callable[..., object])
Record = TypeVar("Record")


class Form(NamedTuple):
    """How one process's kernels are compiled. There are few, as each takes seconds to compile."""

    capacity: int
    has_stages: bool  # if not, a block's optional fields are None, and their code is left out


FORMS = PLAIN, SMALL, LARGE = Form(1, False), Form(1, True), Form(MAX_STATES, True)


def kernel(function: Function) -> Function:
    """Mark a function or a method of a NamedTuple as one that compiled code may call."""
    vars(function)["is_kernel"] = True
    return function


@kernel
def in_use(vector: Floats, count: int) -> int:
    """How much of a vector is in use. With a capacity of 1 the compiler drops its loops."""
    return 1 if len(vector) == 1 else count


@kernel
def first_column(vector: Floats, first: int, row: int) -> int:
    """Where a record's values begin among those of all. With a capacity of 1 that is its row."""
    return row if len(vector) == 1 else first


@kernel
def row_times(total: float, matrix: Floats, row: int, vector: Floats, count: int) -> float:
    """`total` plus the product of a matrix's row and a vector, added up from the left.

    Digests hold the sign of a zero. A `total` of −0.0 leaves that of the first term as it is.
    """
    for j in range(in_use(vector, count)):
        total += matrix[row, j] * vector[j]
    return total


def fill(field: Floats, values: ArrayLike, rows: int | None = None) -> None:
    """Set the used part of a record's vector, or of its matrix if `rows` is given."""
    if rows == 1 and isinstance(values, tuple) and len(values) == 1:  # NumPy is ten times slower
        field[0, 0] = values[0]
    elif rows is None:
        np.asarray(field)[: np.size(values)] = values
    elif rows:
        matrix = np.reshape(values, (rows, -1))
        np.asarray(field)[:rows, : matrix.shape[1]] = matrix


@functools.cache
def record_dtype(layout: type, capacity: int) -> np.dtype[np.void]:
    """The NumPy type of a record class, with room for `capacity` states in its arrays."""
    fields: list[tuple[str, DTypeLike, tuple[int, ...]]] = []
    inputs, memory = (1, 2) if capacity == 1 else (MAX_INPUTS, MAX_MEMORY)
    room = {CAPACITY: capacity, INPUTS: inputs, MEMORY: memory}
    for name, hint in get_type_hints(layout, include_extras=True).items():
        if get_args(hint):
            fields.append((name, float, tuple(room.get(size, size) for size in get_args(hint)[1])))
        else:
            is_scalar = hint in (bool, int, float)
            fields.append((name, hint if is_scalar else record_dtype(hint, capacity), ()))
    return np.dtype(fields, align=True)


class Records(Generic[Record]):
    """Records of one class, in one piece of memory that Python and compiled code share."""

    def __init__(
        self, layout: type[Record], count: int, capacity: int = 1, memory: Floats | None = None
    ) -> None:
        dtype = record_dtype(cast(type, layout), capacity)
        self.array = np.zeros(count, dtype) if memory is None else memory.view(dtype)
        self._bytes = self.array.view(np.uint8).data
        # The records as a block holds them: the array, which only a kernel may index.
        self.for_block = cast(Sequence[Record], self.array)

    @functools.cached_property
    def records(self) -> Sequence[Record]:
        """The records for use from Python."""
        return python_records(self.array)

    def bytes_of(self, name: str | None = None) -> NDArray[np.uint8]:
        """A view [record, byte] of one field or of all, which copies faster than records do."""
        dtype = self.array.dtype
        own, at = dtype.fields[name][:2] if name and dtype.fields else (dtype, 0)
        return self.array.view(np.uint8).reshape(-1, dtype.itemsize)[:, at : at + own.itemsize]

    def save(self) -> bytes:
        return bytes(self._bytes)

    def restore(self, saved: bytes) -> None:
        self._bytes[:] = saved

    def restore_record(self, row: int, saved: bytes) -> None:
        part = slice(row * self.array.itemsize, (row + 1) * self.array.itemsize)
        self._bytes[part] = saved[part]


def python_records(array: NDArray[np.void]) -> list[Any]:
    """Views whose fields are plain floats, which Python handles far faster than NumPy's."""
    return list((_structure(array.dtype) * len(array)).from_buffer(array.view(np.uint8).data))


@functools.cache
def _structure(dtype: np.dtype[np.void]) -> type[ctypes.Structure]:
    fields, members = [], dict[str, object]()
    for name in dtype.names or ():
        own = dtype[name]
        layout = _structure(own) if own.names else np.ctypeslib.as_ctypes_type(own)
        fields.append((f"_{name}" if own.shape or own.names else name, layout))
        if own.names:
            members[name] = functools.cached_property(operator.attrgetter(f"_{name}"))
        elif own.shape:
            view = functools.partial(_array_field, name, own.shape)
            members[name] = functools.cached_property(view)
    return type("Record", (ctypes.Structure,), members | {"_fields_": fields})


def _array_field(name: str, shape: tuple[int, ...], record: ctypes.Structure) -> memoryview[float]:
    return memoryview(getattr(record, f"_{name}")).cast("B").cast("d", shape)
