"""The errors that users see. Each one's text names the cause and the fix."""

from __future__ import annotations


class WncsError(Exception):
    """The base of every error that the emulator raises on purpose."""

    exit_status = 3


class InputError(WncsError, ValueError):
    """A scenario, option or file was refused, and nothing was started."""

    exit_status = 2


class RunError(WncsError):
    """A run broke after it had started. `result` holds its finished rounds."""

    result: object = None  # `wncs.emulator` narrows this to RunResult | None for type checkers
