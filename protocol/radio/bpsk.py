"""BPSK with repetition, which carries headers and ACKs, and the pilots that precede them."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
from msgspec import Struct

from wncs.protocol.streams import Floats

HEADER_LOSS_TARGET = 1e-3

_SIGNS_OF_BYTE = 2.0 * np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1) - 1.0


class Packets(Struct, array_like=True, gc=False):
    """Packets of one length, each of which crosses one endpoint's channel."""

    endpoints: list[int]
    samples: Floats  # [packet, sample], in √W


def modulate(data: Sequence[bytes], powers_w: Sequence[float], repetition: int) -> Floats:
    """A row for each message: a 1 is +√P and a 0 is −√P, the most significant bit first."""
    signs = _SIGNS_OF_BYTE.take(np.frombuffer(b"".join(data), np.uint8), axis=0)
    samples: Floats = signs.reshape(len(data), -1) * np.sqrt(powers_w)[:, None]
    return samples if repetition == 1 else samples.repeat(repetition, axis=1)


def demodulate(samples: Floats, bits: int) -> list[bytes]:
    """Sum each bit's repetitions and take the sign. Packets of the wrong length give no bytes."""
    count, length = samples.shape
    if length % bits:
        return [b""] * count
    sums = samples if length == bits else np.add.reduce(samples.reshape(count, bits, -1), axis=2)
    data, size = np.packbits(sums > 0.0).tobytes(), bits // 8
    return [data[at : at + size] for at in range(0, len(data), size)]


def demodulate_each(samples: Floats, bits: Sequence[int]) -> list[bytes]:
    """`demodulate`, with the number of bits that each packet's receiver expects."""
    if bits.count(bits[0]) == len(bits):
        return demodulate(samples, bits[0])
    by_bits = {count: demodulate(samples, count) for count in set(bits)}
    return [by_bits[count][row] for row, count in enumerate(bits)]


def modulate_answers(acks: Sequence[bool], power_w: float, repetition: int) -> Floats:
    """Samples [answer, repetition] in √W: +√P for an ACK and −√P for a NACK."""
    amplitude = math.sqrt(power_w)
    samples = np.array([amplitude if ack else -amplitude for ack in acks])[:, None]
    return samples if repetition == 1 else samples.repeat(repetition, axis=1)


def demodulate_answers(samples: Floats) -> list[bool]:
    """For each row of [answer, repetition], whether it is an ACK."""
    totals: list[float] = np.add.accumulate(samples, axis=1)[:, -1].tolist()  # in one fixed order
    return [total > 0 for total in totals]


def pilots(endpoints: list[int], power_w: float, count: int) -> Packets:
    """For each endpoint, `count` samples of √P, and at least one."""
    return Packets(endpoints, np.full((len(endpoints), max(1, count)), math.sqrt(power_w)))


def estimate_coefficients(received: list[Packets], power_w: float) -> dict[int, float]:
    """The least-squares |H| of each endpoint whose pilots were received."""
    amplitude = math.sqrt(power_w)
    return {
        endpoint: abs(math.fsum(row)) / len(row) / amplitude
        for packets in received
        for endpoint, row in zip(packets.endpoints, packets.samples.tolist(), strict=True)
    }


def estimate_rows(received: list[Packets], power_w: float, components: int) -> dict[int, Floats]:
    """The least-squares channel of each endpoint to several antennas, from `components` runs."""
    amplitude = math.sqrt(power_w)
    return {
        endpoint: np.array([math.fsum(run) / len(run) / amplitude for run in runs])
        for packets in received
        for endpoint, runs in zip(
            packets.endpoints,
            packets.samples.reshape(len(packets.endpoints), components, -1).tolist(),
            strict=True,
        )
    }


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
