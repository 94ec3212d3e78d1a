"""A real-time emulator for wireless networked control.

These names are the public interface. Each is imported on first use, so that nodes stay small.
"""

from __future__ import annotations

import importlib

from wncs.emulator.support import module_aliases as _module_aliases
from wncs.emulator.support.version import __version__ as __version__

TYPE_CHECKING = False  # importing typing would put off the command's handling of Ctrl-C
if TYPE_CHECKING:
    from wncs.emulator.api.designs import design
    from wncs.emulator.api.plant_link import join_as_plant
    from wncs.emulator.api.runs import run, run_async
    from wncs.emulator.results.recovery import load_run
    from wncs.emulator.results.result import RunResult
    from wncs.emulator.scenario import Scenario
    from wncs.emulator.support import errors as _errors
    from wncs.emulator.support.errors import InputError, WncsError
    from wncs.emulator.sweep_api import sweep

    # The real class is in the lowest layer, which cannot name RunResult.
    class RunError(_errors.RunError):
        """A run failed after it had started. `result` holds its finished rounds."""

        result: RunResult | None


__all__ = [
    "InputError",
    "RunError",
    "RunResult",
    "Scenario",
    "WncsError",
    "design",
    "join_as_plant",
    "load_run",
    "run",
    "run_async",
    "sweep",
]

_MODULES = {
    "InputError": "support.errors",
    "RunError": "support.errors",
    "RunResult": "results.result",
    "Scenario": "scenario",
    "WncsError": "support.errors",
    "design": "api.designs",
    "join_as_plant": "api.plant_link",
    "load_run": "results.recovery",
    "run": "api.runs",
    "run_async": "api.runs",
    "sweep": "sweep_api",
}

_module_aliases.install()

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
