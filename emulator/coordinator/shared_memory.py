"""The memory that an `shm` run's nodes share: a mailbox for each message of a slot.

A mailbox is a counter and then a frame, on cache lines of its own. The memory has no name, so
it is gone when the last process that maps it is.
"""

from __future__ import annotations

import mmap
import os
from typing import Any

from wncs.emulator.coordinator.placement import Placement, Process
from wncs.emulator.plugins.binding import Kind, bind
from wncs.emulator.runtime.frames import FIRST_VALID_TURN, HOPS, frame_sizes
from wncs.emulator.support.errors import InputError, WncsError
from wncs.protocol.settings import Settings
from wncs.protocol.wire import HUB_ROLES

_WORDS_APART = 16  # two cache lines, since processors fetch them in pairs


class SharedMemory:
    def __init__(self, settings: Settings, placement: Placement) -> None:
        self._words = _WORDS_APART
        states = [plant.states for plant in settings.plants]
        self._mailboxes = {
            hop.kind: list(map(self._allot, frame_sizes(hop, states, placement.groups.size)))
            for hop in HOPS
        }
        self._processes = placement.processes
        self._ready = [(process.group, self._allot(0)) for process in self._processes]
        self._file = os.memfd_create("wncs")
        os.ftruncate(self._file, 8 * self._words)
        self._map = mmap.mmap(self._file, 0)

    def directions(self, process: Process) -> dict[str, Any]:
        return {
            "path": f"/proc/{os.getpid()}/fd/{self._file}",
            "mailboxes": self._mailboxes,
            "ready": self._ready,  # for each process: its group, and where it says that it is ready
            "process": self._processes.index(process),
            "hubs": sum(each.roles[0] in HUB_ROLES for each in self._processes),
            "alone": process.alone,
        }

    def give_up_turns_before(self, turn: int) -> None:
        with memoryview(self._map) as raw, raw.cast("q") as words:
            words[FIRST_VALID_TURN] = turn

    def close(self) -> None:
        self._map.close()
        os.close(self._file)

    def _allot(self, values: int) -> int:
        at = self._words
        self._words += -(-(1 + values) // _WORDS_APART) * _WORDS_APART
        return at


def check_plugins_compile(settings: Settings) -> None:
    kinds: tuple[Kind, ...] = ("dynamics", "law")
    for plant in settings.plants:
        for kind in kinds:
            if not (plugin := getattr(plant, kind)):
                continue
            try:
                reason = bind(plugin, kind, plant.states).why_not_compiled
            except WncsError as error:
                raise InputError(str(error)) from None
            if reason:
                raise InputError(
                    f"the shm engine runs only compiled code, and numba cannot compile the {kind} "
                    f"of {plant.name}: {reason}. Change it, or use --engine zmq or local"
                )
