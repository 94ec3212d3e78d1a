"""The `shm` engine's compiled loop, for any of the roles in a process.

A mailbox's counter names the slot whose frame it holds. The writer stores it with release
ordering after the frame, and the reader loads it with acquire ordering before. The loop is
closed, so no frame is overwritten until it has been read.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba.extending import register_jitable

from wncs.emulator.node.coordinator_connection import PROGRESS, SYMBOL
from wncs.emulator.runtime.compiler import OPTIONS
from wncs.emulator.runtime.hops import actuator_hop, channel_hop, controller_hop, plant_hop
from wncs.emulator.runtime.shm_waiting import (
    await_token,
    goes_on,
    now_ns,
    store_release,
    wait_until,
)
from wncs.emulator.timing.stopwatch import EARLIEST, ORIGIN, SAMPLED_SLOTS

_CONTROLLER, _CHANNEL, _ACTUATOR, _PLANT = 1, 2, 4, 8

SENSE, SEND, RECEIVE, ACT, READY = range(5)
"""The rows of `inbound` and `outbound`, each a range of `routes`: mailbox, frame, length."""


def _collect(post: Any, hop: int, token: int) -> bool:
    for route in range(post.inbound[hop, 0], post.inbound[hop, 1]):
        at, frame_at, length = _route(post, route)
        if not await_token(post, at, token, token - (hop == SENSE)):
            return False
        _copy(post.values, at + 1, post.frames, frame_at, length)
    return True


def _deliver(post: Any, hop: int, token: int) -> None:
    for route in range(post.outbound[hop, 0], post.outbound[hop, 1]):
        at, frame_at, length = _route(post, route)
        _copy(post.frames, frame_at, post.values, at + 1, length)
        store_release(post.words, at, token)


def _route(post: Any, route: int) -> Any:
    row = np.uint64(route)  # a signed index is tested for wrapping round at each use
    return post.routes[row, 0], post.routes[row, 1], post.routes[row, 2]


def _copy(source: Any, source_at: int, target: Any, target_at: int, length: int) -> None:
    for j in range(length):
        target[np.uint64(target_at + j)] = source[np.uint64(source_at + j)]


def _stamp(post: Any, times: Any, role: int, t: int) -> None:
    if 0 <= t - times.sampled_from < SAMPLED_SLOTS:
        times.stamps[role, t - times.sampled_from] = now_ns(post.own)


def _play(
    roles: int,
    post: Any,
    times: Any,
    first_token: int,
    first_tick: int,
    frames: Any,
    lanes: Any,
    tapes: Any,
) -> bool:
    """A hop that stays in this process has no routes."""
    sensed, sent, received, action = frames
    time_ns = now_ns(post.own)
    if times.first == 0:
        times.schedule[ORIGIN] = max(time_ns, times.schedule[EARLIEST])
    for t in range(times.slots):
        tick, token = first_tick + t, first_token + t
        slot: Any = np.uint64(t)
        if roles & _CONTROLLER:
            if times.period_ns:
                begins_ns = times.schedule[ORIGIN] + int((times.first + t) * times.period_ns)
                time_ns = wait_until(post, begins_ns)
                if not time_ns:
                    return False
            controller_hop(lanes[0], tapes[0], slot, tick, sensed, sent)
            _deliver(post, SEND, token)
            times.began[slot] = time_ns
        if roles & _CHANNEL:
            if not _collect(post, SEND, token):
                return False
            _stamp(post, times, 1, t)
            channel_hop(lanes[1], tapes[1], slot, tick, sent, received)
            _deliver(post, RECEIVE, token)
        if roles & _ACTUATOR:
            if not _collect(post, RECEIVE, token):
                return False
            _stamp(post, times, 2, t)
            actuator_hop(lanes[2], tapes[2], slot, tick, received, action)
            _deliver(post, ACT, token)
        if roles & _PLANT:
            if not _collect(post, ACT, token):
                return False
            _stamp(post, times, 3, t)
            plant_hop(lanes[3], tapes[3], slot, tick, action, sensed)
            _deliver(post, SENSE, token + 1)
        if roles & _CONTROLLER:
            if not _collect(post, SENSE, token + 1):
                return False
            times.ended[slot] = time_ns = now_ns(post.own)
            post.vitals[PROGRESS], post.vitals[SYMBOL] = tick, times.first + t
        if not goes_on(post):
            return False
    return True


for _helper in (_collect, _deliver, _route, _copy, _stamp, _play):
    register_jitable(**OPTIONS, forceinline=True)(_helper)


def play_slots(
    post: Any,
    times: Any,
    token: int,
    tick: int,
    opens_round: bool,
    frames: Any,
    lanes: Any,
    tapes: Any,
) -> bool:
    """False if the round was given up. `lanes` and `tapes` have an entry for each role."""
    if opens_round:
        _deliver(post, SENSE, token)
        _deliver(post, READY, token)
        if not (_collect(post, READY, token) and _collect(post, SENSE, token)):
            return False
    roles = _CONTROLLER * (len(lanes[0]) > 0) + _CHANNEL * (len(lanes[1]) > 0)
    roles += _ACTUATOR * (len(lanes[2]) > 0) + _PLANT * (len(lanes[3]) > 0)
    # A copy for each role. Processes that share a core and code spoil each other's branch history.
    if roles == _CONTROLLER:
        return _play(_CONTROLLER, post, times, token, tick, frames, lanes, tapes)
    if roles == _CHANNEL:
        return _play(_CHANNEL, post, times, token, tick, frames, lanes, tapes)
    if roles == _ACTUATOR:
        return _play(_ACTUATOR, post, times, token, tick, frames, lanes, tapes)
    if roles == _PLANT:
        return _play(_PLANT, post, times, token, tick, frames, lanes, tapes)
    return _play(roles, post, times, token, tick, frames, lanes, tapes)
