"""Keyed random streams, in which any sample can be drawn without those before it.

A stream is SplitMix64 started at a key, and the key hashes the seed, a plant's name, a purpose
and the round. NumPy's generators are not used because they may change between releases, and
because these functions need only integer operations, + − × ÷ and sqrt. Those round alike on
every processor, on arrays and in compiled code, so the bits are the same everywhere.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wncs.protocol.kernels.records import Floats as Floats
from wncs.protocol.kernels.records import kernel

Keys = NDArray[np.uint64]
GaussianFill = Callable[[Keys, int, Floats, Floats], None]

_U = np.uint64
_STEP = _U(0x9E3779B97F4A7C15)
_SUBKEY_STEP = 0xD1B54A32D192ED03
_MANTISSA = _U((1 << 52) - 1)
_BITS_OF_ONE = _U(0x3FF0000000000000)
_BITS_OF_ROOT_HALF = _U(0x3FE6A09E667F3BCD)
_LN2 = 0.6931471805599453
_ATANH_SERIES = tuple(1.0 / n for n in range(1, 16, 2))
_SINE_SERIES = tuple((-1.0) ** (n // 2) / math.factorial(n) for n in range(1, 16, 2))
_PAIRS_IN_CACHE = 8192


def stream_keys(seed: int, names: Iterable[str], purpose: str) -> Keys:
    """One key for each plant name."""
    texts = (f"{seed}\0{name}\0{purpose}".encode() for name in names)
    hashed = b"".join(hashlib.blake2b(text, digest_size=8).digest() for text in texts)
    return np.frombuffer(hashed, "<u8").astype(np.uint64)


def subkeys(keys: Keys, index: int) -> Keys:
    """The keys of one round, or of one attempt within a round."""
    # `index` is multiplied as a Python integer: NumPy warns when a scalar wraps around.
    return np.asarray(scramble(keys + _U((index + 1) * _SUBKEY_STEP % 2**64)))


class RoundKeys:
    """`subkeys` for each round, worked out many rounds at a time, as that costs hardly more."""

    def __init__(self, keys: Keys) -> None:
        self._keys, self._rounds = keys, range(0)
        self._table = keys[None, :]

    def __getitem__(self, index: int) -> Keys:
        if index not in self._rounds:
            self._rounds = range(index, index + max(1, 256 // len(self._keys)))
            steps = (_indices(index, len(self._rounds)) + _U(1)) * _U(_SUBKEY_STEP)
            self._table = scramble(self._keys + steps[:, None])
        keys: Keys = self._table[index - self._rounds.start]
        return keys


@kernel
def scramble(bits: Any) -> Any:
    """SplitMix64's mixing function, for a uint64 or an array of them."""
    bits = (bits ^ (bits >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> _U(27))) * _U(0x94D049BB133111EB)
    return bits ^ (bits >> _U(31))


@kernel
def random_bits(key: Any, index: Any) -> Any:
    """The 64 bits at `index` of the stream `key`. Both are uint64, or arrays of them."""
    return scramble(key + (index + _U(1)) * _STEP)


@kernel
def natural_log(value: Any) -> Any:
    """ln(value) to 1e-13: split off the power of two, and sum the series of atanh."""
    shifted = np.float64(value).view(np.uint64) + (_BITS_OF_ONE - _BITS_OF_ROOT_HALF)
    exponent = np.float64(np.int64(shifted >> _U(52))) - 1023.0
    near_one = _U((shifted & _MANTISSA) + _BITS_OF_ROOT_HALF).view(np.float64)
    ratio = (near_one - 1.0) / (near_one + 1.0)
    return exponent * _LN2 + 2.0 * odd_series(_ATANH_SERIES, ratio)


@kernel
def sine(angle: Any) -> Any:
    """sin(angle) to 1e-11, within ±π/2."""
    return odd_series(_SINE_SERIES, angle)


@kernel
def odd_series(c: tuple[float, ...], x: Any) -> Any:
    """c[0]·x + c[1]·x³ + … + c[7]·x¹⁵, in Estrin's order so that few steps wait on each other."""
    x2 = x * x
    x4 = x2 * x2
    low = c[0] + c[1] * x2 + (c[2] + c[3] * x2) * x4
    high = c[4] + c[5] * x2 + (c[6] + c[7] * x2) * x4
    return x * (low + high * (x4 * x4))


@kernel
def normal_pair(bits: Any) -> tuple[Any, Any]:
    """Box-Muller, with 40 bits for the radius (so the tails end at 7.5σ) and 24 for the angle."""
    uniform = (np.float64(np.int64(bits >> _U(24))) + 0.5) * 2.0**-40
    radius = np.sqrt(-2.0 * natural_log(uniform))
    angle = (np.float64(np.int64(bits & _U(0xFFFFFF))) - 8388607.5) * (math.pi * 2.0**-23)
    cosine = sine(math.pi / 2 - np.abs(angle))
    folded = np.copysign(math.pi / 2 - np.abs(math.pi / 2 - np.abs(angle)), angle)
    return radius * cosine, radius * sine(folded)


def _indices(start: int, count: int) -> Keys:
    return np.arange(start, start + count, dtype=np.int64).view(np.uint64)


def fill_gaussian(keys: Keys, start: int, deviations: Floats, out: Floats) -> None:
    """Set out[i, j] to sample start + j of stream i, times deviations[i].

    Samples 2n and 2n + 1 are the pair that the stream's nth bits give.
    """
    for first in range(0, out.shape[1], 2 * _PAIRS_IN_CACHE):
        count, skipped = min(2 * _PAIRS_IN_CACHE, out.shape[1] - first), (start + first) % 2
        # At least two, as older NumPy turns np.float64(an array of one) into a scalar.
        indices = _indices((start + first) // 2, max(2, (skipped + count + 1) // 2))
        step = max(1, _PAIRS_IN_CACHE // len(indices))
        for row in range(0, len(keys), step):
            rows = slice(row, row + step)
            pairs = np.stack(normal_pair(random_bits(keys[rows, None], indices)), axis=2)
            normal = pairs.reshape(len(pairs), -1)[:, skipped : skipped + count]
            out[rows, first : first + count] = deviations[rows, None] * normal


def gaussians(keys: Keys, start: int, count: int, fill: GaussianFill = fill_gaussian) -> Floats:
    """Standard normal samples, a row for each key."""
    out = np.empty((len(keys), count))
    fill(keys, start, np.ones(len(keys)), out)
    return out


def uniforms(keys: Keys, start: int, count: int) -> Floats:
    """Samples uniform on [0, 1), a row for each key."""
    bits = random_bits(keys[:, None], _indices(start, count))
    return np.asarray((bits >> _U(11)) * 2.0**-53)
