"""The `local` engine: all four stations in this process, and one compiled loop."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable

import numpy as np

from wncs.emulator.plugins.binding import restart_plugins
from wncs.emulator.results.recorder import Recorder
from wncs.emulator.runtime import local_loop
from wncs.emulator.runtime.compiled_noise import compiled_fill
from wncs.emulator.runtime.compiler import ABSENT, compile_loop
from wncs.emulator.stations.crew import CrewRound, briefing, new_station
from wncs.emulator.stations.lanes import Buffers
from wncs.emulator.stations.rounds import Groups, Order, block_slots
from wncs.emulator.support.interrupts import Interrupts
from wncs.protocol.settings import Settings
from wncs.protocol.wire import PLANT, ROLES


@functools.cache
def _compiled_loop() -> Callable[..., None]:
    lanes, tapes = zip(*ABSENT.values(), strict=True)
    return compile_loop(local_loop.close_loops, 0, 0, np.zeros(1), lanes, tapes)


def run_local(settings: Settings, recorder: Recorder, interrupts: Interrupts) -> None:
    everyone = range(len(settings.plants))
    groups = Groups(len(everyone), len(everyone))
    resets = settings.run.between_rounds == "reset"
    size, buffers = block_slots(settings), Buffers()
    with interrupts.at_once():
        restart_plugins()
        close_loops, fill = _compiled_loop(), compiled_fill()
        stations = {
            role: new_station(role, briefing(settings, role, everyone), groups, 0, resets, fill)
            for role in ROLES
        }
    for role in ROLES:
        recorder.node_joined(role, everyone)
    for round_index in range(settings.run.rounds):
        with interrupts.at_once():
            began_s = time.perf_counter()
            for station in stations.values():
                station.resume(round_index, recorder.tick)
            crew = CrewRound(stations, Order(0, round_index, settings.run.symbols, (0,)))
            crew.begin()
            plant = crew.rounds[PLANT]
            started_s = time.perf_counter()
            handshake_s = started_s - began_s
            for first, slots in plant.spans(size):
                interrupts.check()
                if first == 0:
                    started_s = time.perf_counter()
                blocks = crew.prepare(first, slots, buffers)
                crew.enter(blocks)
                lanes, tapes = zip(*[(b.lanes, b.tapes) for b in blocks.values()], strict=True)
                close_loops(plant.first_tick + first, slots, plant.state, lanes, tapes)
                crew.leave(blocks)
                if first < 0:
                    continue
                for role, block in blocks.items():
                    recorder.add_signals(crew.rounds[role].signals(block))
                    if block.firings:
                        recorder.add_firings(crew.rounds[role].firings(block))
                recorder.progress(first + slots)
        wall = {"payload_wall_s": time.perf_counter() - started_s, "handshake_wall_s": handshake_s}
        reports = {(role, 0): each.report() for role, each in crew.rounds.items()}
        recorder.finish_round(groups, reports, wall)
