"""A plant's dead time, as the plant has it and as a controller's predictor models it."""

from __future__ import annotations

from wncs.protocol.kernels.records import Floats, Memory, kernel


class DeadTime:
    """The latest inputs, in a ring of `samples` + 2 places."""

    samples: int
    newest: int  # the place of the latest input
    in_flight: Memory


@kernel
def push_input(dead_time: DeadTime, u: Floats, n_inputs: int) -> None:
    """Keep this sample's input."""
    dead_time.newest = dead_time.newest + 1 if dead_time.newest <= dead_time.samples else 0
    for i in range(n_inputs):
        dead_time.in_flight[dead_time.newest * n_inputs + i] = u[i]


@kernel
def earlier_input(dead_time: DeadTime, back: int, u: Floats, n_inputs: int) -> None:
    """Set u to the input that was kept `back` samples before the latest."""
    place = dead_time.newest - back + (0 if back <= dead_time.newest else dead_time.samples + 2)
    for i in range(n_inputs):
        u[i] = dead_time.in_flight[place * n_inputs + i]
