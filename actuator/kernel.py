"""The actuator's work in one payload slot. See `wncs.protocol.slots` for the rules."""

from __future__ import annotations

from typing import Any, NamedTuple

from wncs.protocol.coding import MESSAGE_BITS, WORD_SYMBOLS, dequantise, nearest_message
from wncs.protocol.slots import (
    APPLIED,
    AWAITING_WORD,
    EMPTY,
    LATE_DISCARDED,
    SELF_CONTROL,
    WORD_ERROR,
    scrambler,
    where,
)

WORD_SAMPLES = 8


class ActuatorLane:
    row: int
    g: float
    last_u: float
    self_control_factor: float
    armed: bool
    # For a coded word.
    coded: bool
    intact: bool
    mode: int
    round: int
    first_tick: int
    full_scale: float  # 0 for the ideal quantiser


class ActuatorTapes(NamedTuple):
    words: Any  # WORD_SAMPLES for each lane: the word that is arriving


def self_control_factor(policy: str, closed_loop: float) -> float:
    """Every self-control action is a multiple of the action before it."""
    return {"zero": 0.0, "hold": 1.0, "predict": max(-1.0, min(1.0, closed_loop))}[policy]


def actuate(
    a: Any, tapes: Any, tick: int, stamp: Any, r: Any, r_quadrature: Any, command: Any, echo: Any
) -> tuple[Any, Any]:
    """u = G·r for a symbol sent in this very slot, and the self-control action otherwise."""
    on_time = stamp == float(tick)
    none_late = where(on_time, echo, stamp) == EMPTY
    if a.coded and tick >= a.first_tick:
        u, status = take_coded(a, tapes, tick - a.first_tick, on_time, r, r_quadrature, command)
    else:
        usable = where(on_time, a.armed, False)
        u = where(usable, a.g * r, a.self_control_factor * a.last_u)
        status = where(usable, APPLIED, SELF_CONTROL)
        a.last_u = u
    return u, where(none_late, status, status + LATE_DISCARDED)


def take_coded(
    a: Any, tapes: Any, symbol: int, on_time: bool, r: float, r_quadrature: float, command: float
) -> tuple[float, float]:
    word, position = divmod(symbol, WORD_SYMBOLS[a.mode])
    at = a.row * WORD_SAMPLES
    a.intact = on_time and (position == 0 or a.intact)
    tapes.words[at + 2 * position] = a.g * r
    tapes.words[at + 2 * position + 1] = a.g * r_quadrature
    if position < WORD_SYMBOLS[a.mode] - 1:
        return 0.0, AWAITING_WORD
    u, status = a.self_control_factor * a.last_u, SELF_CONTROL
    if a.intact:
        bits = MESSAGE_BITS[a.mode]
        message = nearest_message(a.mode, tapes.words[at : at + WORD_SAMPLES])
        level = message ^ scrambler(a.round, word, bits)
        if a.full_scale > 0.0:
            u, status = float(dequantise(level, a.full_scale, bits)), APPLIED
        elif level == 0:
            u, status = command, APPLIED
        else:
            status = WORD_ERROR
    a.last_u = u
    return u, status


KERNELS = (actuate, take_coded)
