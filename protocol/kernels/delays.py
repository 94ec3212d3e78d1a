"""The delay line, which holds what faults make late on any link, wired or by radio."""

from __future__ import annotations

import math
from typing import NamedTuple

from wncs.protocol.kernels.records import (
    NO_COUNTS,
    NO_FLAGS,
    NO_FLOATS,
    BlockCounts,
    BlockFlags,
    BlockFloats,
    Floats,
    in_use,
    kernel,
)

NOTHING = -1


class DelayLine(NamedTuple):
    """What faults do to the timing of one link in a block. Its rings last for a round."""

    on_time: BlockFlags  # [sender, slot]: whether what is sent arrives in its own slot
    delay: BlockCounts  # the slots by which it is late, or 0 if it is on time or lost
    lag: BlockCounts  # the age of the oldest late one that arrives in the slot, or 0
    history: BlockFloats  # a ring [value, sample]: what was sent, or NaN if nothing was
    due: BlockFloats  # a ring [sender, sample]: when the newest that arrives then was sent


NO_DELAYS = DelayLine(NO_FLAGS, NO_COUNTS, NO_COUNTS, NO_FLOATS, NO_FLOATS)


@kernel
def remember(
    line: DelayLine, first_value: int, values: Floats, width: int, sample: int, is_sent: bool
) -> None:
    """Keep one sender's values of this sample."""
    place = sample % line.history.shape[1]
    for i in range(in_use(values, width)):
        line.history[first_value + i, place] = values[i] if is_sent else math.nan


@kernel
def recall(line: DelayLine, value: int, sample: int) -> float:
    """A value that was kept no more samples ago than the longest delay."""
    return float(line.history[value, sample % line.history.shape[1]])


@kernel
def newest_arrival(
    line: DelayLine, row: int, t: int, sample: int, sample_slots: int, is_sent: bool
) -> int:
    """Of the values that arrive in this sample, the sample in which the newest was sent.

    It is NOTHING if none arrives. One that arrives between two samples waits for the next.
    """
    length, delay = line.due.shape[1], 0 if line.on_time[row, t] else line.delay[row, t]
    if is_sent and (delay or line.on_time[row, t]):
        line.due[row, (sample + (delay + sample_slots - 1) // sample_slots) % length] = sample
    sent_in = int(line.due[row, sample % length])
    line.due[row, sample % length] = NOTHING
    return sent_in
