"""The `local` engine: all four roles in this process, so that nothing needs to be sent."""

from __future__ import annotations

import contextlib
import time

from wncs.emulator.plugins.binding import restart_plugins
from wncs.emulator.results.recorder import Recorder
from wncs.emulator.results.reports import RoundReports
from wncs.emulator.runtime.compile_cache import on_first_compile
from wncs.emulator.runtime.compiled_noise import compiled_fill
from wncs.emulator.runtime.local_transport import LocalTransport
from wncs.emulator.runtime.roles import Roles, RoleSettings
from wncs.emulator.runtime.round_driver import RoundDriver, block_slots
from wncs.emulator.support.interrupts import Interrupts
from wncs.emulator.timing.figures import WallTimes
from wncs.protocol.choices import BetweenRounds
from wncs.protocol.groups import Groups
from wncs.protocol.role import Round
from wncs.protocol.settings import Settings
from wncs.protocol.wire import ROLES


def run_local(settings: Settings, recorder: Recorder, interrupts: Interrupts) -> None:
    """Play and record every round of a run."""
    everyone, run = range(len(settings.plants)), settings.run
    groups = Groups(len(everyone), len(everyone))
    own = RoleSettings.of(settings, ROLES, everyone)
    with interrupts.at_once(), on_first_compile(recorder.announce_compiling):
        restart_plugins()
        transport = LocalTransport(own.capacity, interrupts)
        roles = Roles(own, groups, 0, run.between_rounds == BetweenRounds.RESET, compiled_fill())
    with contextlib.closing(roles):
        for role in ROLES:
            recorder.node_joined(role, everyone)
        _play(settings, roles, RoundDriver(roles, transport, stopwatch=None), recorder, interrupts)


def _play(
    settings: Settings,
    roles: Roles,
    driver: RoundDriver,
    recorder: Recorder,
    interrupts: Interrupts,
) -> None:
    run, size = settings.run, block_slots(settings)
    groups = Groups(len(settings.plants), len(settings.plants))
    for number in range(run.rounds):
        with interrupts.at_once():
            opened_s = time.perf_counter()
            roles.keep_rounds(number, number)
            round = Round(number, recorder.tick, run.symbols, online=(0,))
            payload = driver.shake_hands(round)
            started_s = time.perf_counter()
            for results in driver.play_payload(round, payload, size):
                recorder.add_signals(results.signals)
                recorder.add_firings(results.firings)
                recorder.progress(results.end)
        assert results.reports
        wall = WallTimes(time.perf_counter() - started_s, started_s - opened_s)
        recorder.finish_round(groups, RoundReports.of([(0, results.reports)]), wall)
