"""A real-time emulator for wireless networked control.

These names are the public interface. Each is imported on first use, so that nodes stay small.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from wncs.emulator.support.version import __version__ as __version__

if TYPE_CHECKING:
    from wncs.emulator.api.designs import design
    from wncs.emulator.api.runs import run, run_async
    from wncs.emulator.results.result import RunResult, load_run
    from wncs.emulator.scenario import Scenario
    from wncs.emulator.studies.sweeps import sweep
    from wncs.emulator.support.errors import InputError, RunError, WncsError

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
    "InputError": "support.errors",
    "RunError": "support.errors",
    "RunResult": "results.result",
    "Scenario": "scenario",
    "WncsError": "support.errors",
    "design": "api.designs",
    "load_run": "results.result",
    "run": "api.runs",
    "run_async": "api.runs",
    "sweep": "studies.sweeps",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
