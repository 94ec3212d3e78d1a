"""How a kernel calls a user's function, without knowing how that was loaded or compiled."""

from __future__ import annotations

import ctypes
from typing import Protocol, cast

from wncs.protocol.kernels.records import Memory, Records, StateVector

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
