"""A plant's own clock, which counts the slots that it has run since its start."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wncs.protocol.kernels.records import Flags, kernel


@kernel
def is_sampled(time: int, sample_slots: int) -> bool:
    """Whether a plant is sensed, sent to and stepped at this time."""
    return sample_slots == 1 or time % sample_slots == 0  # the first test saves a division


def sampled_slots(sample_slots: Sequence[int], time: int, slots: int) -> Flags | None:
    """`is_sampled` as [plant, slot] for a block that starts at `time`, or None if always true."""
    if max(sample_slots) == 1:
        return None
    return np.asarray(np.arange(time, time + slots) % np.array(sample_slots)[:, None] == 0)
