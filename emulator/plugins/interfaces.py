"""What each kind of plug-in is given, and what it returns."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wncs.controller.design.selection import Candidate

__all__ = ["Candidate", "ControlLaw", "Dynamics", "SelectionPolicy"]


class Dynamics(Protocol):
    """A plant's `dynamics`: the state one symbol later, before the disturbance is added.

    `x` has one entry for each state, and so has the result: a tuple, list, array or float.
    """

    def __call__(self, x: NDArray[np.float64], u: float, /) -> ArrayLike: ...


class ControlLaw(Protocol):
    """A plant's `law`: the one finite value v to send, in place of k·x.

    `x` is the sensed state and `k` the row of gains that the design chose for this round.
    """

    def __call__(self, x: NDArray[np.float64], k: NDArray[np.float64], /) -> ArrayLike: ...


class SelectionPolicy(Protocol):
    """The controller's `selection`: the names of the plants to control, the most urgent first.

    It is asked once a round. Plants are taken in that order until one does not fit the budget.
    """

    def __call__(self, candidates: list[Candidate], budget_w: float, /) -> Iterable[str]: ...
