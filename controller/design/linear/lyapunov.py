"""Sums over a linear system's samples, by doubling, and the gains that follow from them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wncs.protocol.streams import Floats

_MOST_DOUBLINGS = 46  # rounding can put a pole on the unit circle just inside it; this is too few
_MOST_NEWTON_STEPS = 40


def spectral_radius(step: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(step)).max())


def decaying_powers(step: Floats) -> list[Floats] | None:
    """F, F², F⁴ and so on until they vanish, or None if F is not stable."""
    powers: list[Floats] = []
    for _ in range(_MOST_DOUBLINGS):
        size = (flat := step.ravel()).dot(flat)
        if size < 1e-22:
            return powers
        if not size < 1e150:
            break
        powers.append(step)
        step = step.dot(step)  # for such small matrices, twice as fast as @
    return None


def steady_covariance(powers: Sequence[Floats], source: Floats) -> Floats:
    """X = F·X·Fᵀ + source, for one source or a stack of them."""
    for power in powers:
        source = source + power @ source @ power.T
    return source


def cost_to_go(powers: Sequence[Floats], weight: Floats) -> Floats:
    """P = Fᵀ·P·F + weight."""
    for power in powers:
        weight = weight + power.T.dot(weight).dot(power)
    return weight


def mean_covariance(step: Floats, source: Floats, samples: int) -> Floats:
    """The mean of X over its first samples, where X ← F·X·Fᵀ + source. F need not be stable."""
    power, last, total, count = step, source, source, 1
    for bit in f"{samples:b}"[1:]:
        total = total + count * last + power @ total @ power.T
        last = last + power @ last @ power.T
        power, count = power @ power, 2 * count
        if bit == "1":
            last = source + step @ last @ step.T
            power, total, count = power @ step, total + last, count + 1
    return total / samples


def mean_moment(step: Floats, start: Floats, spans: Sequence[tuple[int, Floats]]) -> Floats:
    """The mean of ξ·ξᵀ, where ξ ← F·ξ. Each span is its length, and what ξ then ends with."""
    lengths = [length for length, _ in spans]
    powers = [step]
    for _ in range(max(lengths).bit_length() - 1):
        powers.append(powers[-1] @ powers[-1])
    # A span is cut into pieces of 2^i samples, and all pieces of one length are summed at once.
    pieces = np.zeros((len(powers), *step.shape))
    state = start
    for length, held in spans:
        state = np.concatenate([state[: len(start)], held])
        for i in range(length.bit_length()):
            if length >> i & 1:
                pieces[i] += np.outer(state, state)
                state = powers[i] @ state
    total: Floats = pieces[-1]
    for power, piece in zip(powers[-2::-1], pieces[-2::-1], strict=True):
        total = piece + total + power @ total @ power.T
    return total / sum(lengths)


def solve_definite(matrix: Floats, right: Floats) -> Floats:
    """matrix⁻¹·right for a covariance or a weight, which may be singular."""
    return np.asarray(np.linalg.solve(matrix + np.diag(1e-14 * matrix.diagonal() + 1e-200), right))


def best_gain(a: Floats, b: Floats, q: Floats, r: Floats, gain: Floats) -> tuple[Floats, Floats]:
    """The LQR's gain and cost matrix, by Newton's method from a gain that stabilises.

    Every step stabilises too, and r may be singular.
    """
    stable, p = gain, q
    for step in range(_MOST_NEWTON_STEPS):
        powers = decaying_powers(a - b @ gain)
        if powers is None:
            return stable, p
        stable, previous, p = gain, p, cost_to_go(powers, q + gain.T @ r @ gain)
        gain = solve_definite(r + b.T @ p @ b, b.T @ p @ a)
        if step and (previous.diagonal() <= (1.0 + 1e-5) * p.diagonal()).all():
            break
    return gain, p


def stabilising_gain(a: Floats, b: Floats) -> Floats | None:
    """Some L for which A − B·L is stable, or None if there is none."""
    if decaying_powers(a) is not None:
        return np.zeros(b.T.shape)
    reach = np.linalg.norm(b, axis=0)
    reach[reach == 0.0] = 1.0
    unit, identity = b / reach, np.eye(len(a))
    for weight in (1.0, 1e4, 1e8, 1e-4, 1e12):
        # The doubling algorithm for the Riccati equation with Q = I and R = weight·I.
        power, spread, p = a, unit @ unit.T / weight, identity
        try:
            for _ in range(_MOST_DOUBLINGS):
                inverse = np.linalg.inv(identity + spread @ p)
                p = p + power.T @ p @ inverse @ power
                spread = spread + power @ inverse @ spread @ power.T
                power = power @ inverse @ power
                if not 1e-12 < np.vdot(power, power) < 1e150:
                    break
            gain = np.linalg.solve(weight * np.eye(len(reach)) + unit.T @ p @ unit, unit.T @ p @ a)
        except np.linalg.LinAlgError:
            continue
        if decaying_powers(a - unit @ gain) is not None:
            return np.asarray(gain / reach[:, None])
    return None
