"""How a command goes on the air: as it is or as a coded word, within the amplifier's limit."""

from __future__ import annotations

import math

from wncs.protocol.frames import Sent, send_nothing
from wncs.protocol.kernels.records import in_use, kernel
from wncs.protocol.radio.coding import MESSAGE_BITS, WORD_SYMBOLS, coordinate, quantise, scrambler


class Encoder:
    """One plant's transmitter."""

    corrects_sign: bool  # of the channel, in fast fading
    is_limited: bool
    peak: float  # the largest amplitude if it is limited, in √W

    # The word that is being sent.
    sends_word: bool
    message: int
    command: float


@kernel
def code_word(
    encoder: Encoder,
    mode: int,
    amplitude: float,
    full_scale: float,
    round: int,
    symbol: int,
    sent: Sent,
) -> None:
    """A word carries the command of its first slot, in one QAM symbol for each of its slots."""
    word, position = divmod(symbol, WORD_SYMBOLS[mode])
    if position == 0:
        encoder.sends_word = sent.is_sent > 0.0
        encoder.message = scrambler(round, word, MESSAGE_BITS[mode])
        if full_scale > 0.0:
            encoder.message ^= quantise(sent.v[0], full_scale, MESSAGE_BITS[mode])
        else:
            encoder.command = sent.v[0]
    if not encoder.sends_word:
        send_nothing(sent)
        return
    v = amplitude * coordinate(mode, encoder.message, 2 * position)
    v_quadrature = amplitude * coordinate(mode, encoder.message, 2 * position + 1)
    if encoder.is_limited:  # a QAM symbol keeps its phase
        excess = max(1.0, math.sqrt(v * v + v_quadrature * v_quadrature) / encoder.peak)
        v, v_quadrature = v / excess, v_quadrature / excess
    sent.is_sent, sent.command = 1.0, encoder.command
    sent.v[0], sent.v_quadrature = v, v_quadrature


@kernel
def clip_at_peak(encoder: Encoder, sent: Sent, n_inputs: int) -> bool:
    """The amplifier's limit on each analog value. True if it clipped one."""
    was_clipped = False
    for i in range(in_use(sent.v, n_inputs)):
        if abs(sent.v[i]) > encoder.peak:
            sent.v[i], was_clipped = math.copysign(encoder.peak, sent.v[i]), True
    return was_clipped
