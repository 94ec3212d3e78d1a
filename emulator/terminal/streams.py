"""Standard streams that tolerate a closed pipe, a full disk and an ASCII-only encoding."""

from __future__ import annotations

import codecs
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

SPELL_OUT = "wncs-spell-out"
"""The name of the codec error handler that writes our signs in ASCII, and escapes the rest."""

_ASCII_SIGNS = str.maketrans(
    {"µ": "u", "μ": "u", "±": "+/-", "→": "->", "…": "...", "×": "x", "·": "*", "²": "^2"}
    | {"≤": "<=", "≥": ">=", "≈": "~", "⁴": "^4", "∞": "inf", "σ": "sigma", "λ": "lambda"}
    | dict.fromkeys("−–—", "-")
)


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
