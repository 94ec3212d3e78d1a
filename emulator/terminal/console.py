"""Printing. Results go to standard output; progress, notices and errors to standard error."""

from __future__ import annotations

import codecs
import io
import json
import os
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import TYPE_CHECKING, Any, TextIO

from wncs.emulator.support.progress import Advance

if TYPE_CHECKING:
    from rich.console import Console

# Persian and Indic spelling, and some emoji, need these.
_JOINERS = "\u200c\u200d"

SPELL_OUT = "wncs-spell-out"
"""The name of the codec error handler that writes our signs in ASCII, and escapes the rest."""

_ASCII_SIGNS = str.maketrans(
    {"µ": "u", "μ": "u", "±": "+/-", "→": "->", "…": "...", "×": "x", "·": "*", "²": "^2"}
    | {"≤": "<=", "≥": ">=", "≈": "~", "⁴": "^4", "∞": "inf", "σ": "sigma", "λ": "lambda"}
    | dict.fromkeys("−–—", "-")
)


def out() -> Console:
    """Standard output. Text is never read as markup, and a line is never broken."""
    return _console(_real(sys.stdout))


def err() -> Console:
    """Standard error, likewise."""
    return _console(_real(sys.stderr))


def _real(stream: TextIO) -> TextIO:
    """The underlying stream, which rich replaces with a proxy during a live display."""
    return getattr(stream, "rich_proxied_file", stream)


@lru_cache(maxsize=2)
def _console(stream: TextIO) -> Console:
    """Return the stream's one Console, which printing and a live display must share."""
    from rich.console import Console

    return Console(file=stream, markup=False, emoji=False, highlight=False, soft_wrap=True)


def is_live(console: Console) -> bool:
    """Whether it can be redrawn. FORCE_COLOR alone must not fill a log with frames."""
    return console.is_interactive and console.file.isatty()


def plain(name: object) -> str:
    """Return one line of text with control characters escaped, in the terminal's encoding."""
    text = str(name)
    if not text.isprintable():
        text = "".join(c if _is_harmless(c) else ascii(c)[1:-1] for c in text)
    encoding = _real(sys.stdout).encoding or "utf-8"
    return text.encode(encoding, SPELL_OUT).decode(encoding)


def _is_harmless(character: str) -> bool:
    return (
        character.isprintable() or character in _JOINERS or unicodedata.category(character) == "Zs"
    )


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2, allow_nan=False), flush=True)


@contextmanager
def progress_bar(description: str, total: int) -> Iterator[Advance]:
    """Yield `advance(n=1)`. The bar shows only on a terminal, and is gone afterwards."""
    if not is_live(err()):
        yield lambda n=1: None
        return
    from rich import progress

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        console=err(),
        transient=True,
        refresh_per_second=4,
        redirect_stdout=sys.stdout.isatty(),
    )
    with bar:
        task = bar.add_task(plain(description), total=total)
        yield lambda n=1: bar.advance(task, n)


def print_page_address(url: str, warning: str | None, *, beside_json: bool = False) -> None:
    print("live page", plain(url), file=sys.stderr if beside_json else sys.stdout, flush=True)
    if warning:
        print("warning:", warning, file=sys.stderr, flush=True)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text = error.object[error.start : error.end].translate(_ASCII_SIGNS)
    return text.encode("ascii", "backslashreplace").decode(), error.end


codecs.register_error(SPELL_OUT, _spell_out)


class TolerantStream:
    """Discards output that cannot be written, so that a display error never ends a run."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or io.StringIO()  # None if the shell closed it
        self.failure: str | None = None
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
        except OSError as error:
            self._give_up(error)
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            self._give_up(error)

    def __getattr__(self, name: str) -> Any:
        if name == "buffer":  # typer would write to it, past all of this
            raise AttributeError(name)
        return getattr(self._stream, name)

    def _give_up(self, error: OSError) -> None:
        # A reader that has seen enough, such as `head`, is no failure.
        if not isinstance(error, BrokenPipeError):
            self.failure = error.strerror or str(error)
        # Python flushes again as it exits, and would complain then.
        with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def tolerant_streams() -> Iterator[TolerantStream]:
    """Wrap standard output and standard error, and yield the wrapped standard output."""
    originals = sys.stdout, sys.stderr
    stdout = TolerantStream(sys.stdout)
    sys.stdout, sys.stderr = stdout, TolerantStream(sys.stderr)
    try:
        yield stdout
    finally:
        sys.stdout, sys.stderr = originals
