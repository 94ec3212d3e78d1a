"""`wncs node`."""

from __future__ import annotations

import sys
from typing import Annotated

from typer import Argument, Option

from wncs.emulator.cli.options import InsecureOption, KeyOption
from wncs.emulator.support.errors import InputError

_PLANT = (
    "For an actuator or plant: a plant of the group to serve, or the group's number as '#2'."
    " By default the first that is free."
)
_PLUGINS = (
    "Run the plug-ins and FMUs that the run sends. They are code, so use this only if you trust"
    " the run."
)


def command(
    role: Annotated[str, Argument(metavar="ROLE", help="controller, channel, actuator or plant.")],
    join: Annotated[
        str, Option(metavar="ADDRESS", help="The run's HOST:PORT, or its folder on this host.")
    ],
    plant: Annotated[str | None, Option(metavar="NAME", help=_PLANT)] = None,
    key: KeyOption = None,
    insecure: InsecureOption = False,
    allow_plugins: Annotated[bool, Option("--allow-plugins", help=_PLUGINS)] = False,
    timeout: Annotated[
        float, Option(metavar="SECONDS", help="How long to keep trying to join.")
    ] = 60.0,
) -> None:
    """Run one node. It gets its settings from the run, and may start before the run does.

    It exits with 0 when the run ends, 2 if it is refused, and 3 if the run breaks or vanishes.

    Example:
        wncs node actuator --plant arm --join 127.0.0.1:5555
    """
    from wncs.emulator.node.lifecycle import Node
    from wncs.emulator.terminal.console import plain
    from wncs.emulator.transport.connection import CoordinatorAddress
    from wncs.protocol.wire import ROLES

    role = role.strip().lower()
    if role not in ROLES:
        raise InputError(f"there is no role {role!r}; give one of {', '.join(ROLES)}")
    if not 0 < timeout < 1e6:
        raise InputError(f"--timeout: {timeout:g} is out of range; give seconds, such as 60")

    def say(text: str) -> None:
        print(plain(text), file=sys.stderr, flush=True)

    node = Node(
        role, CoordinatorAddress.of(join, key, insecure), plant, allow_plugins, timeout, say=say
    )
    node.serve()
