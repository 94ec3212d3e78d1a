"""The `wncs` command. Each subcommand is the function `command` of the module of its name."""

import importlib
import inspect
import itertools
import os
import re
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from wncs.emulator.support.errors import InputError, WncsError
from wncs.emulator.support.interrupts import signals_as_ctrl_c
from wncs.emulator.terminal.console import tolerant_streams

# Listed here so that `wncs --help` imports none of them.
COMMANDS = {
    "init": "Write a commented scenario to start from.",
    "design": "Show each plant's power, gains and predicted cost.",
    "run": "Run a scenario and record it.",
    "host": "Measure whether this host holds a scenario in real time.",
    "watch": "Serve a live page of a run that is going on.",
    "report": "Write an HTML report of a run, or a comparison of two.",
    "export": "Write a run's trace as CSV or .mat, its timing, or its packets.",
    "dissector": "Print a Wireshark dissector for exported packets.",
    "sweep": "Run a scenario over a grid of values and seeds.",
    "paper": "Redraw the paper's figures from real runs.",
    "inject": "Add or remove a fault while a run is going on.",
    "campaign": "Check the protocol's invariants under random faults.",
    "conform": "Test your own actuator or plant against the wire protocol.",
    "node": "Start one node, which joins a run on this or another host.",
    "keys": "Make the keys for a run across hosts.",
    "compose": "Write a docker compose file for a scenario.",
    "schema": "Print the JSON Schema of a scenario, for editors.",
}
INTERRUPTED = 130

_HELP = """Emulate wireless networked control with coding-free transmission.

`wncs COMMAND --help` explains each command. The exit status is 0 when done, 1 if an expectation or
invariant failed or too many slots were late, 2 for bad input, 3 if the run broke, and 130 if it
was interrupted.

Example:
    wncs run
    wncs run scenario.toml --out first --report
"""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, by default that of this process, and return its exit status."""
    # Our matrices are tiny, and a BLAS thread pool in each node would waste memory and time.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    with tolerant_streams() as stdout:
        status = _dispatch(list(sys.argv[1:] if arguments is None else arguments) or ["--help"])
        if status == INTERRUPTED:
            print("interrupted", file=sys.stderr)
        stdout.flush()
        if stdout.failure:
            return _fail(f"standard output could not be written ({stdout.failure})", 3)
        return status


def _refuse_empty(arguments: list[str]) -> None:
    """Refuse an empty argument.

    It is usually an unset shell variable, and as a path it would mean the working folder.
    """
    for before, word in itertools.pairwise(["", *arguments]):
        if re.fullmatch(r"(--[a-z-]+=)?", word):
            option = word.removesuffix("=") or before
            what = f"what follows {option}" if option.startswith("--") else "an argument"
            raise InputError(f"{what} is empty; give a value, or leave it out")


def _dispatch(arguments: list[str]) -> int:
    try:
        _refuse_empty(arguments)
        wanted = next((word for word in arguments if not word.startswith("-")), None)
        with signals_as_ctrl_c():
            typer.main.get_command(_application(wanted)).main(arguments, prog_name="wncs")
    except SystemExit as ending:
        if isinstance(ending.code, str):
            return _fail(ending.code, 3)
        return ending.code or 0
    except KeyboardInterrupt:
        return INTERRUPTED
    except WncsError as error:
        return _fail(str(error), error.exit_status)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(f"{place}{error.strerror or error}", 3)
    except MemoryError:
        fix = "ask for fewer plants or symbols, or lower channel.pilots or controller.antennas"
        return _fail(f"out of memory; {fix}", 3)
    return 0


def _fail(message: str, status: int) -> int:
    from wncs.emulator.terminal.console import plain

    print("error:", "\n".join(map(plain, message.split("\n"))), file=sys.stderr)
    return status


def _application(wanted: str | None) -> typer.Typer:
    """Build the command tree. Only the wanted command is imported; the others are placeholders."""
    application = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    text, example = _split_help(_HELP)
    application.callback(help=text, epilog=example)(_global_options)
    for name, summary in COMMANDS.items():
        command = lambda: None  # noqa: E731
        if name == wanted:
            command = importlib.import_module(f"{__name__}.{name}").command
        text, example = _split_help(inspect.getdoc(command) or "")
        application.command(name, help=text, epilog=example, short_help=summary)(command)
    return application


def _split_help(docstring: str) -> tuple[str, str]:
    """The prose, and the closing example, which goes last and is never wrapped."""
    docstring = re.sub(r"\x08\n(?=\s*(?:wncs|Example))", "", docstring)
    text, *example = re.split(r"(?m)^\s*(?:For e|E)xamples?:", docstring, maxsplit=1)
    lines = [f"  {line.strip()}" for line in "".join(example).splitlines() if line.strip()]
    return text, "\n".join(["\b", "Example:", *lines]) if lines else ""


def _print_version(wanted: bool) -> None:
    if wanted:
        from wncs.emulator.support.version import __version__

        print("wncs", __version__)
        raise typer.Exit


def _global_options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    pass
