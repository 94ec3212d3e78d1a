"""The round-robin table, which the controller and the actuators each follow by themselves."""

from __future__ import annotations

from typing import NamedTuple

from wncs.protocol.kernels.records import kernel


class Turn(NamedTuple):
    """One plant's entry in the table. Each symbol serves the next `slots` of the `members`."""

    place: int = 0  # from 0
    members: int = 0  # 0 if the plant is not in the table
    slots: int = 0


@kernel
def slot_in_turn(place: int, members: int, slots: int, symbol: int) -> int:
    """The number, from 1, of a member's slot in a symbol, or 0 if it has none.

    Symbols count through the payloads of all rounds.
    """
    position = (place - symbol % members * slots) % members
    return position + 1 if position < slots else 0
