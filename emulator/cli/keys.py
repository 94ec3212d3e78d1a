"""wncs keys"""

from pathlib import Path
from typing import Annotated

import typer

from wncs.emulator.cli.options import OverwriteOption
from wncs.emulator.terminal.console import out, plain


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder for the keys.")] = Path(
        "keys"
    ),
    node: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Make NAME.key instead of node.key, so that it can be revoked by itself. If DIR "
            "already has a coordinator.key, the new key is added to it. It can be repeated.",
        ),
    ] = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Make the keys that let nodes on other hosts join a run.

    Keep coordinator.key for `wncs run`, and copy node.key to every host that runs `wncs node`.

    Example: wncs keys lab-keys --node bench --node rig
    """
    from wncs.emulator.transport.keys import make_keys

    coordinator, *nodes = make_keys(folder, node or (), overwrite=overwrite)
    out().print(f"{plain(str(coordinator))}: keep it here, for `wncs run --key`")
    for path in nodes:
        out().print(
            f"{plain(str(path))}: copy it privately to a node's host, for `wncs node --key`"
        )
