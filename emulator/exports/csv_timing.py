"""A paced run's timing as CSV: a row for each slot."""

from __future__ import annotations

from typing import BinaryIO

import numpy as np

from wncs.emulator.results.slot_times import SlotColumns, StoredSlotTimes

_BLOCK_ROWS = 16_384
_ROW = b"%d,%d,%.9f,%.9f,%.9f,%d\n"  # to the nanosecond


def write_timing(times: StoredSlotTimes, file: BinaryIO) -> None:
    """A time that does not exist, as in a round that broke, is an empty cell."""
    file.write(",".join(SlotColumns.__annotations__).encode() + b"\n")
    for first in range(0, times.count, _BLOCK_ROWS):
        columns = times.columns(first, min(times.count, first + _BLOCK_ROWS))
        table = np.column_stack([np.asarray(column) for column in columns.values()])
        file.write((_ROW * len(table) % tuple(table.ravel().tolist())).replace(b"nan", b""))
