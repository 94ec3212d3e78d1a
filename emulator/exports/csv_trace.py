"""The trace as CSV: a row for each symbol and plant."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter

from wncs.emulator.exports.modes import MODE_NAMES, modes_by_round
from wncs.emulator.exports.spreadsheet import encoding_for, escape_formulas
from wncs.emulator.results.stores import FolderStore
from wncs.protocol.slots import LATE_DISCARDED, STATUS_NAMES

if TYPE_CHECKING:
    from wncs.emulator.results.result import RunResult

_BLOCK_ROWS = 16_384
_QUADRATURE = ("v_quadrature", "r_quadrature")
_LATE_BIT = int(LATE_DISCARDED)
_ROW_ENDINGS = {
    status + late * _LATE_BIT: f",{name},{late}\n".encode()
    for status, name in enumerate(STATUS_NAMES)
    for late in (0, 1)
}
# Like repr it writes the shortest digits that read back exactly, but several times as fast.
_FLOAT_ROWS = TypeAdapter(list[list[float]])


def write_csv(result: RunResult, file: BinaryIO) -> None:
    states = np.array([plant["states"] for plant in result.summary["plants"]])
    quadrature = [name for name in _QUADRATURE if name in result.summary["signals"]]
    further_states = [f"x{n}" for n in range(2, states.max() + 1)]
    heading = ["round", "symbol", "plant", "mode", "x", "v", "r", "u", *further_states]
    heading += [*quadrature, "status", "late_discarded"]
    file.write((",".join(heading) + "\n").encode(encoding_for(result.plant_names)))

    beginnings = _row_beginnings(result)
    slots = result.rounds * result.summary["symbols"]
    step = max(1, _BLOCK_ROWS // len(states))
    for start in range(0, slots, step):
        block = slice(start, min(start + step, slots))
        x = _states_by_plant(_read(result, "x", block), states)
        v, r, u, *more = (_read(result, n, block).ravel() for n in ("v", "r", "u", *quadrature))
        numbers = _comma_separated(np.column_stack([x[:, 0], v, r, u, x[:, 1:], *more]))
        statuses = _read(result, "status", block).ravel().tolist()
        # `beginnings` goes last, so that zip takes none that belongs to the next block.
        rows = zip(numbers, statuses, beginnings, strict=False)
        file.write(b"".join([first + row + _ROW_ENDINGS[status] for row, status, first in rows]))


def _row_beginnings(result: RunResult) -> Iterator[bytes]:
    labels = [[_label(name, mode) for mode in MODE_NAMES] for name in result.plant_names]
    for round_index, modes in enumerate(modes_by_round(result)):
        in_this_round = [label[mode] for label, mode in zip(labels, modes, strict=True)]
        for symbol in range(result.summary["symbols"]):
            slot = b"%d,%d," % (round_index, symbol)
            for label in in_this_round:
                yield slot + label


def _label(name: str, mode: str) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerow([escape_formulas(name), mode, ""])
    return text.getvalue().removesuffix("\r\n").encode()


def _read(result: RunResult, name: str, block: slice) -> NDArray[Any]:
    """[slot, column]. Each block maps the file anew, so the pages of earlier ones are let go."""
    assert result.folder is not None
    width = result.signal(name).shape[-1]
    values = FolderStore(result.folder).read_signal(name, block.stop * width)
    return np.array(values.reshape(-1, width)[block])


def _states_by_plant(x: NDArray[np.float64], states: NDArray[np.int64]) -> NDArray[np.float64]:
    """[slot and plant, state], with NaN for the states that a plant does not have."""
    present = np.arange(states.max()) < states[:, None]
    padded = np.full((len(x), *present.shape), np.nan)
    padded[:, present] = x
    return padded.reshape(-1, present.shape[1])


def _comma_separated(table: NDArray[np.float64]) -> list[bytes]:
    """A text for each row, in which NaN is an empty cell."""
    return _FLOAT_ROWS.dump_json(table.tolist())[2:-2].replace(b"null", b"").split(b"],[")
