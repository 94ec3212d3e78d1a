"""Give a design the compiled simulation that a state-aware scheduler needs."""

from __future__ import annotations

from typing import get_type_hints

from wncs.controller.design.sharing.simulated_loops import Simulator, simulate
from wncs.emulator.plugins.binding import SchedulerPlugin, bind
from wncs.emulator.plugins.signatures import SCHEDULER
from wncs.emulator.support.errors import InputError
from wncs.protocol.settings import ControllerSettings


def check_scheduler(controller: ControllerSettings) -> None:
    """Raise InputError for a user's scheduler that is too slow to calibrate, as it is Python."""
    if function := controller.scheduler_function:
        reason = bind(function, SCHEDULER).why_not_compiled
        if reason and "NUMBA_DISABLE_JIT" not in reason:
            raise InputError(
                "controller.scheduler: its calibration calls it millions of times, so it must "
                f"compile, and numba cannot compile it: {reason}"
            )


def simulator_for(controller: ControllerSettings) -> Simulator | None:
    """None if the scheduler needs no simulation, and so no compiler."""
    if not controller.has_grants:
        return None
    from wncs.emulator.runtime.compiled_noise import compiled_fill
    from wncs.emulator.runtime.compiler import compile_kernel

    *hints, _ = get_type_hints(simulate, include_extras=True).values()
    compiled = compile_kernel(simulate, tuple(hints))
    return Simulator(compiled, compiled_fill(), SchedulerPlugin(controller.scheduler_function))
