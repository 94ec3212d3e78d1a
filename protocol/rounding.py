"""Arithmetic that rounds alike in every process, and on every version of Python."""

from __future__ import annotations

import contextlib
import functools
import sys
import threading
from collections.abc import Iterable, Iterator
from typing import Any

_lock = threading.RLock()  # the limit is the whole process's, and runs may be on several threads


def ordered_sum(terms: Iterable[float]) -> float:
    """Add from left to right. From Python 3.12 on, the built-in `sum` rounds floats otherwise."""
    total: float = 0
    for term in terms:
        total += term
    return total


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS rounds otherwise on several threads. Import `scipy.linalg` first, if it is used."""
    with _lock:  # not threadpoolctl's own `limit`, which takes longer than a small plant's design
        counts = [(each, each.num_threads) for each in _libraries("scipy.linalg" in sys.modules)]
        threaded = [(library, count) for library, count in counts if count != 1]
        try:
            for library, _ in threaded:
                library.set_num_threads(1)
            yield
        finally:
            for library, count in threaded:
                library.set_num_threads(count)


@functools.cache
def _libraries(has_scipy: bool) -> Any:
    """Finding them takes milliseconds, so it is repeated only once SciPy has brought its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers
