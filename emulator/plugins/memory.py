"""Find plants' functions that keep memory outside their state, by calling them."""

from __future__ import annotations

import contextlib
import dis
import functools
import io
import random
import sys
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from wncs.emulator.plugins.function_source import inner_code, nested_code
from wncs.emulator.plugins.loader import is_users_file, load_plugin
from wncs.emulator.plugins.signatures import Signature, signatures_of
from wncs.emulator.support.wording import listed
from wncs.protocol.settings import MAX_STATES, Plugin, Settings

_FIRST_CALLS = 16
_MOST_CALLS = 20_000
_MOST_VALUES = 10_000
_SIZES = (1e-3, -0.1, 1.0)  # of the trial arguments
_ROUNDING = 1e-9
_CONSTANTS = int | float | complex | str | bytes | np.generic | None
_STORES = {"STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR", "STORE_SUBSCR", "STORE_SLICE"}

Call = Callable[[float], Any]


def memory_warnings(settings: Settings) -> Iterator[str]:
    """A warning for each function that gives two results for the same arguments."""
    users: dict[tuple[Plugin, Signature], list[str]] = defaultdict(list)
    for plant in settings.plants:
        for use in signatures_of(plant):
            users[use].append(plant.name)
    for (plugin, signature), names in users.items():
        kind = signature.kind
        place = "its argument memory" if kind == "control" else "x"
        calls = min(_MOST_CALLS, len(names) * settings.run.rounds * settings.run.symbols)
        if _keeps_memory(plugin, signature, calls):
            yield (
                f"{listed(names)}: the {kind} {plugin.name} gives different results for the same "
                "arguments, so it keeps memory outside the state, or draws random numbers. No "
                "round resets that, and plants in one process share it, so results can depend on "
                f"the engine and the grouping; keep all memory in {place}, and use the "
                "disturbance for noise"
            )


def _keeps_memory(plugin: Plugin, signature: Signature, calls: int) -> bool:
    """Judge by the results only, since a harmless log, cache or scratch array changes too."""
    with _unnoticed():
        try:
            function = load_plugin(plugin)
            if not any(map(_may_change, _reachable(function))):
                return False
            function = load_plugin(plugin, fresh=True)
        except (Exception, SystemExit):
            return False  # loading it for a run reports that

        def call(size: float) -> Any:
            x = size / np.arange(1.0, MAX_STATES + 1)
            second = np.full(MAX_STATES, size if signature.kind == "dynamics" else -0.5)
            try:
                return np.array(
                    function(*signature.arguments(x, second, np.zeros(signature.memory))), float
                )
            except (Exception, SystemExit):
                return None  # the trial arguments may be outside its range

        first = [call(size) for size in _SIZES]
        before = _contents(function)
        if _differs(call, first, _FIRST_CALLS):
            return True
        # A counter may act late, as in a part that wears out.
        return _contents(function) != before and _differs(call, first, calls)


def _differs(call: Call, first: list[Any], calls: int) -> bool:
    """The arguments come in another order than at first, or a delay line would look constant."""
    order = random.Random(0)
    for _ in range(calls):
        at = order.randrange(len(_SIZES))
        result, wanted = call(_SIZES[at]), first[at]
        if result is None or wanted is None or result.tobytes() == wanted.tobytes():
            continue
        if result.shape != wanted.shape or (abs(result - wanted) > _ROUNDING * abs(wanted)).any():
            return True
    return False


@contextlib.contextmanager
def _unnoticed() -> Iterator[None]:
    """Print nothing, and leave the global random generators as they were."""
    python_state, numpy_state = random.getstate(), np.random.get_state()
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
        np.errstate(all="ignore"),
    ):
        try:
            yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)


def _may_change(value: Any) -> bool:
    """False for the parts of a stateless function, which therefore needs no trial calls."""
    if isinstance(value, CodeType):
        return "random" in value.co_names or any(
            step.opname in _STORES or (step.opname == "BINARY_OP" and step.argrepr.endswith("="))
            for step in dis.get_instructions(value)
        )
    if isinstance(value, np.ndarray | tuple | ModuleType | FunctionType | np.ufunc | _CONSTANTS):
        return False
    return not isinstance(getattr(value, "__self__", None), ModuleType)  # as math.sin is


def _contents(function: Any) -> list[object]:
    """What changes when the function remembers something."""
    contents: list[object] = []
    for value in _reachable(function):
        if isinstance(value, np.ndarray):
            contents.append(np.asarray(value).tobytes())  # without any mask
        elif isinstance(value, _CONSTANTS):
            contents.append(ascii(value))
        elif isinstance(value, Iterator):
            contents.append(object())  # its place cannot be read, so it may have moved
        elif isinstance(value, list | dict | set | deque):
            contents.append(len(value))
    return contents


def _reachable(function: Any) -> list[Any]:
    """The function's code, and the values that it and the user's helpers refer to."""
    found, seen = [function], {id(function)}
    own_file = getattr(getattr(function, "__code__", None), "co_filename", None)
    for value in found:
        for member in _members(value, own_file):
            if len(found) == _MOST_VALUES:
                return found
            if isinstance(member, _CONSTANTS) or id(member) not in seen:
                seen.add(id(member))
                found.append(member)
    return found


def _members(value: Any, own_file: str | None) -> Iterator[Any]:
    if isinstance(value, FunctionType):
        file = value.__code__.co_filename
        if file == own_file or file.startswith("<") or is_users_file(file):
            yield from (value.__code__, value.__defaults__, value.__kwdefaults__)
            yield from vars(value).values()
            names = [name for code in nested_code(value.__code__) for name in code.co_names]
            yield from (value.__globals__[name] for name in names if name in value.__globals__)
            for cell in value.__closure__ or ():
                with contextlib.suppress(ValueError):  # an empty cell
                    yield cell.cell_contents
    elif isinstance(value, CodeType):
        yield from inner_code(value)
    elif isinstance(value, MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, functools.partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, dict):
        yield from value.values()
    elif isinstance(value, list | tuple | set | deque):
        yield from value
    elif isinstance(value, ModuleType):
        if is_users_file(vars(value).get("__file__") or "<"):
            yield from (member for name, member in vars(value).items() if name[:2] != "__")
    elif isinstance(value, type):
        if value.__module__ not in sys.stdlib_module_names:
            yield from vars(value).values()
    elif type(value).__module__.startswith("numba"):
        yield getattr(value, "py_func", None)
    elif not isinstance(value, _CONSTANTS):
        yield from (type(value), *getattr(value, "__dict__", {}).values())
        yield from (getattr(value, name, None) for name in getattr(type(value), "__slots__", ()))
