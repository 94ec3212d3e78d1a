"""How a compiled loop waits: for a counter in shared memory, or for the clock."""

from __future__ import annotations

import time
from typing import Any

from numba import types
from numba.extending import intrinsic, register_jitable

from wncs.emulator.node.coordinator_connection import HUNG_UP, PROGRESS, PULSE
from wncs.emulator.runtime.compiler import OPTIONS
from wncs.emulator.runtime.frames import FIRST_VALID_TURN

# The places of `own`, a process's private words.
OWN_WORDS = 8
TURN, ALONE, UPSTREAM, YIELDS, STRIKES, NAPS, SECONDS, NANOSECONDS = range(OWN_WORDS)

_SPINS_ALONE = 100_000
_SPINS_SHARING = 10_000
_TRIES_BEFORE_NAPS = _SPINS_ALONE + 40_000
_NAP_US = 50
_YIELDS_TO_ONE_TIMED = 13
_SLOW_YIELD_NS = 500_000
_SPIN_BEFORE_DEADLINE_NS = 1_000_000
_MONOTONIC = time.CLOCK_MONOTONIC

sched_yield = types.ExternalFunction("sched_yield", types.int32())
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


def now_ns(own: Any) -> Any:
    _clock_gettime(_MONOTONIC, own.ctypes.data + 8 * SECONDS)
    return own[SECONDS] * 1_000_000_000 + own[NANOSECONDS]


def goes_on(post: Any) -> Any:
    post.vitals[PULSE] += 1
    given_up = load_acquire(post.words, FIRST_VALID_TURN) > post.own[TURN]
    return not (given_up or load_acquire(post.vitals, HUNG_UP))


def _give_way(own: Any, tries: int) -> None:
    """Yield the core. If that keeps handing it to a stranger for a whole time slice, nap."""
    if own[NAPS] > 0 or tries > _TRIES_BEFORE_NAPS:
        own[NAPS] = max(0, own[NAPS] - 1)
        _usleep(_NAP_US)
        return
    own[YIELDS] += 1
    if own[YIELDS] % _YIELDS_TO_ONE_TIMED and not own[STRIKES]:
        sched_yield()
        return
    before_ns = now_ns(own)
    sched_yield()
    slow = now_ns(own) - before_ns > _SLOW_YIELD_NS
    own[STRIKES] = own[STRIKES] + 16 if slow else max(0, own[STRIKES] - 1)
    if own[STRIKES] > 64:
        own[STRIKES], own[NAPS] = 32, 2000


def await_token(post: Any, at: int, token: int, upstream_token: int) -> bool:
    """Spin if the core is ours, or if the sender has its input and so is running. Else give way."""
    own, tries = post.own, 0
    while load_acquire(post.words, at) < token:
        tries += 1
        if own[ALONE] and tries < _SPINS_ALONE:
            continue
        may_spin = own[UPSTREAM] and tries < _SPINS_SHARING
        if may_spin and load_acquire(post.words, own[UPSTREAM]) >= upstream_token:
            continue
        if not goes_on(post):
            return False
        _give_way(own, tries)
    return True


def wait_until(post: Any, deadline_ns: int) -> Any:
    """The time, or 0 if the round was given up."""
    time_ns = now_ns(post.own)
    while time_ns < deadline_ns:
        if deadline_ns - time_ns > _SPIN_BEFORE_DEADLINE_NS:
            post.vitals[PROGRESS] += 1
            if not goes_on(post):
                return 0
            _usleep(min(20_000, (deadline_ns - time_ns - _SPIN_BEFORE_DEADLINE_NS // 2) // 1000))
        time_ns = now_ns(post.own)
    return time_ns


for _helper in (now_ns, goes_on, _give_way, await_token, wait_until):
    register_jitable(**OPTIONS, forceinline=True)(_helper)
