"""Take each plant's samples from an array, or from a slice of it as MATLAB writes one."""

from __future__ import annotations

import io
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wncs.emulator.channel_logs.columns import Column, choose_columns
from wncs.emulator.channel_logs.contradictions import clocks_among, shift_warnings
from wncs.emulator.channel_logs.records import (
    ROWS_TO_LOOK_AT,
    Samples,
    TextRow,
    TextTable,
    TraceRequest,
)
from wncs.emulator.channel_logs.samples import samples_of
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.mat_files import shape_text
from wncs.emulator.support.text import in_ascii
from wncs.emulator.support.wording import shown

_MOST_CELLS_TO_LOOK_AT = 50_000
_NO_TABLE = "this is no table of numbers; give a row a round and a column a plant"
_VARIABLE = re.compile(r"([^()\[\]{}]*?)\s*(?:\((.+)\))?")
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^\[]*\])")
_POSITION = re.compile(r"(-?\d{1,15})|end(?:-(\d{1,15}))?", re.ASCII)
_SPELLING = 'write it as MATLAB does, counting from 1, such as "H(1,2,:)" or "H(1:100,[1 3])"'


def read_npy(content: bytes) -> NDArray[Any]:
    try:
        return np.asarray(np.lib.format.read_array(io.BytesIO(content), allow_pickle=False))
    except Exception as error:  # a damaged header fails in many ways
        raise InputError(f"this is no array of numbers ({error}); use numpy.save") from None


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
        values = _take_slice(name or "the array", values, subscripts, len(request.plants))
    matrix = _as_matrix(name, values, request)
    if request.link_columns or request.links:
        return samples_of(_table([""] * matrix.shape[1], matrix), request, notes)
    top = matrix[: min(ROWS_TO_LOOK_AT, _MOST_CELLS_TO_LOOK_AT // matrix.shape[1] + 3)].T.tolist()
    columns = [Column(index, "", list(map(str, cells))) for index, cells in enumerate(top)]
    source = request.variable if subscripts else name
    samples = []
    chosen = choose_columns(columns, request)
    used, rows = {column.index for column in chosen}, matrix[: request.rounds].real
    clocks = clocks_among([column for column in columns[:1] if column.index not in used])
    notes += shift_warnings([(c, rows[:, c.index]) for c in clocks], range(1, len(rows) + 1), "row")
    for column in chosen:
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
            example = _example_slice(name or "H", values.shape, plants)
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


def _table(headings: list[str], records: NDArray[Any]) -> TextTable:
    def text(value: object) -> str:
        if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
            return str(int(value))  # a link's number
        return value.decode(errors="replace") if isinstance(value, bytes) else str(value)

    rows = (TextRow(n, list(map(text, record.tolist()))) for n, record in enumerate(records, 1))
    return TextTable(headings, rows, "row")


def split_slice(variable: str | None) -> tuple[str, list[str]]:
    """The name, and a subscript for each dimension."""
    match = _VARIABLE.fullmatch(in_ascii(variable or "")[:1000])
    if not match:
        raise InputError(f"channel.trace_variable {shown(variable)} is no slice; {_SPELLING}")
    subscripts = _COMMA_OUTSIDE_BRACKETS.split(match[2]) if match[2] else []
    return match[1], [subscript.strip() for subscript in subscripts]


def _take_slice(
    name: str, values: NDArray[Any], subscripts: list[str], plants: int
) -> NDArray[Any]:
    """Without the dimensions of length one, and with the rounds down the rows."""
    described = f"{name} is {shape_text(values.shape)}"
    if len(subscripts) == 1 and values.squeeze().ndim < 2:
        values = values.ravel()
    if len(subscripts) > values.ndim and set(subscripts[values.ndim :]) <= {"1", ":"}:
        subscripts = subscripts[: values.ndim]
    if len(subscripts) != values.ndim:
        example = _example_slice(name if name.isidentifier() else "H", values.shape, plants)
        fix = f'give channel.trace_variable {values.ndim} subscripts, such as "{example}"'
        raise InputError(f"{described}; {fix}")
    for axis, subscript in enumerate(subscripts):
        length = values.shape[axis]
        positions = _positions(subscript, length)
        if not len(positions) or positions.min() < 1 or positions.max() > length:
            raise InputError(
                f"{described}, so subscript {axis + 1} of channel.trace_variable runs from 1 to "
                f"{length}; correct {shown(subscript)}"
            )
        values = values.take(positions - 1, axis)
    kept = [text for text, length in zip(subscripts, values.shape, strict=True) if length > 1]
    values = values.squeeze()
    if values.ndim != 2:
        return values.reshape(-1, 1) if values.ndim < 2 and kept in ([], [":"]) else values
    rows, columns = values.shape
    is_square_by_plant = columns == plants and kept[0] != ":" and kept[1] == ":"
    return values.T if rows == plants and (columns != plants or is_square_by_plant) else values


def _positions(subscript: str, length: int) -> NDArray[np.int64]:
    def position(text: str) -> int:
        match = _POSITION.fullmatch(text)
        if not match:
            raise InputError(
                f"{shown(subscript)} in channel.trace_variable is unclear; {_SPELLING}"
            )
        return int(match[1]) if match[1] else length - int(match[2] or 0)

    def span(text: str) -> NDArray[np.int64]:
        first, *others = map(position, text.split(":", 2))
        step = others[0] if len(others) == 2 else 1
        last = others[-1] if others else first
        if not step or not (1 <= first <= length and 1 <= last <= length):
            return np.zeros(1, np.int64)
        return np.arange(first, last + np.sign(step), step)

    items = re.sub(r"\s*([:-])\s*", r"\1", "1:end" if subscript == ":" else subscript)
    return np.concatenate([span(item) for item in re.split(r"[\s,]+", items.strip("[] "))])


def _example_slice(name: str, shape: tuple[int, ...], plants: int) -> str:
    """The longest dimension as the rounds, and one that is long enough as the plants."""
    subscripts = ["1"] * len(shape)
    if shape:
        subscripts[shape.index(max(shape))] = ":"
    for axis in reversed(range(len(shape))):
        if subscripts[axis] == "1" and shape[axis] >= plants > 1:
            subscripts[axis] = f"1:{plants}"
            break
    return f"{name}({','.join(subscripts)})"
