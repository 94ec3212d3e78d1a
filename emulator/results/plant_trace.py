"""One plant's part of a run's trace."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class _Signals(NamedTuple):
    x: NDArray[np.float64]
    v: NDArray[np.float64]
    r: NDArray[np.float64]
    u: NDArray[np.float64]
    status: NDArray[np.uint8]
    arrival: NDArray[np.uint8]
    v_quadrature: NDArray[np.float64] | None
    r_quadrature: NDArray[np.float64] | None
    mode: NDArray[np.str_]


class PlantTrace(_Signals):
    """One plant's signals, as read-only arrays. `RunResult.trace` returns it.

    Each array has the shape [round, symbol] unless stated otherwise. With several inputs, v, r and
    u have the shape [round, symbol, input].

    Attributes:
        x: the state before that symbol's action, in the plant's own units. For a plant with
            several states, the shape is [round, symbol, state].
        v: the amplitude that the controller sent, so that v² is in watts.
        r: the amplitude that the actuator received, in the unit of v.
        u: the action that was applied, in the plant's own units.
        status: where the action came from: 0 applied, 1 self-control, 2 awaiting a coded word,
            3 word error, 4 overridden by a fault, 5 tripped, 6 offline, 7 between the plant's own
            samples. 8 is added if a late symbol was discarded in that slot.
        arrival: the sum of 1 (a symbol was sent), 2 (one came on time), 4 (one came late)
            and 8 (its grant came). On a shared medium, a symbol is sent where the plant has a slot.
        v_quadrature: the imaginary part of v in the coded and adaptive designs, and else None.
        r_quadrature: the same for r.
        mode: "remote", "self-control" or "offline", with the shape [round].
        y: the outputs with their measurement noise, or None for a plant with no outputs. With
            several, the shape is [round, symbol, output].

    >>> from wncs.emulator import run
    >>> cart = {"name": "cart", "a": [[1, 0.1], [0, 1]], "b": [0, 0.1]}
    >>> result = run({"run": {"rounds": 3, "symbols": 50}, "plants": [cart]}, engine="local")
    >>> trace = result.trace("cart")
    >>> trace.x.shape, trace.u.shape, trace.mode.shape
    ((3, 50, 2), (3, 50), (3,))
    """

    # Not one of the tuple's items, since programs unpack those.
    y: NDArray[np.float64] | None = None
