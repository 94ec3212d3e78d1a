"""How a kernel calls a user's function, without knowing how that was loaded or compiled."""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Generator
from typing import Protocol, cast

import numpy as np

from wncs.protocol.kernels.records import Floats, Memory, Records, StateVector
from wncs.protocol.settings import MAX_MEMORY, MAX_STATES

PluginEntry = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p)
"""The C function `int32 f(PluginCall *call)`, which returns 1 on success."""


class PluginCall:
    """One plant's call. Its table always has a capacity of MAX_STATES."""

    x: StateVector  # y for a control function
    second: StateVector  # u for dynamics, the row K for a law, the reference for a control function
    result: StateVector
    memory: Memory  # of a control function, which changes it
    address: int  # of the PluginEntry
    failed: bool  # the arguments then stay those of the call that failed


def call_plugin(call: PluginCall) -> bool:
    """Say whether the call succeeded. The compiler has its own form of this function."""
    return bool(PluginEntry(call.address)(ctypes.addressof(cast(ctypes.Structure, call))))


class Plugins(Protocol):
    """The users' functions of one role."""

    calls: Records[PluginCall]  # a record for each plant, if any plant has a function

    def raise_failure(self, round_index: int | None) -> None:
        """Raise an error that explains the first call that failed, if any has."""


_Window = ctypes.c_double * (3 * MAX_STATES + MAX_MEMORY)


class PythonEntry:
    """`answer` gets the floats of the call: x, the second argument, result and memory.

    Once it has raised, every call fails until `raise_caught` has passed the exception on.
    """

    def __init__(self, answer: Callable[[Floats], bool]) -> None:
        self._answer = answer
        self._caught: BaseException | None = None
        calls = self._answer_calls()
        next(calls)
        self._entry = PluginEntry(calls.send)
        self.address = int(ctypes.cast(self._entry, ctypes.c_void_p).value or 0)

    def raise_caught(self) -> None:
        if caught := self._caught:
            self._caught = None
            raise caught

    def _answer_calls(self) -> Generator[int, int, None]:
        """Kernels are sent 1 or 0 for each pointer.

        ctypes swallows what a callback raises. A signal that arrived during compiled code is
        raised on entering Python, before a function could reach its `try`; a generator is
        already inside one.
        """
        while True:
            try:
                pointer = yield 0
                while True:
                    window = np.asarray(_Window.from_address(pointer))
                    pointer = yield int(not self._caught and self._answer(window))
            except GeneratorExit:
                return
            except BaseException as caught:
                self._caught = caught
