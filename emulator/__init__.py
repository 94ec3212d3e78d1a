"""A real-time emulator for wireless networked control.

These names are the public interface. Each is imported on first use, so that nodes stay small.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from wncs.emulator.api import run, run_async
    from wncs.emulator.designing import design
    from wncs.emulator.errors import InputError, RunError, WncsError
    from wncs.emulator.recording.result import RunResult, load_run
    from wncs.emulator.scenario import Scenario
    from wncs.emulator.studies.sweeping import sweep

__version__ = "1.0.0"
__all__ = [
    "InputError",
    "RunError",
    "RunResult",
    "Scenario",
    "WncsError",
    "design",
    "load_run",
    "run",
    "run_async",
    "sweep",
]

_HOMES = {
    "InputError": "errors",
    "RunError": "errors",
    "RunResult": "recording.result",
    "Scenario": "scenario",
    "WncsError": "errors",
    "design": "designing",
    "load_run": "recording.result",
    "run": "api",
    "run_async": "api",
    "sweep": "studies.sweeping",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
