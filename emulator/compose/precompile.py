"""Compile the `zmq` and `local` engines as the image is built, so that no container has to."""

from __future__ import annotations

from wncs.emulator.runtime.compiled_loop import compiled_loop, compiled_step
from wncs.emulator.runtime.compiled_noise import compiled_fill
from wncs.emulator.runtime.local_transport import LocalLink
from wncs.emulator.runtime.simulator import simulator_for
from wncs.protocol.choices import Scheduler
from wncs.protocol.settings import MAX_STATES, ControllerSettings
from wncs.protocol.wire import ROLES


def main() -> None:
    compiled_fill()
    simulator_for(ControllerSettings(slots=1, scheduler=Scheduler.WEIGHTED))
    for capacity in (1, MAX_STATES):
        compiled_loop(LocalLink, ROLES, capacity, is_timed=False)
        for role in ROLES:
            compiled_step(role, capacity)


if __name__ == "__main__":
    main()
