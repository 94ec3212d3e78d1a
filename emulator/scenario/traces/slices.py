"""Slices of an array as MATLAB writes them: H(1,2,:), H(:,[1 3]) or H(1:10:end,2)."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wncs.emulator.scenario.problems import shown
from wncs.emulator.scenario.text import in_ascii
from wncs.emulator.support.errors import InputError

_VARIABLE = re.compile(r"([^()\[\]{}]*?)\s*(?:\((.+)\))?")
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^\[]*\])")
_POSITION = re.compile(r"(-?\d{1,15})|end(?:-(\d{1,15}))?", re.ASCII)
_SPELLING = 'write it as MATLAB does, counting from 1, such as "H(1,2,:)" or "H(1:100,[1 3])"'


def split_slice(variable: str | None) -> tuple[str, list[str]]:
    """The name, and a subscript for each dimension."""
    match = _VARIABLE.fullmatch(in_ascii(variable or "")[:1000])
    if not match:
        raise InputError(f"channel.trace_variable {shown(variable)} is no slice; {_SPELLING}")
    subscripts = _COMMA_OUTSIDE_BRACKETS.split(match[2]) if match[2] else []
    return match[1], [subscript.strip() for subscript in subscripts]


def take_slice(name: str, values: NDArray[Any], subscripts: list[str], plants: int) -> NDArray[Any]:
    """Without the dimensions of length one, and with the rounds down the rows."""
    described = f"{name} is {shape_text(values.shape)}"
    if len(subscripts) == 1 and values.squeeze().ndim < 2:
        values = values.ravel()
    if len(subscripts) > values.ndim and set(subscripts[values.ndim :]) <= {"1", ":"}:
        subscripts = subscripts[: values.ndim]
    if len(subscripts) != values.ndim:
        example = example_slice(name if name.isidentifier() else "H", values.shape, plants)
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


def example_slice(name: str, shape: tuple[int, ...], plants: int) -> str:
    """The longest dimension as the rounds, and one that is long enough as the plants."""
    subscripts = ["1"] * len(shape)
    if shape:
        subscripts[shape.index(max(shape))] = ":"
    for axis in reversed(range(len(shape))):
        if subscripts[axis] == "1" and shape[axis] >= plants > 1:
            subscripts[axis] = f"1:{plants}"
            break
    return f"{name}({','.join(subscripts)})"


def shape_text(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape))
