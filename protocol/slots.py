"""What crosses each hop in one payload slot, and the rules for per-symbol functions.

A role's per-symbol function takes a *lane*, the state of one plant's link, and *tapes*, arrays
that cover a block of slots. The same function runs three ways: on Python floats, compiled by
numba, and on NumPy arrays when one lane stands for a whole group. So it may branch only on lane
flags, and must choose between values with `where`. Input tapes are indexed [lane, slot] and
recorded ones [slot, lane].
"""

from __future__ import annotations

from typing import Any

import numpy as np

# Floats for each plant in the frames of the three radio-side hops.
SENT_WIDTH = 4  # sent, v, v_quadrature, command
RECEIVED_WIDTH = 5  # stamp, r, r_quadrature, command, echo
ACTION_WIDTH = 2  # u, status

EMPTY = -1.0
"""The stamp of a slot that holds no symbol. Otherwise a stamp is the tick of sending."""

# Where an action came from.
APPLIED = 0.0
SELF_CONTROL = 1.0
AWAITING_WORD = 2.0
WORD_ERROR = 3.0
OVERRIDDEN = 4.0  # by a stuck or silent actuator
TRIPPED = 5.0
OFFLINE = 6.0
LATE_DISCARDED = 8.0  # added to any of the above

STATUS_NAMES = (
    "applied",
    "self-control",
    "awaiting-word",
    "word-error",
    "overridden",
    "tripped",
    "offline",
)

# What the channel did with a slot; these add up.
WAS_SENT = 1.0
CAME_ON_TIME = 2.0
CAME_LATE = 4.0


def where(condition: Any, if_true: Any, if_false: Any) -> Any:
    """The result may be `if_true` itself, so write the usual case there, and do not keep it."""
    if condition is True:
        return if_true
    if condition is False:
        return if_false
    if 0 not in condition.tobytes():  # the usual case, and ten times as quick as np.where
        return if_true
    return np.where(condition, if_true, if_false)


def call_plugin(plugin: Any, store: Any, at: int, states: int) -> bool:
    """Run a user's function on store[at:], and say whether it succeeded.

    Its two arguments take `states` floats each, and its result the next `states`.
    """
    return bool(plugin(store, at, states))


def scrambler(round_index: int, word: int, bits: int) -> int:
    """What both ends XOR onto a coded message, so that all are equally likely at any state."""
    return (word + 7 * round_index) * 1237 & ((1 << bits) - 1)


KERNELS = (scrambler,)
