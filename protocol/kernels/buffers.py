"""Arrays that one block of slots uses and the next reuses, since new memory costs page faults."""

from __future__ import annotations

from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

_CACHE_LINE_BYTES = 64

Scalar = TypeVar("Scalar", bound=np.generic)


class Buffers(Generic[Scalar]):
    """Named arrays [row, column]. `get` does not clear what an earlier block left in one."""

    def __init__(self, dtype: type[Scalar]) -> None:
        self._dtype = np.dtype(dtype)
        self._memory: dict[str, NDArray[Scalar]] = {}
        self._views: dict[str, NDArray[Scalar]] = {}

    def get(self, name: str, rows: int, columns: int) -> NDArray[Scalar]:
        view = self._views.get(name)
        if view is None or view.shape != (rows, columns):
            size = rows * columns
            if len(self._memory.get(name, ())) < size:
                self._memory[name] = self._aligned(size)
            view = self._views[name] = self._memory[name][:size].reshape(rows, columns)
        return view

    def _aligned(self, size: int) -> NDArray[Scalar]:
        """Start on a cache line, so that no vector straddles two, and touch every page."""
        size_bytes = size * self._dtype.itemsize
        memory = np.full(size_bytes + _CACHE_LINE_BYTES, 0, np.uint8)
        start = -memory.ctypes.data % _CACHE_LINE_BYTES
        return memory[start : start + size_bytes].view(self._dtype)
