"""Compile loops over the roles' per-symbol functions with numba, and cache them on disk."""

from __future__ import annotations

import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload, register_jitable

from wncs.actuator import kernel as action
from wncs.channel import kernel as propagation
from wncs.controller import kernel as law
from wncs.emulator.runtime import hops
from wncs.emulator.stations.lanes import NO_FLAGS, NO_FLOATS, NO_LAGS, new_table
from wncs.plant import kernel as dynamics
from wncs.protocol import coding, slots, streams
from wncs.protocol.wire import ACTUATOR, CHANNEL, CONTROLLER, PLANT

# Without reference counts nothing can allocate, and passing an array costs nothing.
OPTIONS = {"error_model": "numpy", "_nrt": False}

_MODULES = (action, propagation, law, hops, dynamics, coding, slots, streams)
for _module in _MODULES:
    for _function in _module.KERNELS:
        register_jitable(**OPTIONS, forceinline=True)(_function)

_STORE = np.zeros(1)
_CODES = np.zeros((1, 1), np.float32)
_F = NO_FLOATS
ABSENT = {
    CONTROLLER: (new_table(law.ControllerLane, 0), law.ControllerTapes(NO_FLAGS, _F, _F, _STORE)),
    CHANNEL: (
        new_table(propagation.ChannelLane, 0),
        propagation.ChannelTapes._make([*[_F] * 3, NO_FLAGS, NO_LAGS, NO_FLAGS, *[_F] * 5, _CODES]),
    ),
    ACTUATOR: (new_table(action.ActuatorLane, 0), action.ActuatorTapes(_STORE)),
    PLANT: (
        new_table(dynamics.PlantLane, 0),
        dynamics.PlantTapes(_F, NO_FLAGS, _F, _STORE, _F, _F, _CODES),
    ),
}
"""Lanes and tapes of the right types, for a role that has no lanes in this process."""


def _predictable(context: Any, condition: Any) -> Any:
    """Have it compiled as a branch. A select would put the test on the loop's critical path."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bit = ir.IntType(1)
        expect = builder.module.declare_intrinsic(
            "llvm.expect", [bit], ir.FunctionType(bit, [bit] * 2)
        )
        return builder.call(expect, [arguments[0], bit(1)])

    return types.boolean(types.boolean), generate


predictable = intrinsic(_predictable)


def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    def choose(condition: Any, if_true: Any, if_false: Any) -> Any:
        return if_true if predictable(condition) else if_false

    return choose


def _call_address(context: Any, address: Any, store: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[1])(context, builder, arguments[1]).data
        function_type = ir.FunctionType(ir.IntType(32), [data.type])
        function = builder.inttoptr(arguments[0], function_type.as_pointer())
        return builder.call(function, [builder.gep(data, [arguments[2]])])

    return types.int32(types.int64, store, types.int64), generate


call_address = intrinsic(_call_address)


def _call_plugin(plugin: Any, store: Any, at: Any, states: Any) -> Any:
    def call(plugin: Any, store: Any, at: Any, states: Any) -> Any:
        return call_address(plugin, store, at) != 0

    return call


overload(slots.where, jit_options=OPTIONS | {"forceinline": True})(_where)
overload(slots.call_plugin, jit_options=OPTIONS | {"forceinline": True})(_call_plugin)


@functools.cache
def _sources_digest() -> str:
    files = [Path(inspect.getfile(module)) for module in _MODULES]
    files += [Path(__file__), Path(__file__).with_name("shm_waiting.py")]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


def compile_loop(function: Callable[..., Any], *examples: Any) -> Callable[..., Any]:
    """Compile for arguments of the examples' types. The result does not check its arguments."""
    # numba watches only the loop's own file, so the others go into the name of the cache entry.
    function.__qualname__ = f"{function.__name__}_{_sources_digest()}"
    try:
        dispatcher = numba.njit(cache=True, nogil=True, **OPTIONS)(function)
    except RuntimeError:  # nowhere to keep a cache
        dispatcher = numba.njit(nogil=True, **OPTIONS)(function)
    entry: Callable[..., Any] = dispatcher.compile(tuple(map(numba.typeof, examples)))
    _keep_alive.append(dispatcher)
    return entry


_keep_alive: list[Any] = []  # an entry point does not own its machine code
