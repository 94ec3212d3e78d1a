"""What the controller has heard of each plant. Laws, schedulers and selection read only this."""

from __future__ import annotations

from wncs.protocol.frames import Sample
from wncs.protocol.kernels.delays import DelayLine, newest_arrival, recall, remember
from wncs.protocol.kernels.records import StateVector, in_use, kernel


class Heard:
    """The newest measurement that has reached the controller."""

    n_sensed: int
    first_sensed: int  # among those of all plants, which is how the delay line counts them
    applies_late: bool

    is_new: bool  # it came in this sample
    is_current: bool  # it is of the plant's latest sample
    taken_in: int  # the plant's sample in which it was taken, or NOTHING
    error: float
    y: StateVector  # the state or the outputs, with the error that a fault has added


@kernel
def hear(heard: Heard, sample: Sample, now: int) -> None:
    """Take the measurement of the plant's sample `now`."""
    heard.taken_in, heard.is_new, heard.is_current = now, True, True
    for j in range(in_use(heard.y, heard.n_sensed)):
        heard.y[j] = sample.x[j]


@kernel
def hear_newest(
    heard: Heard, sample: Sample, now: int, sample_slots: int, line: DelayLine, row: int, t: int
) -> None:
    """Take what arrives through the delay line, if it is newer than what was heard before."""
    remember(line, heard.first_sensed, sample.x, heard.n_sensed, now, True)
    taken_in = newest_arrival(line, row, t, now, sample_slots, True)
    heard.is_new, heard.is_current = taken_in > heard.taken_in, taken_in == now
    if heard.is_new:
        heard.taken_in = taken_in
        for j in range(in_use(heard.y, heard.n_sensed)):
            heard.y[j] = recall(line, heard.first_sensed + j, taken_in)


@kernel
def add_error(heard: Heard, error: float) -> None:
    """A sensor fault adds the same error to each value."""
    heard.error = error
    for j in range(in_use(heard.y, heard.n_sensed)):
        heard.y[j] += error


def hear_closing_sample(heard: Heard, sample: Sample, is_faulted: bool) -> None:
    """The sample that follows a round's last slot fares as the one before it did."""
    if heard.is_current:
        hear(heard, sample, heard.taken_in)
        if is_faulted:
            add_error(heard, heard.error)
