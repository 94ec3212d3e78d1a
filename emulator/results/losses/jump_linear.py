"""The moments of a Markov jump-linear system, ξ ← F·(ξ, η), where η is white and of variance 1.

A moment of order k is the vector of the means of ξ's monomials of degree k, for each state of the
chain. It moves linearly, so it stays finite just if that map's spectral radius is below 1.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from wncs.controller.design.linear.lyapunov import spectral_radius
from wncs.protocol.streams import Floats

_MOST_MOMENTS = 500  # their eigenvalues take a fifth of a second


class Chain(NamedTuple):
    transitions: Floats  # [from, to]
    shares: Floats  # in the long run


class Jump(NamedTuple):
    """One way in which a sample may go. Its cost is (ξ, η)ᵀ·weight·(ξ, η)."""

    chances: Floats  # in each state of the chain
    step: Floats
    weight: Floats


def growth(chain: Chain, jumps: Sequence[Jump], order: int) -> float | None:
    """The factor a sample on the moments of this order. None if they are too many or too large."""
    if len(chain.shares) * math.comb(len(jumps[0].step) + order - 1, order) > _MOST_MOMENTS:
        return None
    moves = _moment_map(chain, jumps, order)
    return spectral_radius(moves) if np.isfinite(moves).all() else None


def steady_cost(chain: Chain, jumps: Sequence[Jump]) -> float:
    """The mean cost of a system whose second moments are finite."""
    size = len(jumps[0].step)
    pairs = np.triu_indices(size)
    added, weights = np.zeros((2, len(chain.shares), len(pairs[0])))
    of_noise = 0.0
    for chances, step, weight in jumps:
        noise, of_state = step[:, size:], weight[:size, :size]
        added += np.outer(chances * chain.shares, (noise @ noise.T)[pairs])
        weights += np.outer(chances, (2.0 * of_state - np.diag(of_state.diagonal()))[pairs])
        of_noise += chances @ chain.shares * weight[size:, size:].trace()
    moves = _moment_map(chain, jumps, 2)
    moments = np.linalg.solve(np.eye(len(moves)) - moves, (chain.transitions.T @ added).ravel())
    return float(weights.ravel() @ moments + of_noise)


def _moment_map(chain: Chain, jumps: Sequence[Jump], order: int) -> Floats:
    means = sum(
        chances[:, None, None] * _on_monomials(step[:, : len(step)], order)
        for chances, step, _ in jumps
    )
    blocks = np.einsum("ij,iab->jaib", chain.transitions, means)
    return np.asarray(blocks.reshape(math.isqrt(blocks.size), -1))


def _on_monomials(step: Floats, degree: int) -> Floats:
    """The matrix that takes the monomials of ξ to those of step·ξ."""
    if degree == 1:
        return step
    lower = _on_monomials(step, degree - 1)
    heads, lasts, products = _factors(len(step), degree)
    matrix, of_heads = np.zeros((len(heads), len(heads))), lower[heads]
    for column, places in zip(step[lasts].T, products, strict=True):
        matrix[:, places] += of_heads * column[:, None]
    return matrix


@functools.cache
def _factors(size: int, degree: int) -> tuple[list[int], list[int], list[list[int]]]:
    """Each monomial as a lower one times an entry, and the place of each entry times each lower."""
    lower, own = (
        {term: place for place, term in enumerate(combinations_with_replacement(range(size), k))}
        for k in (degree - 1, degree)
    )
    products = [[own[tuple(sorted((*term, i)))] for term in lower] for i in range(size)]
    return [lower[term[:-1]] for term in own], [term[-1] for term in own], products
