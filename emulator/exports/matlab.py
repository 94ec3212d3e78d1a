"""The trace as a MATLAB 5 file, which MATLAB, Octave and SciPy open."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from wncs.emulator.exports.modes import MODE_NAMES, modes_by_round
from wncs.emulator.support.errors import InputError
from wncs.protocol.slot_codes import BETWEEN_SAMPLES, STATUS_NAMES

if TYPE_CHECKING:
    from wncs.emulator.results.result import RunResult

_MOST_BYTES_A_VARIABLE = 2**31 - 1024
# The format's numbers for the types of data elements, and for the classes of arrays.
_INT8, _INT32, _UINT32, _MATRIX, _UTF16, _UTF32 = 1, 5, 6, 14, 17, 18
_CELL_CLASS, _CHAR_CLASS = 1, 4


def check_mat(result: RunResult) -> None:
    sizes = [result.signal(name).nbytes for name in ("x", *result._summary.signals)]
    if references := result._references():
        sizes.append(8 * result.rounds * result._summary.symbols * sum(references.widths))
    if max(sizes) > _MOST_BYTES_A_VARIABLE:
        raise InputError("--mat: a .mat file holds under 2 GB a signal; use --csv for this run")


def write_mat(result: RunResult, file: BinaryIO) -> None:
    from scipy.io import savemat

    if not file.seekable():
        raise InputError("--mat: this format cannot be written to a pipe; name a file")
    summary = result._summary
    modes = np.array(list(modes_by_round(result)), np.uint8)
    variables = {name: result.signal(name) for name in summary.signals} | {
        "states": np.array([plant.states for plant in summary.plants], float),
        "mode": modes.reshape(-1, len(result.plant_names)),
        "symbol_time_s": summary.symbol_time_s,
        "sample_time_s": summary.sample_time_s,
        "digest": result.digest or "",
    }
    statuses = STATUS_NAMES[: int(BETWEEN_SAMPLES)]  # all that format 1 has
    if summary.format > 1:
        variables, statuses = variables | _loop_variables(result), STATUS_NAMES
    savemat(file, variables)
    texts = {"plants": result.plant_names, "mode_names": MODE_NAMES, "status_names": statuses}
    file.writelines(_cell_array(name, cells) for name, cells in texts.items())


def _loop_variables(result: RunResult) -> dict[str, Any]:
    plants, symbols = result._summary.plants, result._summary.symbols
    variables = {
        "inputs": np.array([plant.inputs for plant in plants], float),
        "outputs": np.array([plant.outputs for plant in plants], float),
        "references": np.zeros(len(plants)),
        "input_limit": np.vstack([plant.input_bounds() for plant in plants]),
        "plant_sample_time_s": np.array([plant.sample_time_s for plant in plants]),
    }
    if references := result._references():
        shape = (result.rounds, symbols, sum(references.widths))
        variables["references"] = np.array(references.widths, float)
        variables["reference"] = references.block(0, result.rounds * symbols).reshape(shape)
    return variables


def _cell_array(name: str, texts: Sequence[str]) -> bytes:
    """SciPy would write UTF-8, of which Octave reads only as many bytes as there are letters."""
    return _row_array(name, _CELL_CLASS, len(texts), b"".join(map(_char_array, texts)))


def _char_array(text: str) -> bytes:
    # SciPy cannot read back a letter that takes two units of UTF-16.
    is_wide = any(ord(letter) > 0xFFFF for letter in text)
    data_type, unit = (_UTF32, "I") if is_wide else (_UTF16, "H")
    letters = struct.pack(f"={len(text)}{unit}", *map(ord, text))
    return _row_array("", _CHAR_CLASS, len(text), _element(data_type, letters))


def _row_array(name: str, array_class: int, length: int, content: bytes) -> bytes:
    flags = _element(_UINT32, struct.pack("=II", array_class, 0))
    shape = _element(_INT32, struct.pack("=ii", 1, length))
    return _element(_MATRIX, flags + shape + _element(_INT8, name.encode()) + content)


def _element(data_type: int, data: bytes) -> bytes:
    return struct.pack("=II", data_type, len(data)) + data + bytes(-len(data) % 8)
