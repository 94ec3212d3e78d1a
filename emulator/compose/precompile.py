"""Compile the `zmq` and `local` engines as the image is built, so that no container has to."""

from __future__ import annotations

from wncs.emulator.runtime.compiled_loop import compiled_loop, compiled_step
from wncs.emulator.runtime.compiled_noise import compiled_fill
from wncs.emulator.runtime.simulator import simulator_for
from wncs.emulator.runtime.stepper import LocalLink
from wncs.protocol.choices import Scheduler
from wncs.protocol.kernels.records import FORMS
from wncs.protocol.settings import ControllerSettings
from wncs.protocol.wire import ROLES


def main() -> None:
    compiled_fill()
    simulator_for(ControllerSettings(slots=1, scheduler=Scheduler.WEIGHTED))
    for form in FORMS:
        compiled_loop(LocalLink, ROLES, form, is_timed=False)
        for role in ROLES:
            compiled_step(role, form)


if __name__ == "__main__":
    main()
