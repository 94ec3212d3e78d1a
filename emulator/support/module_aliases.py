"""Keep the module paths of earlier releases importable where a pickle may name them.

A pickle names each class and function by the module that defines it. Run folders hold pickled
plug-ins, which may refer to any public name, and users pickle results.
"""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_ALIASES = {
    "wncs.controller.design.selection": "wncs.controller.design.plans.selection",
    "wncs.emulator.designing": "wncs.emulator.api.designs",
    "wncs.emulator.errors": "wncs.emulator.support.errors",
    "wncs.emulator.recording": "wncs.emulator.results",
    "wncs.emulator.recording.result": "wncs.emulator.results.result",
    "wncs.emulator.recording.stores": "wncs.emulator.results.stores",
    "wncs.emulator.scenario.control_keys": "wncs.emulator.scenario.values.control_keys",
    "wncs.emulator.scenario.fmu_keys": "wncs.emulator.scenario.values.fmu_keys",
    "wncs.emulator.scenario.systems": "wncs.emulator.scenario.values.systems",
    "wncs.emulator.scenario.traces": "wncs.emulator.channel_logs",
    "wncs.emulator.scenario.traces.keys": "wncs.emulator.channel_logs.records",
    "wncs.emulator.scenario.traces.records": "wncs.emulator.channel_logs.records",
    "wncs.emulator.studies.sweeping": "wncs.emulator.sweep_api",
}


class _AliasLoader:
    """It does not inherit importlib.abc.Loader, whose imports would slow every node's start."""

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        present = importlib.import_module(_ALIASES[module.__name__])
        vars(module)["__getattr__"] = lambda name: getattr(present, name)


class _AliasFinder:
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if name not in _ALIASES:
            return None
        return ModuleSpec(name, _AliasLoader(), is_package=True)  # type: ignore[arg-type]


def install() -> None:
    """Add the hook after Python's own, so that it is asked only for modules that have no file."""
    sys.meta_path.append(_AliasFinder())
