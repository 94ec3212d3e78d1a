"""What a receiver hears of the values that are meant for others."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from wncs.channel.link_faults import SlotFaults
from wncs.channel.noise import LinkDraws
from wncs.protocol.frames import Sent
from wncs.protocol.kernels.buffers import Buffers
from wncs.protocol.kernels.records import (
    NO_FLAGS,
    NO_FLOATS,
    BlockFlags,
    BlockFloats,
    Floats,
    kernel,
)
from wncs.protocol.role import Round
from wncs.protocol.rounding import ordered_sum
from wncs.protocol.settings import Row, Settings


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


class Medium:
    """Prepares each block's `MediumBlock`, which does nothing if the medium is not shared."""

    def __init__(self, settings: Settings, draws: LinkDraws, grant_faults: SlotFaults) -> None:
        self._controller, self._draws, self.grant_faults = settings.controller, draws, grant_faults
        self._in_slot, self._floats = np.zeros(len(settings.plants)), Buffers(np.float64)
        most_inputs = max(plant.inputs for plant in settings.plants)
        self._mixed_inputs = most_inputs if settings.controller.mixes_plants else 0
        self._rows = self._precoders = NO_FLOATS
        self._served = np.zeros(1)

    def open_round(self, round: Round) -> None:
        self._round = round.number
        self.grant_faults.open_round(round)

    def steer(self, rows: Floats, precoders: dict[int, Row]) -> Floats:
        """Each plant's H, which is what its precoder makes of its true channel in `rows`."""
        self._rows, self._precoders = rows, np.zeros_like(rows)
        self._served = np.array(sorted(precoders) or [0], float)
        for plant, weights in precoders.items():
            self._precoders[plant] = weights
        return np.array([ordered_sum(each) for each in (rows * self._precoders).tolist()])

    def block(self, first: int, slots: int) -> MediumBlock:
        controller, heard = self._controller, NO_FLAGS
        if controller.has_grants:
            heard = self._draws.grants_heard(self._round, first, slots, controller.grant_loss)
            if effects := self.grant_faults.effects(first, slots, awaits_senders=True):
                heard &= effects.on_time
        return MediumBlock(
            slots=min(controller.slots, len(self._in_slot)),
            has_grants=controller.has_grants,
            grant_heard=heard,
            in_slot=self._in_slot,
            mixed_inputs=self._mixed_inputs,
            rows=self._rows,
            precoders=self._precoders,
            served=self._served,
            antennas=self._floats.get("antennas", self._mixed_inputs or 1, self._rows.shape[1]),
        )


@kernel
def put_on_air(medium: MediumBlock, frame: Sequence[Sent]) -> None:
    """Fill the symbol's slots, or add all plants' values up at each antenna."""
    filled = 0
    for slot in range(medium.slots):
        medium.in_slot[slot] = math.nan
    for row in range(len(frame) if medium.slots else 0):
        if frame[row].is_sent > 0.0:
            medium.in_slot[int(frame[row].slot) - 1] = frame[row].v[0]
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
