"""The trace as a MATLAB 5 file, which MATLAB, Octave and SciPy open."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, BinaryIO

import numpy as np
from numpy.typing import NDArray

from wncs.emulator.exports.modes import MODE_NAMES, modes_by_round
from wncs.emulator.support.errors import InputError
from wncs.protocol.slots import STATUS_NAMES

if TYPE_CHECKING:
    from wncs.emulator.results.result import RunResult

_MOST_BYTES_A_VARIABLE = 2**31 - 1024


def check_mat(result: RunResult) -> None:
    if result.signal("x").nbytes > _MOST_BYTES_A_VARIABLE:
        raise InputError("--mat: a .mat file holds under 2 GB a signal; use --csv for this run")


def write_mat(result: RunResult, file: BinaryIO) -> None:
    from scipy.io import savemat

    if not file.seekable():
        raise InputError("--mat: this format cannot be written to a pipe; name a file")
    summary = result.summary
    modes = np.array(list(modes_by_round(result)), np.uint8)
    variables = {name: result.signal(name) for name in summary["signals"]} | {
        "plants": _cells(result.plant_names),
        "states": np.array([plant["states"] for plant in summary["plants"]], float),
        "mode": modes.reshape(-1, len(result.plant_names)),
        "mode_names": _cells(MODE_NAMES),
        "status_names": _cells(STATUS_NAMES),
        "symbol_time_s": summary["symbol_time_s"],
        "digest": result.digest or "",
    }
    savemat(file, variables)


def _cells(texts: Sequence[str]) -> NDArray[np.object_]:
    """A cell array, since a character matrix would pad the shorter texts."""
    return np.array(texts, dtype=object)
