"""Which roles share a process, and on which cores the processes run."""

from __future__ import annotations

import contextlib
import os
import socket
import sys
from collections.abc import Iterable
from typing import NamedTuple

import psutil

from wncs.emulator.runtime.options import Options, largest_group
from wncs.emulator.support.cpu_quota import quota_cores
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.wording import counted
from wncs.protocol.groups import Groups
from wncs.protocol.settings import Settings
from wncs.protocol.wire import ACTUATOR, CHANNEL, CONTROLLER, PLANT, ROLES

_LOOK_S = 0.08
_BUSY_PERCENT = 60
# With more groups, running in parallel saves more time than waking other cores costs.
_MOST_GROUPS_ON_ONE_CORE = 2
_SHARED_CORE_COST_S = 4e-6  # per slot, for each process that shares a core


class Process(NamedTuple):
    """One node's process: its roles, the group of plants that they serve, and its cores."""

    roles: tuple[str, ...]
    group: int
    cores: tuple[int, ...] = ()  # none: wherever the system likes
    alone: bool = False  # on its core, so that it may spin


class Placement(NamedTuple):
    """All processes of a run. `text` describes them in the summary."""

    groups: Groups
    processes: list[Process]
    text: str
    notice: str | None
    has_spare_core: bool = True  # for the coordinator


def place(settings: Settings, options: Options, claims: contextlib.ExitStack) -> Placement:
    """The claims on cores last as long as the stack."""
    groups = Groups(len(settings.plants), min(options.group, len(settings.plants)))
    processes = [Process((CONTROLLER,), 0), Process((CHANNEL,), 0)]
    processes += [Process((role,), g) for g in range(len(groups)) for role in (ACTUATOR, PLANT)]
    allowed = _allowed_cores(options.cores)
    chosen = options.cores is not None

    def claim(count: int) -> list[int]:
        return allowed[:count] if chosen else _claim_free_cores(allowed, count, claims)

    if options.engine != "shm":
        few = len(groups) <= _MOST_GROUPS_ON_ONE_CORE and not options.external
        cores = allowed if chosen else claim(1) if few else []
        processes = [process._replace(cores=tuple(cores)) for process in processes]
        return Placement(groups, processes, _describe(processes, cores), None)

    # A waiting process spins, so each core that is taken uses up a whole core of a CPU quota.
    usable = len(allowed) if chosen else int(min(len(allowed), max(1, quota_cores())))
    cores, nodes, notice = claim(min(len(processes), usable)), len(processes), None
    must_pack = len(cores) < nodes and _is_tight(settings, options, nodes)
    if options.pack or (options.pack is None and must_pack):
        count = max(len(cores), min(2, usable))
        groups, processes = _packed(groups, count, largest_group(settings))
        if not options.pack:
            notice = (
                f"{nodes} nodes cannot hold this pace on {counted(len(cores), 'free core')}, so "
                f"their roles are packed into {_counted(processes)}; --no-pack keeps them apart"
            )
    cores = cores[: len(processes)]
    if cores:  # neighbours in the loop go on different cores, so one can switch as the other works
        alone = len(cores) == len(processes)
        processes = [
            process._replace(cores=(cores[index % len(cores)],), alone=alone)
            for index, process in enumerate(processes)
        ]
    has_spare_core = len(cores) < min(len(_allowed_cores(None)), quota_cores())
    return Placement(groups, processes, _describe(processes, cores), notice, has_spare_core)


def _is_tight(settings: Settings, options: Options, nodes: int) -> bool:
    if options.pace is None or options.pace == "auto":
        return options.pace == "auto"
    return options.pace * settings.run.sample_time_s < nodes * _SHARED_CORE_COST_S


def _packed(groups: Groups, count: int, largest: int) -> tuple[Groups, list[Process]]:
    if count < 2:
        return Groups(groups.plants, groups.plants), [Process(ROLES, 0)]
    groups = Groups(groups.plants, max(groups.size, min(largest, -(-groups.plants // (count - 1)))))
    edges = [Process((ACTUATOR, PLANT), group) for group in range(len(groups))]
    return groups, [Process((CONTROLLER, CHANNEL), 0), *edges]


def _allowed_cores(wanted: Iterable[int] | None) -> list[int]:
    allowed = sorted(os.sched_getaffinity(0)) if sys.platform == "linux" else []
    if wanted is None:
        return allowed
    cores = list(dict.fromkeys(wanted))
    if not cores or not set(cores) <= set(allowed):
        fix = f"choose among {_listed(allowed)}" if allowed else "pinning needs Linux"
        raise InputError(f"--cores: the system does not let this process use {cores}; {fix}")
    return cores


def _claim_free_cores(allowed: list[int], count: int, claims: contextlib.ExitStack) -> list[int]:
    """Cores that are idle, and that no other run has claimed, even one that is still starting."""
    if not allowed:
        return []
    loads = dict(enumerate(psutil.cpu_percent(_LOOK_S, percpu=True)))
    claimed: list[int] = []
    # Core 0 comes last, since most interrupts go there.
    for core in sorted(allowed, key=lambda core: (loads.get(core, 0) > _BUSY_PERCENT / 2, -core)):
        if len(claimed) < count and loads.get(core, 0) < _BUSY_PERCENT:
            claim = socket.socket(socket.AF_UNIX)
            try:
                claim.bind(f"\0wncs-core-{core}")  # a name that goes with its process
            except OSError:
                claim.close()
            else:
                claims.enter_context(claim)
                claimed.append(core)
    return claimed


def _describe(processes: list[Process], cores: list[int]) -> str:
    packed = " (packed)" * (len(processes[0].roles) > 1)
    where = f" on core{'s' * (len(cores) > 1)} {_listed(cores)}" if cores else ", not pinned"
    return _counted(processes) + packed + where


def _counted(processes: list[Process]) -> str:
    return f"{len(processes):,} process{'es' * (len(processes) > 1)}"


def _listed(cores: list[int]) -> str:
    return ", ".join(map(str, sorted(cores)))
