"""The compose file of a scenario."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from wncs.emulator.compose import layout
from wncs.emulator.scenario import Scenario, load_scenario, resolve
from wncs.emulator.scenario.files.document import matrix_files
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.text import printable
from wncs.protocol.wire import ACTUATOR, COORDINATOR, HUB_ROLES, PLANT

IMAGE = "wncs-emulator"
MAX_CONTAINERS = 1000  # a Linux bridge has 1023 ports

_WATCH = "watch"
_TMPFS = "/tmp:mode=1777"
_HEADING = f"""\
# Written by `wncs compose`. The results go to runs/, beside this file.
#
#   docker compose up --exit-code-from {COORDINATOR}
#   {layout.SCENARIO_VARIABLE}=path/under/this/folder.toml docker compose up
#   {layout.PACE_VARIABLE}=1 docker compose up
#   {layout.PACE_VARIABLE}=1 docker compose --profile {_WATCH} up
#
# The {COORDINATOR} starts as root only to make keys and become the user who gets the results.
"""


def write_compose_file(source: Path | None, path: Path, *, group: int, overwrite: bool) -> int:
    """Write the file, and return how many containers it has."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file, such as {path / 'docker-compose.yml'}")
    if source and path.resolve() == source.resolve():
        raise InputError(f"{path} is the scenario itself; give --out another name")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists; give --out another name, or use --overwrite")
    document = _document(source, path.parent.resolve(), group)
    text = yaml.dump(document, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=1000)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(_HEADING + text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); check the path") from None
    return len(document["services"].keys() - {_WATCH})


def find_checkout(folder: Path) -> Path | None:
    """Find the clone to build the image from: at or above `folder`, or the one this file is in."""
    for place in (folder.resolve(), *folder.resolve().parents, Path(__file__).resolve().parents[2]):
        if (place / "Dockerfile").is_file() and (place / "emulator" / "compose").is_dir():
            return place
    return None


def _document(source: Path | None, folder: Path, group: int) -> dict[str, Any]:
    scenario = load_scenario(source)
    groups = _groups([plant.name for plant in resolve(scenario).plants], group)
    scenario_path, mounts = _scenario_in_container(scenario, source, folder)
    volumes = [f".:{layout.PROJECT}:ro", *mounts, f"keys:{layout.KEYS}"]

    own = {plant.name for plant in resolve(scenario).plants if plant.external}
    nodes = {role: _node([role], volumes) for role in HUB_ROLES}
    external = list(HUB_ROLES)
    for number, names in enumerate(groups, 1):
        for role in (ACTUATOR,) if own.issuperset(names) else (ACTUATOR, PLANT):
            # By number, so that the same containers serve another scenario's plants.
            node = _node([role, "--plant", f"#{number}"], volumes)
            nodes[f"{role}-{number}"] = node | {"labels": {"wncs.plants": _label(names)}}
            external.append(f"{role}:#{number}")
    coordinator = _coordinator(scenario_path, group, external, volumes, folder)
    if own:
        coordinator["ports"] = _Line([f"127.0.0.1:{layout.PORT}:{layout.PORT}"])
    services = {COORDINATOR: coordinator, **nodes, _WATCH: _watch()}
    if any(plant.fmu for plant in scenario.plants):
        for service in services.values():
            _allow_fmus(service)
    return {"services": services, "volumes": {"keys": {}}}


def _allow_fmus(service: dict[str, Any]) -> None:
    """They need an image with FMPy, and their libraries are loaded from /tmp."""
    service.update(image=f"{IMAGE}-fmi", tmpfs=_Line([f"{_TMPFS},exec"]))
    if "build" in service:
        service["build"]["args"] = {"EXTRA": "fmi"}


def _groups(names: Sequence[str], group: int) -> list[Sequence[str]]:
    if group < 1:
        raise InputError(f"--group is {group}; give the number of plants to a container, from 1")
    groups = [names[first : first + group] for first in range(0, len(names), group)]
    most = (MAX_CONTAINERS - 1 - len(HUB_ROLES)) // 2
    if len(groups) > most:
        raise InputError(
            f"{len(names):,} plants would need over {MAX_CONTAINERS:,} containers, more than one "
            f"network holds; use --group {-(-len(names) // most)} or more"
        )
    return groups


def _coordinator(
    scenario_path: str, group: int, external: list[str], volumes: list[Any], folder: Path
) -> dict[str, Any]:
    command = ["run", "--group", str(group), "--listen", f"*:{layout.PORT}"]
    for node in external:
        command += ["--external", node]
    checkout = find_checkout(folder)
    build = {"build": {"context": _literal(_relative(checkout, folder))}} if checkout else {}
    service = _service(COORDINATOR, command, [*volumes, f"./runs:{layout.RUNS}"])
    defaults = {layout.SCENARIO_VARIABLE: _literal(scenario_path), layout.PACE_VARIABLE: ""}
    return (
        build
        | service
        | {
            "user": "0:0",
            "cap_add": _Line(["CHOWN", "DAC_OVERRIDE", "SETGID", "SETUID"]),
            "working_dir": str(layout.PROJECT),
            "environment": {name: f"${{{name}:-{value}}}" for name, value in defaults.items()},
        }
    )


