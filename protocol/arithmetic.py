"""Arithmetic that rounds alike on every version of Python."""

from __future__ import annotations

from collections.abc import Iterable


def ordered_sum(terms: Iterable[float]) -> float:
    """Add from left to right. From Python 3.12 on, the built-in `sum` rounds floats otherwise."""
    total: float = 0
    for term in terms:
        total += term
    return total
