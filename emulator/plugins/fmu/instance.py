"""One plant's own instance of an FMU."""

from __future__ import annotations

import contextlib
import ctypes
import math
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from wncs.emulator.plugins.fmu.description import describe
from wncs.emulator.plugins.fmu.unpacked import Unpacked, unpacked
from wncs.emulator.support.errors import InputError, PluginError
from wncs.protocol.settings import Fmu

if TYPE_CHECKING:
    from wncs.emulator.plugins.fmu.interfaces import Fmi2

_FATAL = 4  # the status after which FMI allows no further call
_ONE_AT_A_TIME = threading.RLock()  # runs in several threads share standard output and the log
_C_LIBRARY = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)


class SavedState(NamedTuple):
    handle: object  # FMI's, which lasts as long as the instance
    steps: int


class FmuInstance:
    """Every method but `close` raises RunError if the FMU fails. Its code first runs in `reset`."""

    def __init__(self, fmu: Fmu, plant: str) -> None:
        self._fmu, self._plant = fmu, plant
        try:
            self._description = describe(fmu.archive)
        except InputError as error:  # a node's host may differ from the scenario's
            cause = f"{fmu.path} cannot run here: {error}"
            raise PluginError(f"the FMU of {plant}", cause, is_fmu=True) from None
        from wncs.emulator.plugins.fmu import interfaces

        variables = self._description.variables
        self._inputs = [variables[name] for name in fmu.inputs]
        self._outputs = [variables[name] for name in fmu.outputs]
        self._complaints = interfaces.complaints
        self._interface = interfaces.Fmi2 if self._description.version == 2 else interfaces.Fmi3
        self._files: Unpacked | None = None
        self._library: Fmi2 | None = None
        self._is_running = False
        self._steps = 0
        self._saved: list[SavedState] = []

    def reset(self) -> list[float]:
        """Start the model afresh, and return its outputs."""
        with self._failing("to load"):
            library = self._library = self._library or self._load()
        with self._failing("to start"):
            self._terminate()
            # A new instance is made where possible, since exporters test that better than a reset.
            if library.slave.component and (self._saved or self._description.is_once_per_process):
                library.slave.reset()
            else:
                library.free_instance()
                library.instantiate()
            for name, values in self._fmu.parameters:
                library.set(self._description.variables[name], values)
            library.enter_initialisation()
            library.slave.exitInitializationMode()
            self._is_running, self._steps = True, 0
            if not all(map(math.isfinite, y := self._read())):
                raise ValueError(f"its outputs are {y}; check its parameters")
            return y

    def step(self, u: Sequence[float]) -> list[float]:
        """Hold the inputs for one sample, and return the outputs at its end."""
        assert self._library
        time_s, first = self._description.start_s + self._steps * self._fmu.step_s, 0
        with self._failing(f"in its step from t = {time_s:.9g} s"):
            for variable in self._inputs:
                self._library.set(variable, u[first : first + variable.size])
                first += variable.size
            if not self._library.step(time_s, self._fmu.step_s):
                raise RuntimeError("it asked to end the simulation")
            self._steps += 1
            return self._read()

    @property
    def can_rewind(self) -> bool:
        return self._description.can_rewind

    def save(self) -> SavedState:
        """Pass the result to `forget` once it is of no more use."""
        assert self._library
        with self._failing("to save its state"):
            self._saved.append(SavedState(self._library.slave.getFMUState(), self._steps))
        return self._saved[-1]

    def restore(self, state: SavedState) -> list[float]:
        assert self._library
        with self._failing("to restore its state"):
            self._library.slave.setFMUState(state.handle)
            self._steps = state.steps
            return self._read()

    def forget(self, state: SavedState) -> None:
        self._saved.remove(state)
        if self._library:
            with self._failing("to free a saved state"):
                self._library.slave.freeFMUState(state.handle)

    def close(self) -> None:
        with contextlib.suppress(PluginError), self._failing("to end"):
            while self._saved:
                self.forget(self._saved[-1])
            self._terminate()
            if self._library:
                self._library.free_instance()
        self._library = self._files = None

    def _load(self) -> Fmi2:
        self._files = unpacked(self._fmu.archive)
        folder = self._files.folder(is_shared=not self._description.is_once_per_process)
        return self._interface(self._description, folder, self._plant or "plant")

    def _read(self) -> list[float]:
        assert self._library
        return [value for variable in self._outputs for value in self._library.get(variable)]

    def _terminate(self) -> None:
        if self._library and self._is_running:
            self._is_running = False
            self._library.slave.terminate()

    @contextlib.contextmanager
    def _failing(self, when: str) -> Iterator[None]:
        """Surrounds the FMU's own code."""
        try:
            with _ONE_AT_A_TIME, _stdout_diverted():
                self._complaints.clear()
                yield
        except Exception as error:  # FMPy raises plain ones
            self._is_running = False
            if getattr(error, "status", None) == _FATAL:
                self._library = None
            said = "".join(f"; it said {text[:300]!r}" for text in self._complaints)
            cause = f"{self._fmu.path} failed {when}: {str(error).rstrip('.')}{said}"
            raise PluginError(f"the FMU of {self._plant}", cause, is_fmu=True) from None


@contextlib.contextmanager
def _stdout_diverted() -> Iterator[None]:
    """Standard output may be carrying JSON."""
    stdout = os.dup(1)
    try:
        os.dup2(2, 1)
        yield
    finally:
        _C_LIBRARY.fflush(None)
        os.dup2(stdout, 1)
        os.close(stdout)
