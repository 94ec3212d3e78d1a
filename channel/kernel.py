"""The channel's work in one payload slot. See `wncs.protocol.slots` for the rules."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from wncs.protocol.slots import CAME_LATE, CAME_ON_TIME, EMPTY, WAS_SENT, where


class ChannelLane:
    row: int
    h: float
    energy: float  # the sum of v² so far this round
    delivered: float  # symbols that arrived in their own slot
    # Flags, which a group that shares a lane must agree on.
    varying: bool
    quadrature: bool
    faulted: bool  # never true for a shared lane


class ChannelTapes(NamedTuple):
    h: Any
    z: Any  # noise, with jamming, corruption and injected symbols added
    z_quadrature: Any
    on_time: Any  # whether a symbol arrives in its own slot
    lag: Any  # the age of a late symbol that arrives in this slot, or 0
    injected: Any
    history: Any  # a ring of the symbols sent, NaN where there was none
    v: Any
    r: Any
    v_quadrature: Any
    r_quadrature: Any
    arrival: Any


def propagate(h: Any, v: Any, z: Any) -> Any:
    return h * v + z


def carry(
    c: Any, tapes: Any, t: int, tick: int, sent: Any, v: Any, v_quadrature: Any, command: Any
) -> tuple[Any, Any, Any, Any, Any]:
    """r = H·v + z, stamped with the tick at which v was sent."""
    i = c.row
    h = tapes.h[i, t] if c.varying else c.h
    tapes.v[t, i] = v
    c.energy += v * v
    if c.faulted:
        stamp, echo, v, arrival = sort_arrivals(tapes, i, t, tick, sent, v)
    else:
        stamp, echo = where(sent, float(tick), EMPTY), EMPTY
        arrival = where(sent, WAS_SENT + CAME_ON_TIME, 0.0)
    tapes.arrival[t, i] = arrival
    c.delivered += where(stamp == tick, 1.0, 0.0)
    r = propagate(h, v, tapes.z[i, t])
    tapes.r[t, i] = r
    r_quadrature = 0.0
    if c.quadrature:
        tapes.v_quadrature[t, i] = v_quadrature
        c.energy += v_quadrature * v_quadrature
        if c.faulted and not tapes.on_time[i, t]:
            v_quadrature, command = 0.0, 0.0
        r_quadrature = propagate(h, v_quadrature, tapes.z_quadrature[i, t])
        tapes.r_quadrature[t, i] = r_quadrature
    return stamp, r, r_quadrature, command, echo


def sort_arrivals(
    tapes: Any, i: int, t: int, tick: int, sent: bool, v: float
) -> tuple[float, float, float, float]:
    """A slot carries one value. If a late symbol meets a timely one, only its stamp remains."""
    ring = tapes.history.shape[1]
    tapes.history[i, tick % ring] = v if sent else math.nan
    lag = tapes.lag[i, t]
    straggler = tapes.history[i, (tick - lag) % ring]
    late = lag > 0 and straggler == straggler
    late_stamp = float(tick - lag) if late else EMPTY
    on_time = sent and tapes.on_time[i, t]
    fresh = on_time or tapes.injected[i, t]
    arrival = WAS_SENT * sent + CAME_ON_TIME * fresh + CAME_LATE * late
    if fresh:
        return float(tick), late_stamp, v if on_time else 0.0, arrival
    return late_stamp, EMPTY, straggler if late else 0.0, arrival


KERNELS = (propagate, carry, sort_arrivals)
