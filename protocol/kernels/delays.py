"""Values that act later than they were made: by a plant's dead time, or by a fault's delay."""

from __future__ import annotations

from typing import Protocol

from wncs.protocol.kernels.records import Floats, kernel

NOTHING = -1


class DeadTime(Protocol):
    """A record that keeps its plant's latest inputs, in a ring of `dead_samples` + 2 places."""

    dead_samples: int
    newest: int  # the place of the latest input
    in_flight: Floats


@kernel
def push_input(line: DeadTime, u: Floats, n_inputs: int) -> None:
    """Keep this sample's input."""
    line.newest = line.newest + 1 if line.newest <= line.dead_samples else 0
    for i in range(n_inputs):
        line.in_flight[line.newest * n_inputs + i] = u[i]


@kernel
def earlier_input(line: DeadTime, back: int, u: Floats, n_inputs: int) -> None:
    """Set u to the input that was kept `back` samples before the latest."""
    place = line.newest - back + (0 if back <= line.newest else line.dead_samples + 2)
    for i in range(n_inputs):
        u[i] = line.in_flight[place * n_inputs + i]


@kernel
def newest_arrival(due: Floats, row: int, sample: int, delay: int, sample_slots: int) -> int:
    """Of the values that arrive in this sample, the sample in which the newest was sent.

    The value of this sample is `delay` slots late, or is NOTHING. One that arrives between two
    samples waits for the next. `due` is a ring [plant, sample] that starts filled with NOTHING.
    """
    length = due.shape[1]
    if delay != NOTHING:
        due[row, (sample + (delay + sample_slots - 1) // sample_slots) % length] = sample
    sent_in = int(due[row, sample % length])
    due[row, sample % length] = NOTHING
    return sent_in


@kernel
def delay_of(on_time: bool, delay: int) -> int:
    """From a slot's `SlotEffects`: the slots by which its value is late, or NOTHING if lost."""
    if on_time:
        return 0
    return int(delay) if delay > 0 else NOTHING
