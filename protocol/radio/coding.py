"""The coded baseline: BCH words on Gray-mapped QAM, their decoder, and a uniform quantiser.

A word is the message, then its parity bits, then one zero to fill the last symbol. Its bits go
to the axes most significant first. Axis 2j is symbol j's real part and 2j + 1 its imaginary part.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from wncs.protocol.choices import Quantiser
from wncs.protocol.kernels.records import Floats, kernel
from wncs.protocol.settings import Mode

# These are indexed by the Mode's value.
WORD_SYMBOLS = (0, 0, 2, 1, 4, 2)
MESSAGE_BITS = (0, 0, 4, 4, 11, 11)
_AXIS_BITS = (0, 0, 2, 4, 2, 4)

SCHEMES = {
    Mode.BCH7_16QAM: ("bch(7,4)", "16qam"),
    Mode.BCH7_256QAM: ("bch(7,4)", "256qam"),
    Mode.BCH15_16QAM: ("bch(15,11)", "16qam"),
    Mode.BCH15_256QAM: ("bch(15,11)", "256qam"),
}
_GENERATORS = {4: 0b1011, 11: 0b10011}  # by message length: x³ + x + 1 and x⁴ + x + 1
_LOADING_DEVIATIONS = {4: 4.0, 11: 8.0}  # with 11 bits, headroom costs next to nothing


def _bch_words(message_bits: int) -> NDArray[np.int64]:
    generator = _GENERATORS[message_bits]
    parity_bits = generator.bit_length() - 1
    shifted = np.arange(1 << message_bits, dtype=np.int64) << parity_bits
    remainder = shifted.copy()
    for bit in reversed(range(message_bits)):
        remainder ^= (remainder >> (bit + parity_bits) & 1) * (generator << bit)
    return (shifted | remainder) << 1


def _build_tables() -> tuple[NDArray[np.int8], Floats]:
    """Each word's odd-integer amplitudes, and the scale that gives a scheme unit mean power."""
    amplitudes = np.zeros((len(Mode), 1 << max(MESSAGE_BITS), 2 * max(WORD_SYMBOLS)), np.int8)
    scales = np.zeros(len(Mode))
    for mode in SCHEMES:
        bits, axes = _AXIS_BITS[mode], 2 * WORD_SYMBOLS[mode]
        positions = np.arange(1 << bits)
        amplitude_of_label = 2 * np.argsort(positions ^ (positions >> 1)) - positions[-1]
        shifts = bits * np.arange(axes)[::-1]
        book = amplitude_of_label[_bch_words(MESSAGE_BITS[mode])[:, None] >> shifts & positions[-1]]
        amplitudes[mode, : len(book), :axes] = book
        scales[mode] = math.sqrt(book.size / 2 / int((book * book).sum()))
    return amplitudes, scales


_AMPLITUDES, _SCALES = _build_tables()


def coded_mode(code: str, modulation: str) -> Mode:
    """The mode of a scheme such as ("bch(7,4)", "16qam")."""
    wanted = (code.lower().replace(" ", ""), modulation.lower().replace("-", "").replace(" ", ""))
    for mode, scheme in SCHEMES.items():
        if scheme == wanted:
            return mode
    raise ValueError(
        f"no coded scheme has code {code!r} and modulation {modulation!r}; "
        'use "bch(7,4)" or "bch(15,11)", with "16qam" or "256qam"'
    )


def codebook(mode: int) -> Floats:
    """A row of coordinates for each message, at mean power 1 a complex symbol."""
    book = _AMPLITUDES[mode, : 1 << MESSAGE_BITS[mode], : 2 * WORD_SYMBOLS[mode]]
    return np.asarray(book * _SCALES[mode], np.float64)


@kernel
def coordinate(mode: int, message: int, axis: int) -> float:
    """One coordinate of a message's QAM symbols at unit mean power. A symbol has two axes."""
    return float(_AMPLITUDES[mode, message, axis]) * float(_SCALES[mode])


@kernel
def _cell(position: float, cells: int) -> int:
    """floor(position), saturating at 0 and cells − 1. NaN gives 0."""
    if position >= cells:
        return cells - 1
    return int(position) if position > 0.0 else 0


@kernel
def _hard_position(mode: int, sample: float) -> int:
    cells = 1 << _AXIS_BITS[mode]
    return _cell(0.5 * (float(sample) / float(_SCALES[mode]) + cells), cells)


@kernel
def nearest_message(mode: int, samples: Sequence[float] | Floats) -> int:
    """The maximum-likelihood message for samples[0:2d], scaled as the codebook is."""
    axes, bits, message_bits = 2 * WORD_SYMBOLS[mode], _AXIS_BITS[mode], MESSAGE_BITS[mode]
    word = 0
    for axis in range(axes):
        position = _hard_position(mode, samples[axis])
        word = (word << bits) | (position ^ (position >> 1))
    best = word >> (axes * bits - message_bits)

    least = 0.0
    is_codeword = True
    for axis in range(axes):
        hard = 2 * _hard_position(mode, samples[axis]) + 1 - (1 << bits)
        is_codeword = is_codeword and hard == int(_AMPLITUDES[mode, best, axis])
        error = float(samples[axis]) - coordinate(mode, best, axis)
        least += error * error
    if is_codeword:
        return best

    message = 0
    while message < 1 << message_bits:
        distance = 0.0
        axis = 0
        while axis < axes and distance < least:
            error = float(samples[axis]) - coordinate(mode, message, axis)
            distance += error * error
            axis += 1
        if distance < least:
            best, least = message, distance
        # The code is systematic, so messages with these leading bits are all as far off.
        free_bits = max(0, message_bits - axis * bits)
        message = ((message >> free_bits) + 1) << free_bits
    return best


@kernel
def quantise(command: float, full_scale: float, bits: int) -> int:
    """Which of 2^bits equal cells of ±full_scale holds the command, saturating at both ends."""
    cells = 1 << bits
    return _cell((command / full_scale + 1.0) * 0.5 * cells, cells)


@kernel
def dequantise(level: int, full_scale: float, bits: int) -> float:
    """The middle of a cell."""
    return ((2.0 * level + 1.0) / (1 << bits) - 1.0) * full_scale


@kernel
def scrambler(round_index: int, word: int, bits: int) -> int:
    """What both ends XOR onto a message, so that all are equally likely at any state."""
    return (word + 7 * round_index) * 1237 & ((1 << bits) - 1)


def noise_growth(a: float, steps: int) -> float:
    """S(steps): the variance that unit disturbances build up in a plant left alone."""
    total = 0.0
    for _ in range(steps):
        total = total * a * a + 1.0
    return total


def default_full_scale(a: float, disturbance_variance: float, mode: int) -> float:
    """A range of 4 (4-bit) or 8 (11-bit) deviations of the command, its own rounding included."""
    bits, symbols = MESSAGE_BITS[mode], WORD_SYMBOLS[mode]
    reach = _LOADING_DEVIATIONS[bits] * math.prod([abs(a)] * symbols)
    # Past three quarters, a wider range would mostly feed its own rounding error.
    rounding_share = min(reach * reach / (3 << 2 * bits), 0.75)
    variance = disturbance_variance * noise_growth(a, symbols) / (1.0 - rounding_share)
    return reach * math.sqrt(variance) or 1.0


def full_scale(
    quantiser: Quantiser, chosen: float | None, a: float, disturbance_variance: float, mode: int
) -> float:
    """The range that both ends use, or 0 for the ideal quantiser."""
    if quantiser == Quantiser.IDEAL:
        return 0.0
    return chosen or default_full_scale(a, disturbance_variance, mode)
