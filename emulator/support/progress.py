"""How a long task reports its progress, without knowing how that is shown."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Protocol


class Advance(Protocol):
    """Called when `n` more steps are done."""

    def __call__(self, n: int = 1) -> None: ...


Progress = Callable[[str, int], AbstractContextManager[Advance]]
"""Called with a description and the number of steps. The task runs inside the returned context."""
