"""What an actuator hears of the values that are meant for other plants."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

from wncs.protocol.frames import Sent
from wncs.protocol.kernels.records import BlockFlags, BlockFloats, Floats, kernel


class MediumBlock(NamedTuple):
    """A medium that plants share, by slots or by zero-forcing. Inputs are [plant, slot]."""

    slots: int  # in each symbol; 0 if the medium is not shared so
    has_grants: bool
    grant_heard: BlockFlags
    in_slot: Annotated[Floats, 1]  # [slot of the symbol]: its v, or NaN if it is empty

    mixed_inputs: int  # the channel uses on which the antennas mix plants' values, or 0
    rows: BlockFloats  # [plant, component]: the true channel from the antennas
    precoders: BlockFloats  # [plant, component]; zeros for a plant that is not served
    served: Annotated[Floats, 1]  # the plants that have a precoder
    antennas: BlockFloats  # [input, component]: what they send in this symbol


@kernel
def put_on_air(medium: MediumBlock, frame: Sequence[Sent]) -> None:
    """Fill the symbol's slots, or add all plants' values up at each antenna."""
    filled = 0
    for slot in range(medium.slots):
        medium.in_slot[slot] = math.nan
    for row in range(len(frame) if medium.slots else 0):
        if frame[row].is_sent > 0.0:
            medium.in_slot[int(frame[row].command) - 1] = frame[row].v[0]
            filled += 1
    # Under round-robin an empty slot may be some actuator's turn, which then listens to no other.
    # The channel does not know the table, so in such a symbol nobody overhears a value.
    if filled < medium.slots and not medium.has_grants:
        for slot in range(medium.slots):
            medium.in_slot[slot] = math.nan
    for i in range(medium.mixed_inputs):
        for component in range(medium.antennas.shape[1]):
            total = 0.0
            for at in range(len(medium.served)):
                row = int(medium.served[at])
                total += medium.precoders[row, component] * frame[row].v[i]
            medium.antennas[i, component] = total


@kernel
def from_other_plants(medium: MediumBlock, row: int, input_index: int, own_v: float) -> float:
    """What reaches a plant from the antennas, less the part that is its own value, in √W."""
    total = 0.0
    for component in range(medium.antennas.shape[1]):
        others = medium.antennas[input_index, component] - medium.precoders[row, component] * own_v
        total += medium.rows[row, component] * others
    return total
