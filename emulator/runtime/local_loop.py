"""The `local` engine's compiled loop, which closes every plant's loop for a block of slots."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

from wncs.actuator.kernel import actuate
from wncs.channel.kernel import carry
from wncs.controller.kernel import transmit
from wncs.emulator.runtime.compiler import OPTIONS
from wncs.plant.kernel import advance

# A tile's rows of the tapes stay in the cache from one plant to the next.
_VALUES_IN_A_TILE, _FEWEST_SLOTS_IN_A_TILE = 512, 64


def _on_stack(context: Any, record: Any) -> Any:
    """A copy that nothing else can alter, so the compiler may keep its fields in registers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        copy = cgutils.alloca_once(builder, context.get_data_type(record))
        copy.align = 8
        cgutils.raw_memcpy(
            builder, copy, arguments[0], context.get_constant(types.intp, 1), record.size
        )
        return copy

    return record(record), generate


def _two_floats_on_stack(context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(types.float64), size=2)

    return types.CPointer(types.float64)(), generate


on_stack, two_floats_on_stack = intrinsic(_on_stack), intrinsic(_two_floats_on_stack)


def _close_loop(c: Any, h: Any, a: Any, p: Any, tapes: Any, t: int, tick: int, state: Any) -> None:
    slot: Any = np.uint64(t)  # a signed index is tested for wrapping round at each use
    sent, v, quadrature, command = transmit(c, tapes[0], slot, tick, state)
    stamp, r, quadrature, command, echo = carry(
        h, tapes[1], slot, tick, sent, v, quadrature, command
    )
    u, status = actuate(a, tapes[2], tick, stamp, r, quadrature, command, echo)
    advance(p, tapes[3], slot, state, u, status)


def _is_plain(c: Any, h: Any, a: Any, p: Any) -> Any:
    special = c.faulted or c.general or c.coded or h.faulted or h.quadrature or a.coded
    return not (special or p.faulted or p.general)


def _close_plain_loop(
    lanes: Any, i: int, tapes: Any, tile: Any, first_tick: int, state: Any
) -> None:
    """The same loop, with what `_is_plain` found spelt out so that the compiler drops the rest."""
    c, h = on_stack(lanes[0][i]), on_stack(lanes[1][i])
    a, p = on_stack(lanes[2][i]), on_stack(lanes[3][i])
    c.faulted = c.general = c.coded = h.faulted = h.quadrature = a.coded = False
    p.faulted = p.general = False
    at, own = p.live_at, two_floats_on_stack()
    own[0], own[1] = state[at], state[at + 1]
    c.live_at, c.x_at, p.live_at, p.x_at = 0, 1, 0, 1
    c.row = h.row = p.row = i
    if c.signed or c.limited or h.varying or not (c.remote and a.armed):
        for t in range(tile[0], tile[1]):
            _close_loop(c, h, a, p, tapes, t, first_tick + t, own)
    else:  # the commonest case gets a copy of its own
        c.signed = c.limited = h.varying = False
        c.remote = a.armed = True
        for t in range(tile[0], tile[1]):
            _close_loop(c, h, a, p, tapes, t, first_tick + t, own)
    state[at], state[at + 1] = own[0], own[1]
    p.live_at, p.x_at = at, at + 1
    lanes[1][i], lanes[2][i], lanes[3][i] = h, a, p


for _helper in (_close_loop, _is_plain, _close_plain_loop):
    register_jitable(**OPTIONS, forceinline=True)(_helper)


def close_loops(first_tick: int, slots: int, state: Any, lanes: Any, tapes: Any) -> None:
    """`lanes` and `tapes` have an entry for each role."""
    cs, hs, acts, ps = lanes
    step = max(_FEWEST_SLOTS_IN_A_TILE, _VALUES_IN_A_TILE // len(ps))
    for first in range(0, slots, step):
        end, others = min(slots, first + step), 0
        for i in range(len(ps)):
            if _is_plain(cs[i], hs[i], acts[i], ps[i]):
                _close_plain_loop(lanes, i, tapes, (first, end), first_tick, state)
            else:
                others += 1
        # Slot by slot, so that users' functions are called in the order of the other engines.
        for t in range(first, end if others else first):
            for i in range(len(ps)):
                if not _is_plain(cs[i], hs[i], acts[i], ps[i]):
                    _close_loop(cs[i], hs[i], acts[i], ps[i], tapes, t, first_tick + t, state)
