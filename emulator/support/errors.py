"""The errors that users see. Each one's text names the cause and the fix."""

from __future__ import annotations

import traceback
from pathlib import Path


class WncsError(Exception):
    """The base of every error that the emulator raises on purpose.

    Attributes:
        exit_status: the status with which the `wncs` command exits on this error.

    >>> from wncs.emulator import WncsError, load_run
    >>> try:
    ...     load_run("nowhere")
    ... except WncsError as error:
    ...     print(error.exit_status, error)
    2 nowhere is not a folder; give the folder that `wncs run` wrote
    """

    exit_status = 3


class InputError(WncsError, ValueError):
    """A scenario, option or file was refused, and nothing was started. It is also a ValueError.

    >>> from wncs.emulator import InputError, Scenario
    >>> try:
    ...     Scenario(plants=[{}], channel={"fading": "raleigh"})
    ... except InputError as error:
    ...     print(error)
    scenario: channel.fading: "raleigh" is unknown; did you mean "rayleigh"?
    """

    exit_status = 2


class RunError(WncsError):
    """A run failed after it had started.

    Attributes:
        result: a `RunResult` with the finished rounds, or None if the error is not that of a
            single run.

    >>> from wncs.emulator import RunError, run
    >>> def broken_policy(candidates, budget_w):
    ...     raise RuntimeError("no plan")
    >>> try:
    ...     run({"controller": {"selection": broken_policy}, "plants": [{}]}, engine="local")
    ... except RunError as error:
    ...     print(error.result.status, error.result.rounds)
    failed 0
    """

    result: object = None  # `wncs.emulator` narrows this to RunResult | None for type checkers


class PluginError(RunError):
    """A user's function or FMU failed. `context` says whose and when, and `cause` how."""

    def __init__(self, context: str, cause: str, is_fmu: bool = False) -> None:
        super().__init__(context, cause, is_fmu)
        self.context, self.cause, self.is_fmu = context, cause, is_fmu

    def __str__(self) -> str:
        return f"{self.context}: {self.cause}"


class FmuCrashError(PluginError):
    """An FMU's process crashed, exited or hung."""


def describe_bug(error: Exception, where: str) -> str:
    """Name an error that no user's input explains, with the line that raised it."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    file = "/".join(Path(frame.filename).parts[-2:])
    return (
        f"an internal error in {where}: {type(error).__name__}: {error} "
        f"({file}, line {frame.lineno}); please report it with the scenario"
    )
