"""The `shm` engine's slots: each symbol goes from process to process through shared memory."""

from __future__ import annotations

import functools
import mmap
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wncs.emulator.node.coordinator_connection import CoordinatorConnection
from wncs.emulator.runtime import shm_loop, shm_waiting
from wncs.emulator.runtime.compiled_noise import compiled_fill
from wncs.emulator.runtime.compiler import ABSENT, compile_loop
from wncs.emulator.runtime.frames import HOPS, SENSE, Frames
from wncs.emulator.stations.crew import Blocks, CrewRound
from wncs.emulator.stations.lanes import NO_FLOATS
from wncs.emulator.timing.stopwatch import SlotTimes
from wncs.protocol.streams import Floats
from wncs.protocol.wire import CONTROLLER, PLANT, TURN_BITS

Words = NDArray[np.int64]
Route = tuple[int, int, int]

_SLOT_BITS = 31


class Post(NamedTuple):
    words: Words  # the shared memory
    values: Floats  # the same, for frames
    frames: Floats
    routes: Words
    inbound: Words
    outbound: Words
    own: Words
    vitals: Words


@functools.cache
def _compiled_loop() -> Callable[..., bool]:
    words, table, values = np.zeros(1, np.int64), np.zeros((1, 1), np.int64), np.zeros(1)
    post = Post(words, values, values, table, table, table, words, words)
    times = SlotTimes(0, 0, 0.0, words, words, words, 0, table)
    frames = (values, NO_FLOATS, NO_FLOATS, NO_FLOATS)
    lanes, tapes = zip(*ABSENT.values(), strict=True)
    return compile_loop(shm_loop.play_slots, post, times, 0, 0, True, frames, lanes, tapes)


def compile_all() -> None:
    _compiled_loop()
    compiled_fill()


class ShmPlayer:
    def __init__(
        self, frames: Frames, directions: dict[str, Any], coordinator: CoordinatorConnection
    ) -> None:
        self._frames, self._directions = frames, directions
        with Path(directions["path"]).open("r+b") as file:
            flags = mmap.MAP_SHARED | mmap.MAP_POPULATE
            self._words = np.frombuffer(mmap.mmap(file.fileno(), 0, flags), np.int64)
        self._vitals = np.frombuffer(coordinator.vitals, np.int64)
        self._own = np.zeros(shm_waiting.OWN_WORDS, np.int64)
        self._own[shm_waiting.ALONE] = directions["alone"]
        self._play_slots = _compiled_loop()
        self._online: tuple[int, ...] = ()
        self._post = self._route(self._online)

    def play(self, crew: CrewRound, blocks: Blocks, times: SlotTimes) -> None:
        order, lead, views = crew.order, crew.lead, self._frames.views
        if order.online != self._online:
            self._online, self._post = order.online, self._route(order.online)
        if plant := crew.rounds.get(PLANT):
            views[SENSE][:] = plant.state
        self._own[shm_waiting.TURN] = order.turn
        slot = lead.idle_slots + times.first
        token = (order.turn % (1 << TURN_BITS) << _SLOT_BITS) + slot + 1
        held = ABSENT | {role: (block.lanes, block.tapes) for role, block in blocks.items()}
        lanes, tapes = zip(*held.values(), strict=True)
        tick, frames = lead.first_tick + times.first, tuple(views.values())
        if not self._play_slots(self._post, times, token, tick, slot == 0, frames, lanes, tapes):
            raise ConnectionAbortedError
        if plant:
            plant.state[:] = views[SENSE]

    def _route(self, online: tuple[int, ...]) -> Post:
        frames, mailboxes = self._frames, self._directions["mailboxes"]
        inbound: list[list[Route]] = []
        outbound: list[list[Route]] = []
        for place, hop in enumerate(HOPS):
            gets, sends = hop.receiver in frames.roles, hop.sender in frames.roles
            spans = frames.spans(hop, online) if gets != sends else {}
            crossing = [(mailboxes[hop.kind][g], at.start, len(at)) for g, at in spans.items()]
            inbound.append(crossing * gets)
            outbound.append(crossing * sends)
            if gets and len(frames.roles) == len(mailboxes[SENSE.kind]) == 1:
                self._own[shm_waiting.UPSTREAM] = mailboxes[HOPS[place - 1].kind][0]
        ready, hubs = self._directions["ready"], self._directions["hubs"]
        others = [at for i, (group, at) in enumerate(ready) if i and (i < hubs or group in online)]
        leads = CONTROLLER in frames.roles
        inbound.append([(at, 0, 0) for at in others] * leads)
        outbound.append([(ready[self._directions["process"]][1], 0, 0)] * (not leads))

        lists = inbound + outbound
        ends = np.cumsum([len(each) for each in lists])
        bounds = np.stack([ends - [len(each) for each in lists], ends], axis=1).astype(np.int64)
        routes = np.array([route for each in lists for route in each], np.int64).reshape(-1, 3)
        tables = (routes, bounds[: len(inbound)], bounds[len(inbound) :])
        values = self._words.view(np.float64)
        return Post(self._words, values, frames.values, *tables, self._own, self._vitals)
