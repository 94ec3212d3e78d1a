"""Starting a user's program as a node, and ending it together with its children."""

from __future__ import annotations

import os
import shlex
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple, Self

from wncs.emulator.support.errors import InputError

_KEPT_BYTES, _KEPT_LINES = 4000, 12
_GRACE_S = 1.0  # between asking a program to end and killing it


class Command(NamedTuple):
    """A command line in which `{address}`, `{plant}` and `{key}` are still to be filled in."""

    words: tuple[str, ...]

    @classmethod
    def of(cls, command: str | Sequence[str | os.PathLike[str]]) -> Command:
        """Read a list of words, or one string as a shell would split it. No shell is started."""
        words = [command] if isinstance(command, str) else [os.fspath(word) for word in command]
        if len(words) == 1 and not shutil.which(words[0]):
            try:
                words = _split(words[0])
            except ValueError as error:
                raise InputError(f"the command {words[0]} cannot be read: {error}") from None
        if not words:
            raise InputError("the command is empty; give one such as: ./node {address} {plant}")
        if not shutil.which(words[0]):
            raise InputError(f"{words[0]}: {_why_not_found(words[0])}")
        if not any("{address}" in word for word in words):
            raise InputError(
                f"the command {shlex.join(words)} has no {{address}}; "
                "write that where the program takes the HOST:PORT to connect to"
            )
        return cls(tuple(words))

    @property
    def takes_key(self) -> bool:
        """Whether the caller must make keys, and listen with them."""
        return any("{key}" in word for word in self.words)

    def filled(self, address: str, plant: str, key: Path | None = None) -> list[str]:
        words = list(self.words)
        for name, value in (("{address}", address), ("{key}", key or ""), ("{plant}", plant)):
            words = [word.replace(name, str(value)) for word in words]
        return words


def _split(text: str) -> list[str]:
    # On Windows a backslash separates folders.
    return shlex.split(text.replace("\\", "\\\\") if sys.platform == "win32" else text)


def _why_not_found(program: str) -> str:
    if not Path(program).is_file():
        return "there is no such program; build it first, or check its path"
    if os.access(program, os.X_OK):
        return f"this program is not on the PATH; write ./{program}"
    return "this file is not executable; put its interpreter before it, or use chmod +x"


class UserProgram:
    """A program that runs from now until `close`, or until this process dies."""

    def __init__(self, words: Sequence[str]) -> None:
        self._output = b""
        with ExitStack() as cleanup:
            try:
                self._process = subprocess.Popen(
                    words,
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.STDOUT,
                    bufsize=0,
                    env={"PYTHONUNBUFFERED": "1", **os.environ},
                    start_new_session=True,
                )
            except OSError as error:
                raise InputError(
                    f"{words[0]}: cannot be started ({error.strerror}); "
                    "check that it is built for this host, or that its #! line is right"
                ) from None
            self._reader = threading.Thread(target=self._keep_output, daemon=True)
            if sys.platform != "win32":
                cleanup.callback(self._signal_group, signal.SIGKILL)
                # It reads a pipe from this process, which closes even if this process is killed.
                guard = subprocess.Popen(
                    ["/bin/sh", "-c", f"read line; kill -s KILL -- -{self._process.pid}"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    start_new_session=True,
                )
                cleanup.enter_context(guard)
                cleanup.callback(guard.kill)
            cleanup.callback(self._end)
            self._reader.start()
            self._cleanup = cleanup.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        self._cleanup.close()

    def exit_status(self, wait_s: float = 0.0) -> int | None:
        """None if it still runs after that wait. A negative status is a signal's number."""
        with suppress(subprocess.TimeoutExpired):
            return self._process.wait(wait_s)
        return None

    def ending(self) -> str | None:
        """How it has ended, such as "exited with status 1", or None while it runs."""
        status = self.exit_status()
        if status is None or status >= 0:
            return None if status is None else f"exited with status {status}"
        return f"was ended by signal {-status} ({signal.strsignal(-status)})"

    def last_output(self) -> str:
        """The last lines of its standard output and error. They are complete after `close`."""
        return "\n".join(self._output.decode(errors="replace").splitlines()[-_KEPT_LINES:])

    def _keep_output(self) -> None:
        assert self._process.stdout
        with self._process.stdout as pipe:
            while data := pipe.read(1 << 16):
                self._output = (self._output + data)[-_KEPT_BYTES:]

    def _end(self) -> None:
        if sys.platform == "win32":
            tree = ["taskkill", "/F", "/T", "/PID", str(self._process.pid)]
            subprocess.run(tree, capture_output=True, check=False)
        else:
            self._signal_group(signal.SIGTERM)
            self.exit_status(_GRACE_S)
            self._signal_group(signal.SIGKILL)
        self._process.wait()
        self._reader.join(_GRACE_S)

    def _signal_group(self, number: int) -> None:
        with suppress(ProcessLookupError, PermissionError):  # macOS refuses a group of zombies
            os.killpg(self._process.pid, number)
