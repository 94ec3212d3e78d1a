"""The optimal feedback u = −L·x + noise of a one-input plant, at a given SNR.

The noise has variance L·Σ·Lᵀ/snr, which leads to a modified Riccati equation. It is solved by
Newton's method: each step finds the exact cost of one L, and stays stable if it starts so.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from wncs.protocol.rounding import one_blas_thread
from wncs.protocol.streams import Floats

_MOST_STEPS = 120


class Solution(NamedTuple):
    """The best feedback at one SNR (a power ratio). `feedback` is [state]."""

    snr: float
    feedback: Floats  # L
    edge_snr: float  # the SNR below which this L is unstable
    signal_variance: float  # L·Σ·Lᵀ
    level: float  # 1/sqrt(−dJ/dsnr)


class System(NamedTuple):
    """A linear plant and its cost. `b` is [state], and the matrices are [state, state]."""

    a: Floats
    b: Floats
    q: Floats
    r: float
    covariance: Floats

    def lyapunov_operator(self, feedback: Floats) -> Floats:
        """I − Acl⊗Acl, built from Acl − I so that fast sampling loses no digits."""
        size = len(self.b)
        identity = np.eye(size)
        change = (self.a - identity) - self.b[:, None] * feedback
        product = change[:, None, :, None] * (change + identity)[None, :, None, :]
        product += identity[:, None, :, None] * change[None, :, None, :]
        return np.asarray(-product.reshape(size * size, size * size))

    def is_stable(self, feedback: Floats) -> bool:
        """Whether u = −feedback·x puts every pole inside the unit circle."""
        closed = self.a - self.b[:, None] * feedback
        # Rounding can put an eigenvalue that is on the unit circle just inside it.
        return bool(np.isfinite(closed).all() and max(abs(np.linalg.eigvals(closed))) < 1 - 1e-12)

    def snr_bound(self) -> float:
        """Π|λ|² − 1 over the unstable eigenvalues: no scheme is stable at or below this SNR."""
        growth = np.maximum(np.abs(np.linalg.eigvals(self.a)), 1.0)
        return float(np.prod(growth * growth)) - 1.0

    def stabilising_feedback(self) -> Floats | None:
        """Some stabilising L, or None if there is none."""
        size, reach = len(self.b), float(np.linalg.norm(self.b))
        if self.is_stable(np.zeros(size)):
            return np.zeros(size)
        if reach == 0.0:
            return None
        from scipy.linalg import solve_discrete_are

        b = self.b / reach
        for weight in (1.0, 1e4, 1e8, 1e-4):
            try:
                with one_blas_thread():
                    p = solve_discrete_are(self.a, b[:, None], np.eye(size), np.array([[weight]]))
            except (np.linalg.LinAlgError, ValueError):
                continue
            feedback: Floats = b @ p @ self.a / (weight + b @ p @ b) / reach
            if self.is_stable(feedback):
                return feedback
        return None

    @one_blas_thread()
    def solve(self, snr: float, feedback: Floats) -> Solution | None:
        """The optimum, from an L that is stable at this SNR. None if rounding defeats it."""
        b, size = self.b, len(self.b)
        sources = np.empty((size * size, 2))
        sources[:, 0] = self.q.ravel()
        previous = np.full(size, math.inf)
        for _ in range(_MOST_STEPS):
            sources[:, 1] = (feedback[:, None] * feedback).ravel()
            try:
                sums = np.linalg.solve(self.lyapunov_operator(feedback).T, sources)
            except np.linalg.LinAlgError:
                return None
            of_state, of_signal = sums.T.reshape(2, size, size)
            edge_snr = float(b @ of_signal @ b)
            if not 0.0 <= edge_snr < snr:
                return None
            # R + BᵀPB, where P counts the state, the action and the noise that the action brings.
            weight = (self.r * (1.0 + edge_snr) + float(b @ of_state @ b)) * snr / (snr - edge_snr)
            p = of_state + (self.r + weight / snr) * of_signal
            diagonal = p.diagonal()
            if not (weight > 0.0 and diagonal.min() > 0.0):
                return None
            if (previous - diagonal <= 1e-7 * diagonal).all():
                signal = float((of_signal * self.covariance).sum()) * snr / (snr - edge_snr)
                if not signal > 0.0:
                    return None
                return Solution(snr, feedback, edge_snr, signal, snr / math.sqrt(weight * signal))
            previous = diagonal
            feedback = b @ p @ self.a * (snr / (1.0 + snr) / weight)
        return None

    def tabulate(self) -> list[Solution]:
        """Optima from the edge of stability up. Empty if no feedback can stabilise or help."""
        feedback = self.stabilising_feedback()
        if feedback is None:
            return []
        bound = self.snr_bound()
        snr = 1e8 * (1.0 + bound)
        table: list[Solution] = []
        while len(table) < 2000 and (solution := self.solve(snr, feedback)):
            table.append(solution)
            feedback, edge = solution.feedback, solution.edge_snr
            if snr < 1e-10 or snr - bound < 1e-6 * bound:
                break
            snr = max(bound + (snr - bound) / 1.5, edge + (snr - edge) / 4.0)
        return table[::-1]
