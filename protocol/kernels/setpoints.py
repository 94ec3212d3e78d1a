"""The steps of plants' references, as the controller's and the plant's kernels follow them."""

from __future__ import annotations

from collections.abc import Sequence

from wncs.protocol.kernels.records import InputVector, Records, StateVector, fill, kernel
from wncs.protocol.settings import PlantSettings, Setpoint

_NEVER = 2**63 - 1


class SetpointRecord:
    """One `Setpoint`. A plant's next one is the next record."""

    ends_at: int  # in the plant's time
    reference: StateVector
    state: StateVector
    input: InputVector


@kernel
def current_setpoint(setpoints: Sequence[SetpointRecord], index: int, time: int) -> int:
    """The index of a plant's setpoint at this time, from that of an earlier one."""
    while time >= setpoints[index].ends_at:
        index += 1
    return index


def setpoint_table(
    plants: Sequence[PlantSettings], capacity: int
) -> tuple[Records[SetpointRecord], list[int]]:
    """All plants' setpoints, and the index of each plant's first. Plants that are alike share."""
    starts: dict[tuple[tuple[Setpoint, ...], int], int] = {}
    count, firsts = 0, []
    for plant in plants:
        key = (plant.course, plant.sample_slots)
        if key not in starts:
            starts[key], count = count, count + len(key[0])
        firsts.append(starts[key])
    table = Records(SetpointRecord, count, capacity)
    for (course, sample_slots), start in starts.items():
        ends = [min(later.sample * sample_slots, _NEVER) for later in course[1:]]
        for index, (setpoint, end) in enumerate(zip(course, [*ends, _NEVER], strict=True), start):
            record = table.records[index]
            record.ends_at = end
            fill(record.reference, setpoint.reference)
            fill(record.state, setpoint.state)
            fill(record.input, setpoint.input)
    return table, firsts
