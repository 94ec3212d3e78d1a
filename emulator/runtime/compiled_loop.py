"""The symbol loop and the roles' steps, compiled for the roles and the plants of one process."""

from __future__ import annotations

from collections.abc import Callable, Collection

from wncs.actuator.kernel import ActuatorBlock
from wncs.channel.kernel import LinkBlock
from wncs.controller.kernel import ControllerBlock
from wncs.emulator.runtime.compiler import compile_kernel
from wncs.emulator.runtime.symbol_loop import play_slots
from wncs.emulator.timing.schedule import SlotClock
from wncs.plant.kernel import PlantBlock
from wncs.protocol.kernels.records import Form
from wncs.protocol.role import Block
from wncs.protocol.wire import ACTUATOR, CHANNEL, CONTROLLER, PLANT

BLOCKS: dict[str, type[Block]] = {
    CONTROLLER: ControllerBlock,
    CHANNEL: LinkBlock,
    ACTUATOR: ActuatorBlock,
    PLANT: PlantBlock,
}


def compiled_loop(
    link: type, roles: Collection[str], form: Form, is_timed: bool
) -> Callable[..., None]:
    """`play_slots`, for a link of this class and blocks of just these roles."""
    blocks = [block if role in roles else None for role, block in BLOCKS.items()]
    hints = (link, *blocks, SlotClock if is_timed else None, int, int, int, bool)
    return compile_kernel(play_slots, hints, form)


def compiled_step(role: str, form: Form) -> Callable[[Block, int, int], None]:
    """One role's `step`, for a loop that runs in Python."""
    block = BLOCKS[role]
    return compile_kernel(block.step, (block, int, int), form)
