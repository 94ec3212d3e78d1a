"""The `local` engine: all four roles in this process, so that nothing needs to be sent."""

from __future__ import annotations

import contextlib
import time

from wncs.emulator.plugins.binding import restart_plugins
from wncs.emulator.results.recorder import Recorder
from wncs.emulator.results.reports import RoundReports
from wncs.emulator.runtime.compile_cache import on_first_compile
from wncs.emulator.runtime.stepper import Stepper
from wncs.emulator.support.interrupts import Interrupts
from wncs.emulator.timing.figures import WallTimes
from wncs.protocol.settings import Settings
from wncs.protocol.wire import ROLES


def run_local(settings: Settings, recorder: Recorder, interrupts: Interrupts) -> None:
    """Play and record every round of a run."""
    with interrupts.at_once(), on_first_compile(recorder.announce_compiling):
        restart_plugins()
        stepper = Stepper(settings, interrupts)
    with contextlib.closing(stepper):
        for role in ROLES:
            recorder.node_joined(role, range(len(settings.plants)))
        for _ in range(settings.run.rounds):
            with interrupts.at_once():
                opened_s = time.perf_counter()
                stepper.open_round()
                started_s = time.perf_counter()
                for results in stepper.play(settings.run.symbols):
                    recorder.add_signals(results.signals)
                    recorder.add_firings(results.firings)
                    recorder.progress(results.end)
            assert results.reports
            wall = WallTimes(time.perf_counter() - started_s, started_s - opened_s)
            recorder.finish_round(stepper.groups, RoundReports.of([(0, results.reports)]), wall)
