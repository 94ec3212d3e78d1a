"""`wncs inject`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from wncs.emulator.cli.options import InsecureOption, JsonOption, KeyOption
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.limits import MAX_DELAY_FILE_BYTES
from wncs.emulator.support.text import key_spelling, locate, read_bytes
from wncs.emulator.terminal import console


def command(
    run: Annotated[str, Argument(metavar="RUN", help="The run's folder, or its HOST:PORT.")],
    fault: Annotated[
        list[str] | None,
        Argument(metavar="KIND KEY=VALUE...", help="A fault, with the keys of [[faults]]."),
    ] = None,
    lift: Annotated[
        str | None, Option(metavar="NAME", help="Remove the fault of this name.")
    ] = None,
    show: Annotated[bool, Option("--list", help="Show the run's faults.")] = False,
    as_json: JsonOption = False,
    key: KeyOption = None,
    insecure: InsecureOption = False,
) -> None:
    """Add or remove a fault while a zmq or shm run is going on.

    The command prints the round from which the change takes effect. The change is also saved in
    the run's scenario.toml, so running that file gives the same digest again.

    Examples:
        wncs inject first drop target=payload plant=arm probability=0.2 name=loss
        wncs inject first --lift loss
    """
    from wncs.emulator.transport.connection import CoordinatorAddress, inject

    if bool(fault) + (lift is not None) + show != 1:
        raise InputError("give one of: a fault such as `drop target=payload`, --lift NAME, --list")
    body: dict[str, Any] = {"action": "list"}
    if fault:
        body = {"action": "add", "fields": _fields(fault)}
        for name, text in body["fields"].items():
            if key_spelling(name) == "trace":
                body["trace"] = read_bytes(locate(text.strip("\"'"), Path()), MAX_DELAY_FILE_BYTES)
    elif lift is not None:
        body = {"action": "lift", "name": lift}
    reply = inject(CoordinatorAddress.of(run, key, insecure), body)
    if as_json:
        console.print_json(reply)
        return
    for line in _described(reply, "added" if fault else "lifted"):
        print(console.plain(line))


def _fields(words: list[str]) -> dict[str, str]:
    if "=" not in words[0]:
        words = [f"kind={words[0]}", *words[1:]]
    for word in words:
        if "=" not in word:
            raise InputError(f"{word!r} is not KEY=VALUE; write, for example, target=payload")
    return dict(word.split("=", 1) for word in words)


def _described(answer: dict[str, Any], change: str) -> list[str]:
    if "faults" not in answer:
        return [f"{answer['fault']} is {change} from round {answer['round']}"]
    lines = [
        f"{fault['name']}: " + " ".join(f"{k}={v}" for k, v in fault.items() if k != "name")
        for fault in answer["faults"]
    ]
    return [f"the run is in round {answer['round']}", *(lines or ["it has no faults"])]
