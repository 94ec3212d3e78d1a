"""The trace as CSV: a row for each symbol and plant."""

from __future__ import annotations

import csv
import io
from collections.abc import Collection, Iterator, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter

from wncs.emulator.exports.modes import MODE_NAMES, modes_by_round
from wncs.emulator.exports.spreadsheet import encoding_for, escape_formulas
from wncs.emulator.results.layout import widths
from wncs.protocol.slot_codes import GRANTED, LATE_DISCARDED, STATUS_NAMES, WAS_SENT

if TYPE_CHECKING:
    from wncs.emulator.results.result import RunResult

_BLOCK_ROWS = 16_384
_LEADING = ("x", "v", "r", "u")  # the first column of each opens the row
_SIGNALS = (*_LEADING, "y", "v_quadrature", "r_quadrature")
_LATE_BIT = int(LATE_DISCARDED)
_CODES = 16  # how many values a status or an arrival can have
# Like repr it writes the shortest digits that read back exactly, but several times as fast.
_FLOAT_ROWS = TypeAdapter(list[list[float]])


def write_csv(result: RunResult, file: BinaryIO) -> None:
    plants = result._summary.plants
    counts = {name: widths(name, plants) for name in _SIGNALS if name in result._summary.signals}
    if references := result._references():
        counts["reference"] = references.widths
    cells = [(name, 0) for name in _LEADING]
    cells += [(name, i) for name in counts for i in range(name in _LEADING, max(counts[name]))]
    heading = ["round", "symbol", "plant", "mode"]
    heading += [f"{name}{i + 1}" if i else name for name, i in cells]
    flags = _slot_flags(result)
    heading += ["status", "late_discarded", *flags]
    endings = _row_endings(flags.values())
    file.write((",".join(heading) + "\n").encode(encoding_for(result.plant_names)))

    beginnings = _row_beginnings(result)
    slots = result.rounds * result._summary.symbols
    step = max(1, _BLOCK_ROWS // len(plants))
    for start in range(0, slots, step):
        block = slice(start, min(start + step, slots))
        values = {name: read_slots(result, name, block) for name in counts if name in _SIGNALS}
        if references:
            values["reference"] = references.block(block.start, block.stop)
        tables = {name: _by_plant(values[name], counts[name]) for name in counts}
        numbers = _comma_separated(np.column_stack([tables[name][:, i] for name, i in cells]))
        codes = read_slots(result, "status", block).astype(int)
        if flags:
            codes += _CODES * read_slots(result, "arrival", block).astype(int)
        # `beginnings` goes last, so that zip takes none that belongs to the next block.
        rows = zip(numbers, codes.ravel().tolist(), beginnings, strict=False)
        file.write(b"".join([first + row + endings[code] for row, code, first in rows]))


def _slot_flags(result: RunResult) -> dict[str, int]:
    """The columns of a shared medium, each with its bit of `arrival`."""
    if result._summary.has_grants:
        return {"served": WAS_SENT, "granted": GRANTED}
    return {"served": WAS_SENT} if result._summary.scheduler else {}


def _row_endings(bits: Collection[int]) -> dict[int, bytes]:
    """By the status plus _CODES times the arrival."""
    endings = {}
    for status, late, arrival in product(range(len(STATUS_NAMES)), (0, 1), range(_CODES)):
        flags = "".join(f",{arrival & bit > 0:d}" for bit in bits)
        text = f",{STATUS_NAMES[status]},{late}{flags}\n"
        endings[status + late * _LATE_BIT + _CODES * arrival] = text.encode()
    return endings


def _row_beginnings(result: RunResult) -> Iterator[bytes]:
    labels = [[_label(name, mode) for mode in MODE_NAMES] for name in result.plant_names]
    for round_index, modes in enumerate(modes_by_round(result)):
        in_this_round = [label[mode] for label, mode in zip(labels, modes, strict=True)]
        for symbol in range(result._summary.symbols):
            slot = b"%d,%d," % (round_index, symbol)
            for label in in_this_round:
                yield slot + label


def _label(name: str, mode: str) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerow([escape_formulas(name), mode, ""])
    return text.getvalue().removesuffix("\r\n").encode()


def read_slots(result: RunResult, name: str, block: slice) -> NDArray[Any]:
    """[slot, column]. Each block maps the file anew, so the pages of earlier ones are let go."""
    width = result.signal(name).shape[-1]
    values = result._store.read_signal(name, block.stop * width)
    return np.array(values.reshape(-1, width)[block])


def _by_plant(values: NDArray[np.float64], counts: Sequence[int]) -> NDArray[np.float64]:
    """[slot and plant, column], with NaN for the columns that a plant does not have."""
    present = np.arange(max(counts)) < np.array(counts)[:, None]
    if present.all():
        return values.reshape(-1, present.shape[1])
    padded = np.full((len(values), *present.shape), np.nan)
    padded[:, present] = values
    return padded.reshape(-1, present.shape[1])


def _comma_separated(table: NDArray[np.float64]) -> list[bytes]:
    """A text for each row, in which NaN is an empty cell."""
    return _FLOAT_ROWS.dump_json(table.tolist())[2:-2].replace(b"null", b"").split(b"],[")
