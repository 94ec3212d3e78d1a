"""What each kind of plug-in is given, and what it returns."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wncs.controller.design.plans.selection import Candidate

__all__ = ["Candidate", "Control", "ControlLaw", "Dynamics", "Scheduler", "SelectionPolicy"]


class Dynamics(Protocol):
    """A plant's `dynamics`: the state one symbol later, before the disturbance is added.

    `x` has the shape [states], even for one state, and `u` is the action: a float, or an
    array if there are several inputs. Both are in the plant's own units. The result has one entry
    for each state, as a tuple, list, array or float.

    >>> import math
    >>> from wncs.emulator import design
    >>> def saturating(x, u):
    ...     return 1.2 * x[0] + math.tanh(u)
    >>> design({"plants": [{"dynamics": saturating}]}).plants[0].mode
    'remote'
    """

    def __call__(self, x: NDArray[np.float64], u: Any, /) -> ArrayLike: ...


class ControlLaw(Protocol):
    """A plant's `law`: the amplitude v to send, in place of k·x.

    `x` is the sensed state and `k` holds the gains that the design chose for this round. Both
    have the shape [states]. The result is one finite number, whose square is a power in watts.

    >>> from wncs.emulator import Scenario
    >>> def clipped(x, k):
    ...     return max(-0.5, min(0.5, k[0] * x[0]))
    >>> Scenario(plants=[{"law": clipped}]).plants[0].law.name
    'clipped'
    """

    def __call__(self, x: NDArray[np.float64], k: NDArray[np.float64], /) -> ArrayLike: ...


class Control(Protocol):
    """A plant's `control`: the input u that the plant should get, with a number for each input.

    `y` is what is sensed, and `reference` is what it should be. Both are arrays, even for one
    value. `memory` is the plant's own array of `memory_size` numbers, which the function may
    change. It is zeroed whenever the plant is reset.

    >>> from wncs.emulator import Scenario
    >>> def integrating(y, reference, memory):
    ...     memory[0] += reference[0] - y[0]
    ...     return -1.5 * y[0] + 0.2 * memory[0]
    >>> Scenario(plants=[{"control": integrating, "reference": 1}]).plants[0].memory_size
    16
    """

    def __call__(
        self, y: NDArray[np.float64], reference: NDArray[np.float64], memory: NDArray[np.float64], /
    ) -> ArrayLike: ...


class Scheduler(Protocol):
    """The controller's `scheduler`: one plant's priority in one symbol. The highest get the slots.

    `x` is the plant's sensed state, with the shape [1]. `waited` counts the symbols since its last
    slot, `snr` is the ratio that a slot gives it, and `plant` is its place in the scenario, from 0.

    >>> from wncs.emulator import Scenario
    >>> def longest_wait(x, waited, snr, plant):
    ...     return waited
    >>> shared = {"slots": 1, "scheduler": longest_wait}
    >>> Scenario(controller=shared, plants=[{"a": 1.2, "count": 4}]).controller.scheduler.name
    'longest_wait'
    """

    def __call__(
        self, x: NDArray[np.float64], waited: int, snr: float, plant: int, /
    ) -> ArrayLike: ...


class SelectionPolicy(Protocol):
    """The controller's `selection`: the names of the plants to control, the most urgent first.

    It is called once a round with a `Candidate` for each plant that could be controlled, and the
    power budget in watts. Plants are taken in the returned order until one does not fit.

    >>> from wncs.emulator import design
    >>> def best_channel_only(candidates, budget_w):
    ...     return [max(candidates, key=lambda plant: plant.power_gain).name]
    >>> plants = [{"power_gain": "-40 dB"}, {"power_gain": "-30 dB"}]
    >>> chosen = design({"controller": {"selection": best_channel_only}, "plants": plants})
    >>> [plant.mode for plant in chosen.plants]
    ['self-control', 'remote']
    """

    def __call__(self, candidates: list[Candidate], budget_w: float, /) -> Iterable[str]: ...
