"""`wncs init`."""

from __future__ import annotations

import shlex
from importlib import resources
from operator import methodcaller
from pathlib import Path
from typing import Annotated

import typer

from wncs.emulator.cli.options import OverwriteOption
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.files import check_destination, write_whole
from wncs.emulator.terminal.console import out, plain

# The example's own file, whose first line describes it, and then the files that it needs.
EXAMPLES = {
    "two-plants": ("two-plants.toml",),
    "cart-pole": ("cart-pole.toml", "cart_pole.py"),
    "batch-reactor": ("batch-reactor.toml",),
    "pid-servo": ("pid-servo.toml",),
    "pendulum": ("pendulum.toml",),
    "live": ("live.toml",),
    "fleet": ("fleet.toml",),
    "python-control": ("maglev.py",),
    "measured-channel": ("measured-channel.toml", "hall-gains.csv"),
    "plug-ins": ("plug-ins.toml", "policies.py"),
    "adaptive": ("adaptive.toml",),
    "scheduling": ("scheduling.toml",),
    "antennas": ("antennas.toml",),
    "urgency": ("urgency.toml",),
}


def command(
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="FILE",
            help="Where to write it; by default scenario.toml, or scenario.py for a script.",
            show_default=False,
        ),
    ] = None,
    example: Annotated[
        str, typer.Option("--example", metavar="NAME", help="The example to start from.")
    ] = "two-plants",
    list_examples: Annotated[
        bool, typer.Option("--list", help="List the examples, and write nothing.")
    ] = False,
    overwrite: OverwriteOption = False,
) -> None:
    """Write a commented scenario to start from, and beside it any files that it needs.

    Example:
        wncs init
        wncs init --list
        wncs init servo.toml --example pid-servo
    """
    if list_examples:
        for name, (main, *_) in EXAMPLES.items():
            out().print(f"{name:<18}" + _read(main).partition("\n")[0].strip('#" '))
        return
    main, *companions = _files_of(example)
    file = file or Path("scenario").with_suffix(Path(main).suffix)
    _check_name(file, main)
    quoted = shlex.quote(plain(file))
    texts = {file: _read(main).replace(f"examples/{main}", shlex.quote(plain(file.name)))}
    for name in companions:
        path, text = file.parent / name, _read(name)
        if not (path.is_file() and path.read_bytes() == text.encode()):
            texts[path] = text
    _write(texts, overwrite)
    runner = "python" if main.endswith(".py") else "wncs run"
    out().print(f"Wrote {', '.join(map(plain, texts))}. Next: {runner} {quoted}")


def _read(name: str) -> str:
    return (resources.files("wncs.examples") / name).read_text(encoding="utf-8")


def _files_of(example: str) -> tuple[str, ...]:
    name = example.strip().lower().removesuffix(".toml").replace("_", "-")
    if name not in EXAMPLES:
        from wncs.emulator.support.suggestions import suggestion
        from wncs.emulator.support.wording import shown

        raise InputError(f"--example: there is no {shown(example)}; {suggestion(name, EXAMPLES)}")
    return EXAMPLES[name]


def _check_name(file: Path, main: str) -> None:
    suffix = Path(main).suffix
    if file.is_dir():
        raise InputError(f"{file} is a folder; name a file, such as {file / f'scenario{suffix}'}")
    if str(file) in EXAMPLES:
        raise InputError(f"{file} is an example, not a file name; write --example {file}")
    if file.suffix.lower() in {".toml", ".py", ".csv"} - {suffix}:
        kind = "a Python script" if suffix == ".py" else "a TOML file"
        raise InputError(f"this example is {kind}; name it {file.with_suffix(suffix)}")


def _write(texts: dict[Path, str], overwrite: bool) -> None:
    """Nothing is written if any of the files is in the way."""
    for path in texts:
        check_destination(path, overwrite)
    write_whole({path: methodcaller("write", text.encode()) for path, text in texts.items()})
