"""Baselines for `shm`: compiled loops through shared memory with no model in them."""

import os
import tempfile

import numba
import numpy as np
from measuring import in_processes

from wncs.emulator.node.shm_link import load_acquire, monotonic_ns, sched_yield, store_release

APART = 16  # words between mailboxes
WARM_UP = 20_000
SLOT_NS = 4000


def ring_us(symbols, cores_by_place, start_method):
    return _in_ring(start_method, cores_by_place, symbols, 0, 0)[0]


def paced_pair(rounds, round_symbols, airtime_symbols, cores):
    """The share of slots on time and the longest pause in µs, on one schedule, as in a run."""
    return _in_ring("fork", cores, rounds * round_symbols, round_symbols, airtime_symbols)[1:]


def _in_ring(start_method, cores_by_place, *shape):
    count = len(cores_by_place)
    with tempfile.NamedTemporaryFile(dir="/dev/shm") as file:
        file.truncate(8 * APART * count)
        return in_processes(start_method, _node, count, file.name, cores_by_place, *shape)


def _node(place, path, cores_by_place, *shape):
    os.sched_setaffinity(0, [cores_by_place[place]])
    words = np.asarray(np.memmap(path, np.int64))
    shares_core = cores_by_place.count(cores_by_place[place]) > 1
    beside_sender = cores_by_place[place - 1] == cores_by_place[place]
    return _loop(words, place, len(cores_by_place), shares_core, beside_sender, *shape)


@numba.njit(cache=True)
def _loop(words, place, count, shares_core, beside_sender, symbols, round_symbols, airtime_symbols):
    """Spin if the sender has its input, and so is running on another core. Else yield."""
    inbox, outbox = APART * place, APART * ((place + 1) % count)
    senders_inbox = APART * ((place - 1) % count)
    start_ns = due_ns = lateness_ns = pause_ns = on_time = 0
    for token in range(1, WARM_UP + symbols + 1):
        symbol = token - WARM_UP - 1
        is_paced = place == 0 and round_symbols > 0 and symbol >= 0
        if place == 0:
            if symbol == 0:
                start_ns = monotonic_ns()
            if is_paced:
                due_ns = start_ns + SLOT_NS * (symbol + symbol // round_symbols * airtime_symbols)
                while monotonic_ns() < due_ns:
                    pass
            store_release(words, outbox, token)
        while load_acquire(words, inbox) < token:
            running = load_acquire(words, senders_inbox) >= token - (place == 1)
            if shares_core and (beside_sender or not running):
                sched_yield()
        if place:
            words[outbox + 1] = words[inbox + 1]
            store_release(words, outbox, token)
        elif is_paced:
            before_ns, lateness_ns = lateness_ns, monotonic_ns() - due_ns
            on_time += lateness_ns <= SLOT_NS
            pause_ns = max(pause_ns, lateness_ns - before_ns)
    return (monotonic_ns() - start_ns) / symbols / 1e3, on_time / symbols, pause_ns / 1e3
