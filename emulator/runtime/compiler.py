"""Compile kernels with numba. `compile_cache` keeps the result on disk."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterator, Sequence
from types import UnionType
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload, overload_method, register_jitable

from wncs.emulator.runtime import short_loops
from wncs.emulator.runtime.compile_cache import compile_cached, fingerprint
from wncs.emulator.runtime.uncompiled import PythonViews
from wncs.protocol.kernels.plugin_call import PluginCall, call_plugin
from wncs.protocol.kernels.records import PLAIN, Form, record_dtype
from wncs.protocol.settings import MAX_STATES

# Without reference counts nothing can allocate, and passing an array costs nothing.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_SHORT_LOOPS = _OPTIONS | {"pipeline_class": short_loops.ShortLoopCompiler}
_INLINED = _SHORT_LOOPS | {"forceinline": True}
_registered: set[object] = set()


@functools.cache
def compile_kernel(
    function: Callable[..., Any],
    hints: tuple[object, ...],
    form: Form = PLAIN,
    vectorises: bool = False,
) -> Callable[..., Any]:
    """Compile for arguments with these type hints. The result does not check its arguments.

    A hint is a scalar type, None, an annotated array, a Sequence of records or a NamedTuple of
    these. `form` has the capacity of the records, and says whether optional fields are None.
    `vectorises` is for a function whose own loops are long.
    """
    if numba.config.DISABLE_JIT:  # as for a debugger
        return lambda *arguments: function(*map(PythonViews().view, arguments))
    classes = [hint for hint in hints if hasattr(hint, "_fields")]
    methods = [each for cls in classes for each in vars(cls).values() if _is_kernel(each)]
    kernels = list(dict.fromkeys(_reached([function, *methods], set())))
    for each in kernels:
        _register(each)
    signature = tuple(numba_type(hint, form) for hint in hints)
    key = fingerprint(kernels, __file__, short_loops.__file__)
    return compile_cached(function, signature, key, _OPTIONS if vectorises else _SHORT_LOOPS)


def _is_kernel(value: object) -> bool:
    return inspect.isfunction(value) and getattr(value, "is_kernel", False)


def _reached(functions: list[Any], seen: set[object]) -> Iterator[Any]:
    """These functions, and all the kernels that they call by name."""
    for function in functions:
        if function not in seen:
            seen.add(function)
            yield function
            named = (function.__globals__.get(name) for name in function.__code__.co_names)
            yield from _reached([each for each in named if _is_kernel(each)], seen)


def _register(function: Any) -> None:
    """Let compiled code call a kernel. A method is found through its NamedTuple's class."""
    name, is_method = function.__name__, "." in function.__qualname__
    if (key := name if is_method else function) in _registered:
        return
    _registered.add(key)
    if not is_method:
        register_jitable(**_INLINED)(function)
        return

    @functools.wraps(function)  # so all methods of one name must have the same parameters
    def method_of(instance: Any, *arguments: Any) -> Any:
        return getattr(instance.instance_class, name)

    overload_method(types.BaseNamedTuple, name, jit_options=_INLINED, strict=False)(method_of)


def numba_type(hint: Any, form: Form) -> Any:
    """The type that compiled code assumes for an argument with this hint."""
    if hint is None:
        return types.none
    if get_origin(hint) is UnionType:  # `X | None`, which numba then leaves out of the loop
        return numba_type(get_args(hint)[0], form) if form.has_stages else types.none
    if get_origin(hint) is Annotated:
        array, axes = get_args(hint)
        scalar = get_args(array)[-1]
        return types.Array(numba.from_dtype((get_args(scalar) or [scalar])[0]), axes, "C")
    if get_origin(hint) is Sequence:
        (layout,) = get_args(hint)
        dtype = record_dtype(layout, MAX_STATES if layout is PluginCall else form.capacity)
        return types.Array(numba.from_dtype(dtype), 1, "C")
    if hasattr(hint, "_fields"):
        fields = get_type_hints(hint, include_extras=True).values()
        return types.BaseTuple.from_types([numba_type(each, form) for each in fields], hint)
    return {int: types.int64, float: types.float64, bool: types.boolean}[hint]


def _call_address(typing_context: Any, address: Any, call: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function_type = ir.FunctionType(ir.IntType(32), [arguments[1].type])
        function = builder.inttoptr(arguments[0], function_type.as_pointer())
        return builder.call(function, [arguments[1]])

    return types.int32(types.int64, call), generate


_call = intrinsic(_call_address)
overload(call_plugin, jit_options=_INLINED, strict=False)(
    lambda call: lambda call: _call(call.address, call) != 0
)
