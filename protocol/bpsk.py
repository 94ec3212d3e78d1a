"""BPSK with repetition, which carries headers and ACKs, and the pilots that precede them."""

from __future__ import annotations

import functools
import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from wncs.protocol.arithmetic import ordered_sum
from wncs.protocol.streams import Floats

HEADER_LOSS_TARGET = 1e-3


class Packet(NamedTuple):
    """Samples that cross one plant's channel together."""

    plant: int
    samples: Floats


def modulate(data: bytes, power_w: float, repetition: int) -> Floats:
    """Send a 1 as +√P and a 0 as −√P, the most significant bit first."""
    amplitude = math.sqrt(power_w)
    bits = np.unpackbits(np.frombuffer(data, np.uint8))
    return np.array((-amplitude, amplitude)).take(bits).repeat(repetition)


def demodulate(samples: Floats, bits: int) -> bytes:
    """Sum each bit's repetitions and take the sign. A packet of the wrong length gives no bytes."""
    if len(samples) % bits:
        return b""
    sums = samples if len(samples) == bits else samples.reshape(bits, -1).sum(axis=1)
    return np.packbits(sums > 0).tobytes()


def modulate_answer(ack: bool, power_w: float, repetition: int) -> Floats:
    return np.full(repetition, math.sqrt(power_w) * (1.0 if ack else -1.0))


def is_ack(samples: Floats) -> bool:
    return ordered_sum(samples.tolist()) > 0


def pilot(power_w: float, count: int) -> Floats:
    return np.full(max(1, count), math.sqrt(power_w))


def estimate_coefficient(samples: Floats, power_w: float) -> float:
    """The least-squares |H| from received pilots."""
    return abs(math.fsum(samples.tolist())) / len(samples) / math.sqrt(power_w)


def repetition_for(snr: float, bits: int, cap: int, fast: bool) -> int:
    """The fewest repetitions, up to `cap`, that keep header loss under the target.

    A bit is lost with probability Q(√(repetition·snr)). In fast fading the spread of |H| is
    counted as Gaussian noise, which errs on the safe side because |H| is never negative.
    """
    if fast:
        coherence = 2 / math.pi
        snr = coherence * snr / (1 + (1 - coherence) * snr)
    needed = _snr_needed(bits)
    return cap if snr * cap <= needed else max(1, math.ceil(needed / snr))


@functools.cache
def _snr_needed(bits: int) -> float:
    bit_error = 1 - (1 - HEADER_LOSS_TARGET) ** (1 / bits)
    return NormalDist().inv_cdf(bit_error) ** 2
