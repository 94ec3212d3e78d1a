"""wncs keys"""

from pathlib import Path
from typing import Annotated

import typer

from wncs.emulator.cli.options import OverwriteOption
from wncs.emulator.terminal.console import out, plain


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the keys go.")] = Path(
        "keys"
    ),
    node: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Make NAME.key, which can be revoked alone, instead of node.key. Repeatable. "
            "It is added to a coordinator.key that is already in DIR.",
        ),
    ] = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Make the keys that let nodes on other hosts join a run.

    coordinator.key stays with `wncs run`. node.key goes to every host that runs `wncs node`.

    Example: wncs keys lab-keys --node bench --node rig
    """
    from wncs.emulator.transport.key_generation import make_keys

    coordinator, *nodes = make_keys(folder, node or (), overwrite=overwrite)
    out().print(f"{plain(str(coordinator))}: keep it here, for `wncs run --key`")
    for path in nodes:
        out().print(
            f"{plain(str(path))}: copy it privately to a node's host, for `wncs node --key`"
        )
