"""The linear algebra behind a plant's model."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from wncs.emulator.scenario.values.matrices import Matrix
from wncs.protocol.rounding import one_blas_thread

_ROUNDING = 1e-13
_NEGLIGIBLE = 1e-9
_STEP = 2.0**-20  # a power of two, so that the differences of a linear function are exact


def sample(a: Matrix, b: Matrix, intensity: Matrix, step_s: float) -> tuple[Matrix, Matrix, Matrix]:
    """Zero-order hold: the discrete a, b and covariance of dx/dt = a·x + b·u + w.

    Van Loan's block exponential holds exp(−a·t), which overflows for a fast stable mode. So it is
    taken over a short step, which is then doubled.
    """
    from scipy.linalg import expm

    n, m = b.shape
    doublings = max(0, math.frexp(float(np.abs(np.linalg.eigvals(a)).max()) * step_s)[1])
    short_s = step_s / 2.0**doublings
    b_size, w_size = np.abs(b).max() or 1.0, np.abs(intensity).max() or 1.0
    with np.errstate(all="ignore"), one_blas_thread():
        held = expm(np.block([[a, b / b_size], [np.zeros((m, n + m))]]) * short_s)
        blocks = expm(np.block([[-a, intensity / w_size], [np.zeros((n, n)), a.T]]) * short_s)
        a, b = held[:n, :n], held[:n, n:] * b_size
        covariance = a @ blocks[:n, n:] * w_size
        for _ in range(doublings):
            a, b, covariance = a @ a, b + a @ b, covariance + a @ covariance @ a.T
        return a, b, (covariance + covariance.T) / 2


def jacobian(function: Callable[[Matrix], Matrix], point: Matrix) -> Matrix:
    """Central differences, with steps that grow with the point's entries."""
    steps = _STEP * np.exp2(np.ceil(np.log2(np.maximum(1.0, np.abs(point)))))
    slopes = [function(point + d) - function(point - d) for d in np.diag(steps)]
    return np.column_stack(slopes) / (2 * steps)


def less_identity(a: Matrix) -> Matrix:
    """a − I, with rounding errors on the diagonal zeroed, lest scaling make them a slow mode."""
    change = a - np.eye(len(a))
    np.fill_diagonal(change, np.where(np.abs(np.diag(change)) < 1e-15, 0.0, np.diag(change)))
    return change


def least_norm_inverse(matrix: Matrix) -> tuple[Matrix, Matrix]:
    """The matrix that gives the least-norm solution of solvable equations, and their scales.

    The rank is judged with rows and columns scaled to 1, so that it does not depend on units.
    """

    def sizes(entries: Matrix, axis: int) -> Matrix:
        largest = np.abs(entries).max(axis=axis)
        return np.where(largest > 1e-100, largest, 1.0)

    rows = sizes(matrix, 1)
    columns = sizes(matrix / rows[:, None], 0)
    left, values, right = np.linalg.svd(matrix / rows[:, None] / columns)
    rank = int((values > _NEGLIGIBLE * values[0]).sum())
    inverse = (right[:rank].T / values[:rank]) @ left[:, :rank].T / columns[:, None] / rows
    free = np.linalg.qr(right[rank:].T / columns[:, None]).Q
    return inverse - free @ (free.T @ inverse), rows


def unreachable_mode(a: Matrix, b: Matrix, continuous: bool) -> complex | None:
    """An eigenvalue of `a` that does not decay and that no column of `b` can move, if any.

    These are the eigenvalues that fail the Popov-Belevitch-Hautus test. They are found from the
    part of `a` outside the reachable subspace, since a rank test at each eigenvalue is unreliable
    when they cluster, as all do around 1 at a sample time of microseconds.
    """
    if _unreachable_mode(a, b, continuous) is None:
        return None
    from scipy.linalg import matrix_balance

    # States in very different units can make a real coupling look like rounding.
    with np.errstate(invalid="ignore"):  # SciPy casts the scales to integers, and drops them
        _, (scale, _) = matrix_balance(a - np.diag(np.diag(a)), permute=False, separate=True)
    scale = np.clip(scale, 2.0**-100, 2.0**100)
    return _unreachable_mode(a * scale / scale[:, None], b / scale[:, None], continuous)


def _unreachable_mode(a: Matrix, b: Matrix, continuous: bool) -> complex | None:
    n = len(a)
    centre = 0.0 if continuous else float(np.trace(a)) / n
    shifted = a - centre * np.eye(n)  # the same subspaces, without the identity that swamps them
    floor = _NEGLIGIBLE * float(np.abs(shifted).max()) + _ROUNDING * abs(centre)
    basis = np.zeros((n, 0))
    waiting = [(column / np.abs(column).max(), _NEGLIGIBLE) for column in b.T if column.any()]
    while waiting and basis.shape[1] < n:
        vector, threshold = waiting.pop(0)
        for _ in range(2):  # once is not enough to stay orthogonal
            vector = vector - basis @ (basis.T @ vector)
        if (length := np.linalg.norm(vector)) > threshold:
            basis = np.column_stack([basis, vector / length])
            waiting.append((shifted @ basis[:, -1], floor))
    if basis.shape[1] == n:
        return None
    rest = np.linalg.qr(basis, mode="complete").Q[:, basis.shape[1] :]
    modes = np.linalg.eigvals(rest.T @ shifted @ rest) + centre
    growth = modes.real if continuous else np.abs(modes) - 1.0
    slack = _ROUNDING * (float(np.abs(a).max()) if continuous else 1.0)
    return complex(modes[growth.argmax()]) if growth.max() >= -slack else None
