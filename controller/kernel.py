"""The controller's work in one payload slot. See `wncs.protocol.slots` for the rules."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from wncs.protocol.coding import MESSAGE_BITS, WORD_SYMBOLS, coordinate, quantise
from wncs.protocol.slots import call_plugin, scrambler, where


class ControllerLane:
    row: int
    live_at: int  # these two are places in the sensor frame
    x_at: int
    k: float
    first_tick: int
    remote: bool
    # Flags, which a group that shares a lane must agree on.
    faulted: bool
    signed: bool
    limited: bool
    general: bool  # several states, or a user's law
    coded: bool
    peak: float
    # For a general law: the store holds x, the row K and room for the result.
    states: int
    store_at: int
    has_plugin: bool
    plugin: int
    failed: bool
    # For a coded word.
    mode: int
    round: int
    amplitude: float
    full_scale: float  # 0 for the ideal quantiser
    message: int
    command: float
    sending_word: bool


class ControllerTapes(NamedTuple):
    heard: Any  # whether the sensor's sample arrives in its slot
    sensor_error: Any
    sign: Any  # of H(t), as the controller believes it
    store: Any


def transmit(c: Any, tapes: Any, t: int, tick: int, sensed: Any) -> tuple[Any, Any, Any, Any]:
    """v = K·x, or the next QAM symbol of a coded word."""
    sending = where(tick >= c.first_tick, c.remote & (sensed[c.live_at] > 0.0), False)
    x = sensed[c.x_at]
    error = 0.0
    if c.faulted:
        sending = sending & tapes.heard[c.row, t]
        error = tapes.sensor_error[c.row, t]
        x = x + error
    v = c.k * x
    if c.general and sending:
        v = general_law(c, tapes.store, sensed, error)
    if c.coded:
        return coded_symbol(c, tick - c.first_tick, sending, v)
    if c.signed:
        v = tapes.sign[c.row, t] * v
    if c.limited:
        v = where(v > c.peak, c.peak, where(v < -c.peak, -c.peak, v))
    return sending, where(sending, v, 0.0), 0.0, 0.0


def general_law(c: Any, store: Any, sensed: Any, error: float) -> float:
    if c.failed:
        return 0.0  # the store keeps the arguments of the call that failed
    at, n = c.store_at, c.states
    v = 0.0
    for j in range(n):
        store[at + j] = sensed[c.x_at + j] + error
        v += store[at + n + j] * store[at + j]
    if c.has_plugin:
        c.failed = not call_plugin(c.plugin, store, at, n)
        v = 0.0 if c.failed else store[at + 2 * n]
    return v


def coded_symbol(
    c: Any, symbol: int, sending: bool, command: float
) -> tuple[bool, float, float, float]:
    if symbol < 0:
        return False, 0.0, 0.0, 0.0
    word, position = divmod(symbol, WORD_SYMBOLS[c.mode])
    if position == 0:
        bits = MESSAGE_BITS[c.mode]
        c.sending_word = sending
        c.message = scrambler(c.round, word, bits)
        if c.full_scale > 0.0:
            c.message ^= quantise(command, c.full_scale, bits)
        else:
            c.command = command
    if not c.sending_word:
        return False, 0.0, 0.0, 0.0
    v = c.amplitude * float(coordinate(c.mode, c.message, 2 * position))
    v_quadrature = c.amplitude * float(coordinate(c.mode, c.message, 2 * position + 1))
    if c.limited:
        excess = max(1.0, math.sqrt(v * v + v_quadrature * v_quadrature) / c.peak)
        v, v_quadrature = v / excess, v_quadrature / excess
    return True, v, v_quadrature, c.command


KERNELS = (transmit, general_law, coded_symbol)
