"""Word error rates of the coded schemes under maximum-likelihood decoding.

Gaussian noise is a uniform direction times a chi-distributed length. A word is lost when that
length passes the edge of the word's Voronoi cell, so sampling only the directions and taking the
chi-square tail in closed form serves every SNR at once.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from functools import cache

import numpy as np

from wncs.protocol.radio.coding import SCHEMES, WORD_SYMBOLS, codebook
from wncs.protocol.streams import Floats, gaussians, stream_keys, uniforms

_DIRECTIONS = 32768
_MOST_WORDS = 512
_BINS = 400
_STEPS = 600
_DEVIATIONS = 30.0  # to the nearest edge at the curve's end, where the rate is below 1e-190


def _edge_nearness(mode: int) -> Floats:
    """1/distance to the cell's edge, for sampled words and directions. 0 if there is no edge."""
    book = codebook(mode)
    keys = stream_keys(0, ["directions", "words"], f"word errors {mode}")
    words = np.argsort(uniforms(keys[1:], 0, len(book))[0])[:_MOST_WORDS]
    directions = gaussians(keys[:1], 0, _DIRECTIONS * book.shape[1])
    directions = directions.reshape(len(words), -1, book.shape[1])
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    columns = np.ascontiguousarray(book.T)
    nearness = []
    for word, rays in zip(words, directions, strict=True):
        offsets = columns - columns[:, word, None]
        squares = np.einsum("ij,ij->j", offsets, offsets)
        squares[word] = 1.0
        offsets *= 2.0 / squares
        # In blocks small enough that BLAS keeps to one thread.
        nearness += [(rays[at : at + 16] @ offsets).max(axis=1) for at in range(0, len(rays), 16)]
    return np.concatenate(nearness)


@cache
def _curve(mode: int) -> tuple[float, list[float]]:
    """A step in √snr, and −ln(rate) at each multiple of it."""
    if mode not in SCHEMES:
        raise ValueError(f"mode {mode} is not a coded scheme, so it has no word error rate")
    nearness = _edge_nearness(mode)
    bounded = nearness[nearness > 0.0]
    counts, _ = np.histogram(bounded, _BINS)
    sums, _ = np.histogram(bounded, _BINS, weights=bounded)
    distances = counts[counts > 0] / sums[counts > 0]
    step = _DEVIATIONS / float(distances.min()) / _STEPS
    half_squares = 0.5 * np.square(np.outer(step * np.arange(_STEPS + 1), distances))
    series = sum(half_squares**n / math.factorial(n) for n in range(WORD_SYMBOLS[mode]))
    rates = (np.exp(-half_squares) * series * counts[counts > 0]).sum(axis=1) / len(nearness)
    return step, (-np.log(rates)).tolist()


def word_error_rate(mode: int, snr: float) -> float:
    """The chance of a wrong word at snr = g·P/σz², where a complex sample has noise 2σz²."""
    step, exponents = _curve(int(mode))
    position = math.sqrt(snr) / step
    if position >= _STEPS:
        return 0.0
    below = int(position)
    rise = exponents[below + 1] - exponents[below]
    return math.exp(-exponents[below] - (position - below) * rise)


def snr_for_error_rate(mode: int, rate: float) -> float:
    """The inverse of `word_error_rate`: 0 if guessing is good enough."""
    step, exponents = _curve(int(mode))
    target = -math.log(rate)
    above = bisect_left(exponents, target)
    if above == 0:
        return 0.0
    position = float(_STEPS)
    if above <= _STEPS:
        position = above - (exponents[above] - target) / (exponents[above] - exponents[above - 1])
    return position * step * position * step
