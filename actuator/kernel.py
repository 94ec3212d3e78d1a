"""The actuator's work in one slot: amplify a symbol, decode a word, or fall back on itself."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, NamedTuple

from wncs.protocol.frames import Action, Received
from wncs.protocol.kernels.plant_time import is_sampled
from wncs.protocol.kernels.records import (
    Floats,
    InputMatrix,
    InputVector,
    in_use,
    kernel,
    row_times,
)
from wncs.protocol.radio.coding import (
    MESSAGE_BITS,
    WORD_SYMBOLS,
    dequantise,
    nearest_message,
    scrambler,
)
from wncs.protocol.radio.round_robin import slot_in_turn
from wncs.protocol.slot_codes import (
    APPLIED,
    AWAITING_WORD,
    BETWEEN_SAMPLES,
    EMPTY,
    LATE_DISCARDED,
    SELF_CONTROL,
    WORD_ERROR,
)


class Actuator:
    """One actuator's record: u = G·r, with r in √W."""

    n_inputs: int
    sample_slots: int
    applies_late: bool
    needs_grant: bool
    newest_timestamp: float  # of the symbols that were applied late or on time

    armed: bool  # by a header that asked for remote control
    place: int  # these three are its `Turn`
    members: int
    slots: int
    G: InputMatrix
    self_control_factor: float  # the self-control action is this multiple of the last action
    last_u: InputVector

    coded: bool
    mode: int
    full_scale: float  # 0 for the ideal quantiser
    word: Annotated[Floats, (2 * max(WORD_SYMBOLS),)]  # the one that is arriving, axis by axis
    word_is_intact: bool  # every symbol of it so far came on time


class ActuatorStages(NamedTuple):
    """The part of a block that only the optional stages need."""

    time: int  # the plants' time in the block's first slot
    symbol: int  # that slot's number through the payloads of all rounds


class ActuatorBlock(NamedTuple):
    """What the actuators' kernel works on in one block. Each sequence has a record a plant."""

    actuators: Sequence[Actuator]
    received: Sequence[Received]
    actions: Sequence[Action]
    stages: ActuatorStages | None
    round: int
    first: int  # the number of the block's first slot within the round

    @kernel
    def step(self, t: int, tick: int) -> None:
        for row in range(len(self.actuators)):
            actuator_step(self, self.stages, row, t, tick)


@kernel
def actuator_step(
    block: ActuatorBlock, stages: ActuatorStages | None, row: int, t: int, tick: int
) -> None:
    """u = G·r for a symbol that is current, and the self-control action otherwise."""
    actuator, received, action = block.actuators[row], block.received[row], block.actions[row]
    m = in_use(action.u, actuator.n_inputs)
    is_current = received.timestamp == float(tick)
    is_own = True
    if stages is not None:
        if not is_sampled(stages.time + t, actuator.sample_slots):
            action.status = BETWEEN_SAMPLES
            return
        if actuator.applies_late:
            is_current = received.timestamp > actuator.newest_timestamp
            actuator.newest_timestamp = max(actuator.newest_timestamp, received.timestamp)
        is_own = has_the_slot(actuator, received, stages.symbol + t)
    if actuator.coded and block.first + t >= 0:
        action.u[0], status = take_coded_symbol(block, row, block.first + t, is_current)
    elif actuator.armed and is_current and is_own:
        status = APPLIED
        for i in range(m):
            action.u[i] = row_times(-0.0, actuator.G, i, received.r, m)
    else:
        status = SELF_CONTROL
        for i in range(m):
            action.u[i] = actuator.self_control_factor * actuator.last_u[i]
    if status != AWAITING_WORD:
        for i in range(m):
            actuator.last_u[i] = action.u[i]
    late_timestamp = received.late_timestamp if is_current else received.timestamp
    action.status = status if late_timestamp == EMPTY else status + LATE_DISCARDED


@kernel
def has_the_slot(actuator: Actuator, received: Received, symbol: int) -> bool:
    """On a shared medium, listening cannot tell whose value it is: only a table or a grant can."""
    if actuator.members:
        return slot_in_turn(actuator.place, actuator.members, actuator.slots, symbol) > 0
    return received.slot > 0.0 or not actuator.needs_grant


@kernel
def take_coded_symbol(
    block: ActuatorBlock, row: int, symbol: int, on_time: bool
) -> tuple[float, float]:
    """Collect a word, and act on it at its last symbol."""
    actuator, received = block.actuators[row], block.received[row]
    word, position = divmod(symbol, WORD_SYMBOLS[actuator.mode])
    actuator.word_is_intact = on_time and (position == 0 or actuator.word_is_intact)
    actuator.word[2 * position] = actuator.G[0, 0] * received.r[0]
    actuator.word[2 * position + 1] = actuator.G[0, 0] * received.r_quadrature
    if position < WORD_SYMBOLS[actuator.mode] - 1:
        return 0.0, AWAITING_WORD
    fallback = actuator.self_control_factor * float(actuator.last_u[0])
    if not actuator.word_is_intact:
        return fallback, SELF_CONTROL
    bits = MESSAGE_BITS[actuator.mode]
    level = nearest_message(actuator.mode, actuator.word) ^ scrambler(block.round, word, bits)
    if actuator.full_scale > 0.0:
        return dequantise(level, actuator.full_scale, bits), APPLIED
    if level == 0:  # the ideal quantiser always sends level 0, and the command beside it
        return received.command, APPLIED
    return fallback, WORD_ERROR
