"""The actuator's work in one slot: amplify a symbol, decode a word, or fall back on itself."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, NamedTuple

from wncs.protocol.coding import MESSAGE_BITS, WORD_SYMBOLS, dequantise, nearest_message, scrambler
from wncs.protocol.frames import Action, Received
from wncs.protocol.kernels import Floats, kernel
from wncs.protocol.slots import (
    APPLIED,
    AWAITING_WORD,
    EMPTY,
    LATE_DISCARDED,
    SELF_CONTROL,
    WORD_ERROR,
)


class Actuator:
    """One actuator's record: u = G·r, with r in √W."""

    armed: bool  # by a header that asked for remote control
    G: float
    self_control_factor: float  # the self-control action is this multiple of the last action
    last_u: float

    coded: bool
    mode: int
    full_scale: float  # 0 for the ideal quantiser
    word: Annotated[Floats, (2 * max(WORD_SYMBOLS),)]  # the one that is arriving, axis by axis
    word_is_intact: bool  # every symbol of it so far came on time


class ActuatorBlock(NamedTuple):
    """What the actuators' kernel works on in one block. Each sequence has a record a plant."""

    actuators: Sequence[Actuator]
    received: Sequence[Received]
    actions: Sequence[Action]
    round: int
    first: int  # the number of the block's first slot within the round

    @kernel
    def step(self, t: int, tick: int) -> None:
        for row in range(len(self.actuators)):
            actuator_step(self, row, t, tick)


@kernel
def actuator_step(block: ActuatorBlock, row: int, t: int, tick: int) -> None:
    """u = G·r for a symbol sent in this very slot, and the self-control action otherwise."""
    actuator, received = block.actuators[row], block.received[row]
    on_time = received.timestamp == float(tick)
    late_timestamp = received.late_timestamp if on_time else received.timestamp
    if actuator.coded and block.first + t >= 0:
        u, status = take_coded_symbol(block, row, block.first + t, on_time)
    elif actuator.armed and on_time:
        u, status = actuator.G * received.r, APPLIED
    else:
        u, status = actuator.self_control_factor * actuator.last_u, SELF_CONTROL
    if status != AWAITING_WORD:
        actuator.last_u = u
    block.actions[row].u = u
    block.actions[row].status = status if late_timestamp == EMPTY else status + LATE_DISCARDED


@kernel
def take_coded_symbol(
    block: ActuatorBlock, row: int, symbol: int, on_time: bool
) -> tuple[float, float]:
    """Collect a word, and act on it at its last symbol."""
    actuator, received = block.actuators[row], block.received[row]
    word, position = divmod(symbol, WORD_SYMBOLS[actuator.mode])
    actuator.word_is_intact = on_time and (position == 0 or actuator.word_is_intact)
    actuator.word[2 * position] = actuator.G * received.r
    actuator.word[2 * position + 1] = actuator.G * received.r_quadrature
    if position < WORD_SYMBOLS[actuator.mode] - 1:
        return 0.0, AWAITING_WORD
    fallback = actuator.self_control_factor * actuator.last_u
    if not actuator.word_is_intact:
        return fallback, SELF_CONTROL
    bits = MESSAGE_BITS[actuator.mode]
    level = nearest_message(actuator.mode, actuator.word) ^ scrambler(block.round, word, bits)
    if actuator.full_scale > 0.0:
        return dequantise(level, actuator.full_scale, bits), APPLIED
    if level == 0:  # the ideal quantiser always sends level 0, and the command beside it
        return received.command, APPLIED
    return fallback, WORD_ERROR