def _node(claim: list[str], volumes: list[Any]) -> dict[str, Any]:
    # Whoever starts these containers also chose the scenario, and so its plug-ins.
    command = ["node", *claim, "--join", f"{COORDINATOR}:{layout.PORT}", "--allow-plugins"]
    return _service("node", command, volumes)


def _watch() -> dict[str, Any]:
    port = f"${{{layout.WATCH_PORT_VARIABLE}:-{layout.WATCH_PORT}}}"
    volumes = [f"./runs:{layout.RUNS}:ro", f"keys:{layout.KEYS}:ro"]
    return _service(_WATCH, [port], volumes) | {
        "profiles": _Line([_WATCH]),
        "ports": _Line([f"127.0.0.1:{port}:{port}"]),
        "working_dir": str(layout.PROJECT),
        "cpu_shares": 128,  # its niceness counts only within its own container
    }


def _service(module: str, command: list[str], volumes: list[Any]) -> dict[str, Any]:
    return {
        "image": IMAGE,
        "pull_policy": "never",
        "entrypoint": _Line(["python3", "-P", "-m", f"{__package__}.{module}"]),
        "command": _Line(command),
        "volumes": _Line(volumes),
        "read_only": True,
        "tmpfs": _Line([_TMPFS]),
        "cap_drop": _Line(["ALL"]),
        "security_opt": _Line(["no-new-privileges"]),
    }


def _scenario_in_container(
    scenario: Scenario, source: Path | None, folder: Path
) -> tuple[str, list[Any]]:
    """The scenario's path there, and the mount it needs if its files are not all in `folder`."""
    if source is None:
        return "", []
    if not source.is_file():
        raise InputError(f"{source}: the containers need a file to read; save the scenario as one")
    source = source.parent.resolve() / source.name
    files = [source, source.resolve(), *_named_files(scenario, source)]
    root = Path(os.path.commonpath([file.parent for file in files]))
    if root.is_relative_to(folder):
        path, mounts = source.relative_to(folder).as_posix(), []
    elif root == Path(root.anchor):
        raise InputError(
            f"{source}: its files share no folder but the root; gather them in one folder"
        )
    else:
        path = str(layout.SCENARIO_MOUNT / source.relative_to(root).as_posix())
        mount = {"type": "bind", "source": _literal(_relative(root, folder))}
        mounts = [mount | {"target": str(layout.SCENARIO_MOUNT), "read_only": True}]
    if set(path) & set("{}") or not path.isprintable():
        raise InputError(f"{source}: compose cannot take this path as a default; rename the file")
    return path, mounts


def _named_files(scenario: Scenario, source: Path) -> list[Path]:
    controller = resolve(scenario).controller
    plugins = [controller.selection, controller.scheduler_function]
    plugins += [plugin for plant in resolve(scenario).plants for plugin in plant.plugins]
    names = [scenario.channel.trace, *(plugin.path for plugin in plugins if plugin)]
    names += [plant.fmu.path for plant in scenario.plants if plant.fmu]
    names += [fault.trace.path for fault in scenario.faults if fault.trace]
    files = [Path(name) for name in names if name and isinstance(name, str)]
    return [file.resolve() for file in (*files, *matrix_files(source))]


def _label(names: Sequence[str]) -> str:
    return _literal(printable(names[0] if len(names) == 1 else f"{names[0]} to {names[-1]}"))


def _relative(path: Path, folder: Path) -> str:
    try:
        relative = Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another Windows drive
        return path.as_posix()
    return relative if relative.startswith(".") else f"./{relative}"


def _literal(text: str) -> str:
    """Compose would read $NAME as a variable."""
    return text.replace("$", "$$")


class _Line(list[Any]):
    """A list written on one line."""


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


def _represent_line(dumper: _Dumper, line: _Line) -> yaml.Node:
    return dumper.represent_sequence("tag:yaml.org,2002:seq", line, flow_style=True)


def _represent_text(dumper: _Dumper, text: str) -> yaml.Node:
    # Compose reads YAML 1.2, in which 1e3 and 0o7 are numbers. PyYAML would leave them bare.
    style = None if re.fullmatch(r"[A-Za-z][\w.-]*", text) else '"'
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(_Line, _represent_line)
_Dumper.add_representer(str, _represent_text)
