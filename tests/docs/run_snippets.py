"""Run the sh and python blocks of README.md and docs/*.md, or of the pages named.

A page's blocks run in order, each in a process of its own, in one scratch folder that holds a copy
of examples/. A comment on the line before a block changes what is done with it:

    <!-- file: NAME -->        write it to that file, whatever its language
    <!-- not run: REASON -->   skip it
    <!-- exit: 1 -->           it must end with that status
"""

import argparse
import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import textwrap
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]

_BLOCK = re.compile(
    r"(?:^ *<!-- (?P<directive>file|not run|exit): (?P<argument>[^\n]+?) -->\s*\n)?"
    r"^ *(?P<fence>`{3,})(?P<language>\w*)[^\n]*\n(?P<code>.*?)^ *(?P=fence) *$",
    re.M | re.S,
)
_SHELL = ("bash", "-e", "-o", "pipefail")
_INTERPRETERS = {"sh": _SHELL, "bash": _SHELL, "python": (sys.executable,)}
_LINES_SHOWN = 40


class Block(NamedTuple):
    line: int
    language: str
    code: str
    directive: str | None
    argument: str | None


def blocks(text: str) -> Iterator[Block]:
    for match in _BLOCK.finditer(text):
        line = text.count("\n", 0, match.start("fence")) + 1
        code = textwrap.dedent(match["code"])
        yield Block(line, match["language"], code, match["directive"], match["argument"])


def run_page(page: Path, timeout_s: float, keep: Path | None = None) -> str | None:
    """Why the page failed, or None. Later blocks build on earlier ones, so a failure ends it."""
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as leftovers:
        folder = Path(scratch) / "page"
        shutil.copytree(ROOT / "examples", folder / "examples")
        for block in blocks(page.read_text(encoding="utf-8")):
            if block.directive == "file":
                file = folder / block.argument
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_text(block.code, encoding="utf-8")
            elif block.directive != "not run" and block.language in _INTERPRETERS:
                failure = _run_block(block, folder, timeout_s, leftovers)
                if failure:
                    return f"{os.path.relpath(page)}:{block.line}: {failure}"
        if keep:
            shutil.copytree(folder, keep / page.stem, dirs_exist_ok=True)
    return None


def _run_block(
    block: Block, folder: Path, timeout_s: float, leftovers: contextlib.ExitStack
) -> str | None:
    script, log = folder / f"line_{block.line}", folder.parent / f"{block.line}.log"
    script.write_text(block.code, encoding="utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)])
    # A file and not a pipe, which a command left in the background would hold open.
    with log.open("wb") as output:
        process = subprocess.Popen(
            [*_INTERPRETERS[block.language], script],
            cwd=folder,
            env=os.environ | {"PATH": path, "MPLBACKEND": "Agg"},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    leftovers.callback(_end_group, process)
    wanted = int(block.argument) if block.directive == "exit" else 0
    try:
        if process.wait(timeout_s) == wanted:
            return None
        cause = f"exit status {process.returncode}, not {wanted}"
    except subprocess.TimeoutExpired:
        cause = f"still running after {timeout_s:g} s"
    tail = log.read_text(encoding="utf-8", errors="replace").splitlines()[-_LINES_SHOWN:]
    return "\n".join([cause, textwrap.indent(block.code, "  | "), *tail])


def _end_group(process: subprocess.Popen) -> None:
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("pages", nargs="*", type=Path)
    parser.add_argument("--timeout", type=float, default=240, help="seconds for one block")
    parser.add_argument("--keep", type=Path, help="copy what each page made into this folder")
    options = parser.parse_args(arguments)
    pages = options.pages or [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if missing := [page for page in pages if not page.is_file()]:
        parser.error(f"{missing[0]}: no such page")
    failed = False
    for page in pages:
        start = time.monotonic()
        failure = run_page(page, options.timeout, options.keep)
        failed |= failure is not None
        elapsed_s = time.monotonic() - start
        print(failure or f"{os.path.relpath(page)}: ok, {elapsed_s:.0f} s", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
