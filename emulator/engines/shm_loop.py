"""The `shm` engine's compiled loop, for any of the roles in a process.

A mailbox's counter names the slot whose frame it holds. The writer stores it with release
ordering after the frame, and the reader loads it with acquire ordering before. The loop is
closed, so no frame is overwritten until it has been read.
"""

from __future__ import annotations

import time
from typing import Any

from numba import types
from numba.extending import intrinsic, register_jitable

from wncs.emulator.engines.compiler import OPTIONS
from wncs.emulator.engines.frames import FIRST_VALID_TURN
from wncs.emulator.engines.hops import actuator_hop, channel_hop, controller_hop, plant_hop
from wncs.emulator.nodes.uplink import HUNG_UP, PROGRESS, PULSE, SYMBOL
from wncs.emulator.timing.stopwatch import EARLIEST, ORIGIN, SAMPLED_SLOTS

SENSE, SEND, RECEIVE, ACT, READY = range(5)
"""The rows of `inbound` and `outbound`, each a range of `routes`: mailbox, frame, length."""

# The places of `own`, a process's private words.
TURN, ALONE, UPSTREAM, STRIKES, NAPS, SECONDS, NANOSECONDS = range(7)
OWN_WORDS = 7

_SPINS_ALONE = 100_000
_SPINS_SHARING = 10_000
_TRIES_BEFORE_NAPS = _SPINS_ALONE + 40_000
_NAP_US = 50
_SLOW_YIELD_NS = 500_000
_SPIN_BEFORE_DEADLINE_NS = 1_000_000
_MONOTONIC = time.CLOCK_MONOTONIC

_sched_yield = types.ExternalFunction("sched_yield", types.int32())
_usleep = types.ExternalFunction("usleep", types.int32(types.uint32))
_clock_gettime = types.ExternalFunction("clock_gettime", types.int32(types.int32, types.uintp))


def _word(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    words = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(words.data, [arguments[1]])


def _load(context: Any, words: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_word(context, builder, signature, arguments), "acquire", 8)

    return types.int64(words, types.int64), generate


def _store(context: Any, words: Any, at: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = _word(context, builder, signature, arguments)
        builder.store_atomic(arguments[2], word, "release", 8)
        return context.get_dummy_value()

    return types.none(words, types.int64, types.int64), generate


load_acquire, store_release = intrinsic(_load), intrinsic(_store)


def _now_ns(own: Any) -> Any:
    _clock_gettime(_MONOTONIC, own.ctypes.data + 8 * SECONDS)
    return own[SECONDS] * 1_000_000_000 + own[NANOSECONDS]


def _goes_on(post: Any) -> Any:
    post.vitals[PULSE] += 1
    given_up = load_acquire(post.words, FIRST_VALID_TURN) > post.own[TURN]
    return not (given_up or load_acquire(post.vitals, HUNG_UP))


def _give_way(own: Any, tries: int) -> None:
    """Yield the core. If that keeps handing it to a stranger for a whole time slice, nap."""
    if own[NAPS] > 0 or tries > _TRIES_BEFORE_NAPS:
        own[NAPS] = max(0, own[NAPS] - 1)
        _usleep(_NAP_US)
        return
    before_ns = _now_ns(own)
    _sched_yield()
    slow = _now_ns(own) - before_ns > _SLOW_YIELD_NS
    own[STRIKES] = own[STRIKES] + 16 if slow else max(0, own[STRIKES] - 1)
    if own[STRIKES] > 64:
        own[STRIKES], own[NAPS] = 32, 2000


def _await(post: Any, at: int, token: int, upstream_token: int) -> bool:
    """Spin if the core is ours, or if the sender has its input and so is running. Else give way."""
    own, tries = post.own, 0
    while load_acquire(post.words, at) < token:
        tries += 1
        if own[ALONE] and tries < _SPINS_ALONE:
            continue
        may_spin = own[UPSTREAM] and tries < _SPINS_SHARING
        if may_spin and load_acquire(post.words, own[UPSTREAM]) >= upstream_token:
            continue
        if not _goes_on(post):
            return False
        _give_way(own, tries)
    return True


def _collect(post: Any, hop: int, token: int) -> bool:
    for route in range(post.inbound[hop, 0], post.inbound[hop, 1]):
        at, frame_at = post.routes[route, 0], post.routes[route, 1]
        if not _await(post, at, token, token - (hop == SENSE)):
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


def _wait_until(post: Any, deadline_ns: int) -> Any:
    """The time, or 0 if the round was given up."""
    now_ns = _now_ns(post.own)
    while now_ns < deadline_ns:
        if deadline_ns - now_ns > _SPIN_BEFORE_DEADLINE_NS:
            post.vitals[PROGRESS] += 1
            if not _goes_on(post):
                return 0
            _usleep(min(20_000, (deadline_ns - now_ns - _SPIN_BEFORE_DEADLINE_NS // 2) // 1000))
        now_ns = _now_ns(post.own)
    return now_ns


def _stamp(post: Any, times: Any, role: int, t: int) -> None:
    if 0 <= t - times.sampled_from < SAMPLED_SLOTS:
        times.stamps[role, t - times.sampled_from] = _now_ns(post.own)


for _helper in (_now_ns, _goes_on, _give_way, _await, _collect, _deliver, _wait_until, _stamp):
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
    leads, now_ns = len(controllers) > 0, 0
    if opens_round:
        _deliver(post, SENSE, first_token)
        _deliver(post, READY, first_token)
        if not (_collect(post, READY, first_token) and _collect(post, SENSE, first_token)):
            return False
    if leads:
        now_ns = _now_ns(post.own)
        if times.first == 0:
            times.schedule[ORIGIN] = max(now_ns, times.schedule[EARLIEST])
    for t in range(times.slots):
        tick, token = first_tick + t, first_token + t
        if leads:
            if times.period_ns:
                begins_ns = times.schedule[ORIGIN] + int((times.first + t) * times.period_ns)
                now_ns = _wait_until(post, begins_ns)
                if not now_ns:
                    return False
            times.began[t] = now_ns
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
            times.ended[t] = now_ns = _now_ns(post.own)
            post.vitals[PROGRESS], post.vitals[SYMBOL] = tick, times.first + t
        if not _goes_on(post):
            return False
    return True
