"""Matrices as MATLAB users have them: typed as "[0 1; 0 0]", or stored as "model.mat:A"."""

from __future__ import annotations

import functools
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wncs.emulator.scenario.limits import MAX_TRACE_FILE_BYTES
from wncs.emulator.scenario.problems import shown
from wncs.emulator.scenario.text import in_ascii, locate, read_bytes
from wncs.emulator.scenario.traces.arrays import read_mat
from wncs.emulator.support.errors import InputError

_STORED = re.compile(r"(?P<file>.+\.mat)\s*(?::(?P<variable>[^:/\\]*))?", re.I)
_VARIABLE = re.compile(r"\s*([\w.]+)\s*(['’]?)\s*")
_TYPED = re.compile(r"\[(?P<rows>[^\[\]]*)\]\s*(?P<transpose>\.?['’])?\s*;?")
_NUMBER = re.compile(r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|inf)", re.I | re.ASCII)
_SPELLING = 'write plain numbers, as in "[1 0.1; 0 1]", or without quotes [[1, 0.1], [0, 1]]'
_LONGEST = 20_000
RAGGED = "the rows differ in length; give each the same number of entries"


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
        raise InputError(RAGGED)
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
