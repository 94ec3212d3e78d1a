"""Fill numba's cache before the tests start.

The forms of the symbol loop share their kernels, so one process compiles them all in less than
half the time that the tests' launchers would take one by one. A form left out here still works.
"""

import gc

from wncs.emulator.support.workers import run_tasks
from wncs.protocol.kernels.records import LARGE, PLAIN, SMALL
from wncs.protocol.settings import ControllerSettings
from wncs.protocol.wire import ACTUATOR, CHANNEL, CONTROLLER, PLANT, ROLES


def compile_all(form):
    gc.set_threshold(100_000)
    from wncs.emulator.node.shm_transport import compile_for
    from wncs.emulator.runtime.compiled_loop import compiled_loop, compiled_step
    from wncs.emulator.runtime.compiled_noise import compiled_fill
    from wncs.emulator.runtime.simulator import simulator_for
    from wncs.emulator.runtime.stepper import LocalLink

    compiled_loop(LocalLink, ROLES, form, is_timed=False)
    for role in ROLES:
        compiled_step(role, form)
        if form == PLAIN:  # in the quick tests, the other forms are only on packed nodes
            compile_for((role,), form)
    for packed in ((CONTROLLER, CHANNEL), (ACTUATOR, PLANT)):
        compile_for(packed, form)
    if form == PLAIN:
        compile_for(ROLES, form)
        compiled_fill()
        simulator_for(ControllerSettings(slots=1, scheduler="weighted"))


if __name__ == "__main__":
    with run_tasks(compile_all, [LARGE, PLAIN, SMALL]) as outcomes:
        for _, _, error in outcomes:
            if error:
                raise SystemExit(f"the symbol loop does not compile: {error}")
