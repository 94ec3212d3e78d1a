"""`wncs conform`."""

from __future__ import annotations

from collections import Counter
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from wncs.emulator.cli.options import JsonOption
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.files import check_destination
from wncs.emulator.terminal.console import err, out, plain, print_json

if TYPE_CHECKING:
    from wncs.emulator.checks.conform.suite import Outcome

_COMMAND = "The program, after --. In it, {address}, {plant} and {key} are filled in."
_CASE = "Run only this case, given by its id or name. It can be repeated."
_WITH = "Also run the cases that need this, such as fixed-k or coded. It can be repeated."
_LISTEN = "Start no program, and wait here for a device to join."
_TIMEOUT = "The timeout_s of the welcome. Raise it for a slow node."


def command(
    role: Annotated[str, Argument(metavar="ROLE", help="actuator or plant.")],
    words: Annotated[list[str] | None, Argument(metavar="-- COMMAND", help=_COMMAND)] = None,
    case: Annotated[list[str] | None, Option(metavar="ID", help=_CASE)] = None,
    asked_for: Annotated[list[str] | None, Option("--with", metavar="NEED", help=_WITH)] = None,
    only_list: Annotated[bool, Option("--list", help="List the cases, and run none.")] = False,
    as_json: JsonOption = False,
    junit: Annotated[Path | None, Option(metavar="FILE", help="Write JUnit XML.")] = None,
    listen: Annotated[str | None, Option(metavar="ADDRESS", help=_LISTEN)] = None,
    key: Annotated[
        Path | None, Option(metavar="FILE", help="With --listen, the coordinator's key.")
    ] = None,
    insecure: Annotated[
        bool, Option("--insecure", help="Listen beyond loopback without a key.")
    ] = False,
    sensed: Annotated[int, Option(min=1, metavar="N", help="The length of a plant's y.")] = 1,
    inputs: Annotated[int, Option(min=1, max=8, metavar="N", help="That of its u.")] = 1,
    input_limit: Annotated[float, Option(metavar="U", help="The largest |u| for a plant.")] = 1.0,
    seed: Annotated[int, Option(metavar="N", help="The seed of the values that are sent.")] = 0,
    timeout: Annotated[float, Option(metavar="SECONDS", help=_TIMEOUT)] = 3.0,
) -> None:
    """Test an actuator or a plant of your own against each rule of the wire protocol.

    It exits with 1 if a case fails.

    Examples:
        wncs conform actuator -- python actuator.py {address} {plant}
        wncs conform plant --junit plant.xml -- ./cart {address} {plant} {key}
        wncs conform actuator --listen 7000
    """
    import msgspec

    from wncs.emulator.checks.conform.cases import PlantShape
    from wncs.emulator.checks.conform.suite import Suite, cases_of
    from wncs.emulator.checks.user_program import Command
    from wncs.emulator.runtime.options import Options

    role = role.strip().lower()
    cases = cases_of(role, case or ())
    if only_list:
        if as_json:
            fields = ("id", "name", "rule", "needs")
            return print_json([{name: getattr(each, name) for name in fields} for each in cases])
        for each in cases:
            needs = f" (needs {each.needs})" if each.needs else ""
            out().print(plain(f"{each.id:4} {each.name:17} {each.rule}{needs}"))
        return None
    if bool(words) == bool(listen):
        raise InputError(
            "give either a command or --listen, as in: "
            f"wncs conform {role} -- ./program {{address}} {{plant}}"
        )
    if words and (key or insecure):
        raise InputError(
            "--key and --insecure go with --listen; for keys, put {key} in the command"
        )
    for option, value, least in (("--timeout", timeout, 0.1), ("--input-limit", input_limit, 0)):
        if not least <= value <= 1e6:
            raise InputError(f"{option}: {value:g} is out of range; give {least} to 1000000")
    if junit:
        check_destination(junit, overwrite=True)
    suite = Suite(
        role,
        Command.of(words) if words else None,
        Options(listen=listen or "127.0.0.1:0", key=key, insecure=insecure),
        case or (),
        asked_for or (),
        PlantShape(sensed, inputs, input_limit),
        seed,
        timeout,
    )
    outcomes = []
    with closing(suite.run(say=err().print)) as running:
        for outcome in running:
            outcomes.append(outcome)
            if not as_json:
                _print_outcome(outcome)
    counts = Counter(outcome.status for outcome in outcomes)
    totals = {status: counts[status] for status in ("passed", "failed", "skipped")}
    if as_json:
        print_json({"role": role, **totals, "cases": msgspec.to_builtins(outcomes)})
    else:
        out().print(", ".join(f"{count} {status}" for status, count in totals.items()))
    if junit:
        _write_junit(junit, role, outcomes)
    raise Exit(1 if counts["failed"] else 0)


def _print_outcome(outcome: Outcome) -> None:
    is_failed = outcome.status == "failed"
    status, reason = "FAILED" if is_failed else outcome.status, outcome.reason
    line = f"{outcome.id:4} {outcome.name:17} {status}{reason and ': '}{reason}"
    out().print(plain(line), style="bold red" if is_failed else None)
    for line in outcome.explanation() if is_failed else ():
        out().print(f"     {plain(line)}")


def _write_junit(path: Path, role: str, outcomes: list[Outcome]) -> None:
    from wncs.emulator.checks.junit import JUnitCase, write_junit

    cases = []
    for each in outcomes:
        lines = [f"wanted {each.wanted}, but got {each.came}", *each.explanation()]
        failure = "\n".join(lines) if each.status == "failed" else ""
        name = f"{each.id} {each.name}"
        cases.append(JUnitCase(name, each.duration_s, failure, each.reason, each.output))
    write_junit(path, f"wncs.conform.{role}", cases)
