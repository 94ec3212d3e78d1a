"""A Python function as the C function that a kernel calls through a `PluginCall`."""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Generator

import numpy as np

from wncs.protocol.kernels.plugin_call import PluginEntry
from wncs.protocol.kernels.records import Floats
from wncs.protocol.settings import MAX_MEMORY, MAX_STATES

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
