"""FMPy's interfaces to FMI 2 and FMI 3, with their differences evened out."""

from __future__ import annotations

import collections
import contextlib
import ctypes
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fmpy import calloc, fmi2, fmi3, free

from wncs.emulator.plugins.fmu.description import Description, Variable
from wncs.protocol.settings import ParameterValue

# FMPy formats the messages of FMI 2 through one logger for the whole process.
complaints: collections.deque[str] = collections.deque(maxlen=3)


class Fmi2:
    """One loaded library, with at most one instance at a time."""

    _SLAVE = fmi2.FMU2Slave
    _ENUMERATION = "Integer"

    def __init__(self, description: Description, folder: Path, name: str) -> None:
        self._description = description
        with contextlib.chdir("."):  # FMPy stays in the library's folder if it fails to load
            self.slave: Any = self._SLAVE(
                guid=description.token,
                modelIdentifier=description.identifier,
                unzipDirectory=str(folder),
                instanceName=name,
            )

    def instantiate(self) -> None:
        self.slave.instantiate(callbacks=_fmi2_callbacks())

    def enter_initialisation(self) -> None:
        self.slave.setupExperiment(self._description.tolerance, self._description.start_s)
        self.slave.enterInitializationMode()

    def set(self, variable: Variable, values: Sequence[ParameterValue]) -> None:
        kind = self._ENUMERATION if variable.type == "Enumeration" else variable.type
        getattr(self.slave, f"set{kind}")([variable.reference], values)

    def get(self, variable: Variable) -> list[float]:
        values: list[float] = self.slave.getReal([variable.reference])
        return values

    def step(self, time_s: float, step_s: float) -> bool:
        """False if the model asks to end the simulation."""
        self.slave.doStep(time_s, step_s, not self._description.can_rewind)
        return True

    def free_instance(self) -> None:
        """The library stays loaded, since many crash when they are unloaded."""
        component, self.slave.component = self.slave.component, None
        if component:
            getattr(self.slave, f"fmi{self._description.version}FreeInstance")(component)


class Fmi3(Fmi2):
    _SLAVE = fmi3.FMU3Slave
    _ENUMERATION = "Int64"

    def instantiate(self) -> None:
        self.slave.instantiate(logMessage=lambda _, status, __, text: _log(status, text))

    def enter_initialisation(self) -> None:
        self.slave.enterInitializationMode(self._description.tolerance, self._description.start_s)

    def get(self, variable: Variable) -> list[float]:
        read = getattr(self.slave, f"get{variable.type}")
        values: list[float] = read([variable.reference], variable.size)
        return values

    def step(self, time_s: float, step_s: float) -> bool:
        _, asks_to_end, _, _ = self.slave.doStep(time_s, step_s, not self._description.can_rewind)
        return not asks_to_end


def _log(status: int, text: bytes | None) -> None:
    if status != fmi2.fmi2OK and text:
        complaints.append(text.decode(errors="replace").strip())


@functools.cache
def _fmi2_callbacks() -> Any:
    callbacks = fmi2.fmi2CallbackFunctions()
    callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(lambda _, __, status, ___, t: _log(status, t))
    callbacks.allocateMemory = fmi2.fmi2CallbackAllocateMemoryTYPE(calloc)
    callbacks.freeMemory = fmi2.fmi2CallbackFreeMemoryTYPE(free)
    with contextlib.suppress(OSError):  # without it, a message keeps its % placeholders
        from fmpy.logging import addLoggerProxy

        addLoggerProxy(ctypes.byref(callbacks))
    return callbacks
