"""Baselines for `shm`: compiled loops through shared memory with no model in them."""

import os
import tempfile

import numba
import numpy as np
from measuring import in_processes

from wncs.emulator.runtime.shm_waiting import (
    OWN_WORDS,
    load_acquire,
    now_ns,
    sched_yield,
    store_release,
)

APART = 16  # words between mailboxes
WARM_UP = 20_000


def ring_us(symbols, cores_by_place):
    return _in_ring(len(cores_by_place), symbols, 0, cores_by_place)[0]


def paced_pair_on_time(symbols, round_symbols, cores):
    """The share of 4 µs slots on time. As in a run, each round has a schedule of its own."""
    return _in_ring(2, symbols, round_symbols, cores)[1]


def _in_ring(count, symbols, paced_symbols, cores_by_place):
    with tempfile.NamedTemporaryFile(dir="/dev/shm") as file:
        file.truncate(8 * APART * count)
        return in_processes(_node, count, file.name, count, symbols, paced_symbols, cores_by_place)


def _node(place, path, count, symbols, paced_symbols, cores_by_place):
    os.sched_setaffinity(0, [cores_by_place[place]])
    words = np.asarray(np.memmap(path, np.int64))
    shares_core = cores_by_place.count(cores_by_place[place]) > 1
    beside_sender = cores_by_place[place - 1] == cores_by_place[place]
    own = np.zeros(OWN_WORDS, np.int64)
    return _loop(words, own, place, count, symbols, paced_symbols, shares_core, beside_sender)


@numba.njit
def _loop(words, own, place, count, symbols, paced_symbols, shares_core, beside_sender):
    """Spin if the sender has its input, and so is running on another core. Else yield."""
    inbox, outbox = APART * place, APART * ((place + 1) % count)
    senders_inbox = APART * ((place - 1) % count)
    began_ns = origin_ns = on_time = 0
    for tick in range(1, WARM_UP + symbols + 1):
        symbol = tick - WARM_UP - 1
        paced = place == 0 and paced_symbols > 0 and symbol >= 0
        if place == 0:
            if symbol == 0:
                began_ns = now_ns(own)
            if paced:
                if symbol % paced_symbols == 0:
                    origin_ns = now_ns(own) - 4000 * symbol
                while now_ns(own) < origin_ns + 4000 * symbol:
                    pass
            store_release(words, outbox, tick)
        while load_acquire(words, inbox) < tick:
            running = load_acquire(words, senders_inbox) >= tick - (place == 1)
            if shares_core and (beside_sender or not running):
                sched_yield()
        if place:
            words[outbox + 1] = words[inbox + 1]
            store_release(words, outbox, tick)
        elif paced:
            on_time += now_ns(own) <= origin_ns + 4000 * (symbol + 1)
    return (now_ns(own) - began_ns) / symbols / 1e3, on_time / symbols
