"""The plant's work in one slot: dynamics, cost and trips. See `wncs.protocol.slots`."""

from __future__ import annotations

from typing import Any, NamedTuple

from wncs.protocol.slots import APPLIED, LATE_DISCARDED, OVERRIDDEN, TRIPPED, call_plugin, where

_LARGEST_ACTION = 1e150  # beyond it, or not a number, an action is ignored


class PlantLane:
    row: int
    live_at: int  # these two are places in the sensor frame, which holds the state
    x_at: int
    column: int  # of the first state, in the tapes
    a: float
    trip_limit: float
    cost: float
    steps: float
    applied: float  # slots whose action came from a received symbol
    last_u: float
    # Flags, which a group that shares a lane must agree on.
    faulted: bool
    general: bool  # anything but the paper's scalar plant
    # For a general plant: the store holds x, u, the next x, then B, A and Q.
    states: int
    store_at: int
    r: float
    has_plugin: bool
    plugin: int
    failed: bool


class PlantTapes(NamedTuple):
    w: Any
    overridden: Any  # where true, the plant gets `forced`, or the last action if that is NaN
    forced: Any
    store: Any
    x: Any
    u: Any
    status: Any


def advance(p: Any, tapes: Any, t: int, state: Any, u: Any, status: Any) -> None:
    """x(t+1) = A·x + u + w. A plant that would leave its limit stops where it is."""
    live = where(state[p.live_at] > 0.0, True, False)  # just True for a group with no trip
    if p.faulted:
        overridden, forced = tapes.overridden[p.row, t], tapes.forced[p.row, t]
        u = where(overridden, where(forced == forced, forced, p.last_u), u)
        status = where(overridden, OVERRIDDEN, status)
    u = where(live, where(abs(u) < _LARGEST_ACTION, u, 0.0), 0.0)
    # A copy with no negative zero, whatever language the actuator is in.
    tapes.u[t, p.row] = p.last_u = u + 0.0
    p.steps += where(live, 1.0, 0.0)
    status = where(live, status, TRIPPED)
    tapes.status[t, p.row] = status
    p.applied += where(status == APPLIED, 1.0, status == LATE_DISCARDED)
    if p.general:
        state[p.live_at] = advance_general(p, tapes, t, state, u, live)
        return
    x = state[p.x_at]
    tapes.x[t, p.column] = x
    p.cost += where(live, x * x, 0.0)
    following = p.a * x + tapes.w[p.column, t] + u
    live = where(live, abs(following) <= p.trip_limit, False)
    state[p.x_at] = where(live, following, x)
    state[p.live_at] = where(live, 1.0, 0.0)


def advance_general(p: Any, tapes: Any, t: int, state: Any, u: float, live: bool) -> bool:
    """x(t+1) = A·x + B·u + w, or a user's dynamics, at the cost xᵀQx + R·u²."""
    store, n, at = tapes.store, p.states, p.store_at
    for i in range(n):
        tapes.x[t, p.column + i] = state[p.x_at + i]
    if not live:
        return False
    next_at, b_at, a_at, q_at = at + 2 * n, at + 3 * n, at + 4 * n, at + (4 + n) * n
    for i in range(n):
        store[at + i] = state[p.x_at + i]
    store[at + n] = u
    p.cost += p.r * u * u
    for i in range(n):
        following, weighted = store[b_at + i] * u, 0.0
        for j in range(n):
            following += store[a_at + i * n + j] * store[at + j]
            weighted += store[q_at + i * n + j] * store[at + j]
        store[next_at + i] = following
        p.cost += store[at + i] * weighted
    if p.has_plugin and not call_plugin(p.plugin, store, at, n):
        p.failed = True
        return False
    for i in range(n):
        store[next_at + i] += tapes.w[p.column + i, t]
        if not abs(store[next_at + i]) <= p.trip_limit:
            return False
    for i in range(n):
        state[p.x_at + i] = store[next_at + i]
    return True


KERNELS = (advance, advance_general)
