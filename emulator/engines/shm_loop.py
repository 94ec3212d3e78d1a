"""The `shm` engine's compiled loop, for any of the roles in a process.

A mailbox's counter names the slot whose frame it holds. The writer stores it with release
ordering after the frame, and the reader loads it with acquire ordering before. The loop is
closed, so no frame is overwritten until it has been read.
"""

from __future__ import annotations

from typing import Any

from numba.extending import register_jitable

from wncs.emulator.engines.compiler import OPTIONS
from wncs.emulator.engines.hops import actuator_hop, channel_hop, controller_hop, plant_hop
from wncs.emulator.engines.shm_waiting import (
    await_token,
    goes_on,
    now_ns,
    store_release,
    wait_until,
)
from wncs.emulator.nodes.uplink import PROGRESS, SYMBOL
from wncs.emulator.timing.stopwatch import EARLIEST, ORIGIN, SAMPLED_SLOTS

SENSE, SEND, RECEIVE, ACT, READY = range(5)
"""The rows of `inbound` and `outbound`, each a range of `routes`: mailbox, frame, length."""


def _collect(post: Any, hop: int, token: int) -> bool:
    for route in range(post.inbound[hop, 0], post.inbound[hop, 1]):
        at, frame_at = post.routes[route, 0], post.routes[route, 1]
        if not await_token(post, at, token, token - (hop == SENSE)):
            return False
        for j in range(post.routes[route, 2]):
            post.frames[frame_at + j] = post.values[at + 1 + j]
    return True


def _deliver(post: Any, hop: int, token: int) -> None:
    for route in range(post.outbound[hop, 0], post.outbound[hop, 1]):
        at, frame_at = post.routes[route, 0], post.routes[route, 1]
        for j in range(post.routes[route, 2]):
            post.values[at + 1 + j] = post.frames[frame_at + j]
        store_release(post.words, at, token)


def _stamp(post: Any, times: Any, role: int, t: int) -> None:
    if 0 <= t - times.sampled_from < SAMPLED_SLOTS:
        times.stamps[role, t - times.sampled_from] = now_ns(post.own)


for _helper in (_collect, _deliver, _stamp):
    register_jitable(**OPTIONS, forceinline=True)(_helper)


def play_slots(
    post: Any,
    times: Any,
    first_token: int,
    first_tick: int,
    opens_round: bool,
    sensed: Any,
    sent: Any,
    received: Any,
    action: Any,
    controllers: Any,
    controller_tapes: Any,
    channels: Any,
    channel_tapes: Any,
    actuators: Any,
    actuator_tapes: Any,
    plants: Any,
    plant_tapes: Any,
) -> bool:
    """False if the round was given up. A hop that stays in this process has no routes."""
    leads, time_ns = len(controllers) > 0, 0
    if opens_round:
        _deliver(post, SENSE, first_token)
        _deliver(post, READY, first_token)
        if not (_collect(post, READY, first_token) and _collect(post, SENSE, first_token)):
            return False
    if leads:
        time_ns = now_ns(post.own)
        if times.first == 0:
            times.schedule[ORIGIN] = max(time_ns, times.schedule[EARLIEST])
    for t in range(times.slots):
        tick, token = first_tick + t, first_token + t
        if leads:
            if times.period_ns:
                begins_ns = times.schedule[ORIGIN] + int((times.first + t) * times.period_ns)
                time_ns = wait_until(post, begins_ns)
                if not time_ns:
                    return False
            times.began[t] = time_ns
            controller_hop(controllers, controller_tapes, t, tick, sensed, sent)
            _deliver(post, SEND, token)
        if len(channels):
            if not _collect(post, SEND, token):
                return False
            _stamp(post, times, 1, t)
            channel_hop(channels, channel_tapes, t, tick, sent, received)
            _deliver(post, RECEIVE, token)
        if len(actuators):
            if not _collect(post, RECEIVE, token):
                return False
            _stamp(post, times, 2, t)
            actuator_hop(actuators, actuator_tapes, t, tick, received, action)
            _deliver(post, ACT, token)
        if len(plants):
            if not _collect(post, ACT, token):
                return False
            _stamp(post, times, 3, t)
            plant_hop(plants, plant_tapes, t, tick, action, sensed)
            _deliver(post, SENSE, token + 1)
        if leads:
            if not _collect(post, SENSE, token + 1):
                return False
            times.ended[t] = time_ns = now_ns(post.own)
            post.vitals[PROGRESS], post.vitals[SYMBOL] = tick, times.first + t
        if not goes_on(post):
            return False
    return True
