"""The `shm` engine's link: frames go through mailboxes, and a process spins or yields to wait.

The loop is closed, so no frame is overwritten before it has been read.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from wncs.emulator.node.coordinator_connection import Heartbeat
from wncs.emulator.node.shm_layout import FIRST_VALID_TURN
from wncs.emulator.runtime.symbol_loop import RoundAbandonedError
from wncs.protocol.hops import SENSE
from wncs.protocol.kernels.records import Floats, kernel

sched_yield = types.ExternalFunction("sched_yield", types.int32())
usleep = types.ExternalFunction("usleep", types.int32(types.uint32))


def _word(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    words = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(words.data, [arguments[1]])


def _load(typing_context: Any, words: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_word(context, builder, signature, arguments), "acquire", 8)

    return types.int64(words, types.int64), generate


def _store(typing_context: Any, words: Any, at: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = _word(context, builder, signature, arguments)
        builder.store_atomic(arguments[2], word, "release", 8)
        return context.get_dummy_value()

    return types.none(words, types.int64, types.int64), generate


def _read_clock(typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        int32, int64 = ir.IntType(32), ir.IntType(64)
        timespec = cgutils.alloca_once(builder, int64, size=2)
        function_type = ir.FunctionType(int32, [int32, timespec.type])
        function = cgutils.get_or_insert_function(builder.module, function_type, "clock_gettime")
        builder.call(function, [int32(time.CLOCK_MONOTONIC), timespec])
        seconds, nanoseconds = (builder.load(builder.gep(timespec, [int32(i)])) for i in (0, 1))
        return builder.add(builder.mul(seconds, int64(1_000_000_000)), nanoseconds)

    return types.int64(), generate


load_acquire, store_release = intrinsic(_load), intrinsic(_store)
monotonic_ns = intrinsic(_read_clock)

Words = Annotated[NDArray[np.int64], 1]

_SPINS_ON_OWN_CORE = 10_000_000  # some milliseconds: whoever got the core would keep it as long
_SPINS_ON_SHARED_CORE = 10_000
_TRIES_BEFORE_SLEEPS = 100_000
_SLEEP_US = 50
_YIELDS_TO_ONE_TIMED = 13
_SLOW_YIELD_NS = 500_000
_SPIN_BEFORE_DEADLINE_NS = 400_000


class Route:
    """One message of a slot."""

    mailbox_at: int
    first_place: int  # in the link's `places`
    n_values: int


class HopRoutes:
    """The ranges of the link's `routes` on which this process receives and sends a hop's frame."""

    first_in: int
    end_in: int
    first_out: int
    end_out: int


class LinkState:
    """What the link keeps from slot to slot."""

    turn: int
    token_of_tick_0: int  # in this round
    first_tick: int  # of the payload
    has_own_core: bool
    sleep_us: int  # between looks, if slots are so long that a wait never spins; else 0
    upstream_at: int  # the mailbox on which this process's sender waits, or 0
    yields: int
    slow_yield_score: int
    sleeps_left: int


class ShmLink(NamedTuple):
    """The `FrameLink` of the symbol loop on `shm`. It runs only as compiled code."""

    words: Words  # the shared memory
    values: Annotated[Floats, 1]  # the same memory, for the frames in it
    frames: Annotated[Floats, 1]  # this process's own
    places: Annotated[NDArray[np.uint64], 1]  # in `frames`, of each route's values
    routes: Sequence[Route]
    hops: Sequence[HopRoutes]
    states: Sequence[LinkState]  # just one
    heartbeats: Sequence[Heartbeat]  # just one

    @kernel
    def send(self, hop: int, tick: int) -> None:
        check_link(self)  # first, so that a round whose last frame has gone is never abandoned
        for index in range(self.hops[hop].first_out, self.hops[hop].end_out):
            route = self.routes[index]
            for j in range(route.n_values):
                place = self.places[route.first_place + j]
                self.values[route.mailbox_at + 1 + j] = self.frames[place]
            store_release(self.words, route.mailbox_at, self.states[0].token_of_tick_0 + tick)

    @kernel
    def receive(self, hop: int, tick: int) -> None:
        token = self.states[0].token_of_tick_0 + tick
        for index in range(self.hops[hop].first_in, self.hops[hop].end_in):
            route = self.routes[index]
            await_frame(self, route.mailbox_at, token, token - (hop == SENSE))
            for j in range(route.n_values):
                place = self.places[route.first_place + j]
                self.frames[place] = self.values[route.mailbox_at + 1 + j]
        if hop == SENSE:
            self.heartbeats[0].progress = tick
            self.heartbeats[0].symbol = tick - self.states[0].first_tick

    @kernel
    def now_ns(self) -> int:
        return int(monotonic_ns())

    @kernel
    def wait_until(self, deadline_ns: int, tick: int) -> int:
        now_ns = int(monotonic_ns())
        while now_ns < deadline_ns:
            if deadline_ns - now_ns > _SPIN_BEFORE_DEADLINE_NS:
                self.heartbeats[0].progress += 1  # waiting for the schedule is no stall
                check_link(self)
                usleep(min(20_000, (deadline_ns - now_ns - _SPIN_BEFORE_DEADLINE_NS // 2) // 1000))
            now_ns = int(monotonic_ns())
        return now_ns


@kernel
def check_link(link: ShmLink) -> None:
    """Raise RoundAbandonedError if the round has been given up."""
    first_valid_turn = load_acquire(link.words, FIRST_VALID_TURN)
    check_round_goes_on(link.heartbeats[0], first_valid_turn, link.states[0].turn)


@kernel
def check_round_goes_on(heartbeat: Heartbeat, first_valid_turn: int, turn: int) -> None:
    """As `check_link`, in a form that Python can call too. It also counts as activity."""
    heartbeat.activity += 1
    if first_valid_turn > turn or heartbeat.is_disconnected:
        raise RoundAbandonedError


@kernel
def await_frame(link: ShmLink, at: int, token: int, upstream_token: int) -> None:
    """Spin if the core is ours, or if the sender has its input and so is running. Else give way."""
    state, tries = link.states[0], 0
    while load_acquire(link.words, at) != token:
        tries += 1
        if state.has_own_core and tries < _SPINS_ON_OWN_CORE:
            continue
        may_spin = state.upstream_at and tries < _SPINS_ON_SHARED_CORE
        if may_spin and load_acquire(link.words, state.upstream_at) == upstream_token:
            continue
        check_link(link)
        give_way(state, tries)


@kernel
def give_way(state: LinkState, tries: int) -> None:
    """Yield the core. If that keeps handing it to another program for a time slice, sleep."""
    if state.sleep_us:
        usleep(state.sleep_us)
        return
    if state.sleeps_left > 0 or tries > _TRIES_BEFORE_SLEEPS:
        state.sleeps_left = max(0, state.sleeps_left - 1)
        usleep(_SLEEP_US)
        return
    state.yields += 1
    if state.yields % _YIELDS_TO_ONE_TIMED and not state.slow_yield_score:
        sched_yield()
        return
    before_ns = monotonic_ns()
    sched_yield()
    is_slow = monotonic_ns() - before_ns > _SLOW_YIELD_NS
    state.slow_yield_score = max(0, state.slow_yield_score + (16 if is_slow else -1))
    if state.slow_yield_score > 64:
        state.slow_yield_score, state.sleeps_left = 32, 2000
