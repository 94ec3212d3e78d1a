"""wncs compose"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from wncs.emulator.cli.options import OverwriteOption, ScenarioArgument
from wncs.emulator.terminal import console


def command(
    scenario: ScenarioArgument = None,
    group: Annotated[
        int,
        typer.Option(metavar="N", help="How many plants share an actuator and a plant container."),
    ] = 1,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")] = Path(
        "docker-compose.yml"
    ),
    overwrite: OverwriteOption = False,
) -> None:
    """Write a compose file that runs a scenario with every node in a container of its own.

    Example:
        wncs compose fleet.toml --group 10 --out fleet.yml
        docker compose -f fleet.yml up --exit-code-from coordinator
    """
    from wncs.emulator.compose.compose_file import IMAGE, find_checkout, write_compose_file
    from wncs.emulator.compose.layout import NODE_KEY, PORT
    from wncs.emulator.scenario import load_scenario, resolve
    from wncs.emulator.support.wording import listed

    containers = write_compose_file(scenario, out, group=group, overwrite=overwrite)
    lines = [f"{out} has {containers} containers. Run them with"]
    if find_checkout(out.parent) is None:
        lines.append(f"  docker build -t {IMAGE} PATH_OF_THE_EMULATOR_CLONE   # once")
    compose = f"  docker compose -f {shlex.quote(str(out))}"
    lines.append(f"{compose} up --exit-code-from coordinator")
    if own := [plant.name for plant in resolve(load_scenario(scenario)).plants if plant.external]:
        lines += [
            f"{listed(own)} has no container. Once they are up, fetch this start's key, and join:",
            f"{compose} exec -T channel cat {NODE_KEY} > node.key",
            f'  join_as_plant("127.0.0.1:{PORT}", "{own[0]}", key="node.key")',
        ]
    for line in lines:
        console.out().print(console.plain(line))
