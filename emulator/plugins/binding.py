"""Users' functions as the engines call them: compiled where numba can, else in Python."""

from __future__ import annotations

import contextlib
import functools
import reprlib
import sys
import threading
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from wncs.emulator.plugins.loader import describe_failure, load_plugin, quote_definition
from wncs.emulator.plugins.signatures import SCHEDULER, Signature, signatures_of
from wncs.emulator.support.errors import PluginError, RunError
from wncs.protocol.kernels.plugin_call import PluginCall, PythonEntry
from wncs.protocol.kernels.records import Records
from wncs.protocol.settings import MAX_STATES, PlantSettings, Plugin
from wncs.protocol.streams import Floats
from wncs.protocol.wire import PLANT

if TYPE_CHECKING:
    from wncs.controller.design import Candidate, Policy

_bound: dict[tuple[Plugin, Signature, int], BoundPlugin] = {}


def bind(plugin: Plugin, signature: Signature) -> BoundPlugin:
    """Load the function and try to compile it, once for each process."""
    key = (plugin, signature, threading.get_ident())  # runs on two threads share no state
    if key not in _bound:
        _bound[key] = BoundPlugin(plugin, signature)
    return _bound[key]


def restart_plugins() -> None:
    """Before a run in this process: forget the state that earlier runs left in users' functions."""
    for key in [key for key in list(_bound) if key[-1] == threading.get_ident()]:
        if _bound[key].why_not_compiled:
            del _bound[key]


class BoundPlugin:
    """One of a plant's functions, as the C function at `address` that takes a PluginCall.

    A function that compiles is run as Python only to explain a failure, since the two could
    round differently.
    """

    def __init__(self, plugin: Plugin, signature: Signature) -> None:
        self._plugin, self.signature = plugin, signature
        self._function = _load(plugin)
        self._failures: dict[bytes, tuple[str, bool]] = {}  # by arguments; and if an IndexError
        compiled, self.why_not_compiled = _compile(plugin, signature)
        self._entry = PythonEntry(self._interpret)
        self.address: int = self._entry.address if compiled is None else compiled.address

    def explain(self, call: PluginCall) -> str:
        """The user's file, line and error for a call that failed.

        If it was Ctrl-C that ended a call through `address`, this raises it instead.
        """
        self._entry.raise_caught()
        window = np.concatenate([call.x, call.second, call.result, call.memory])
        key, arguments = self._key(window), self._arguments(window.copy())
        if not self.why_not_compiled:
            from wncs.emulator.plugins.snapshot import Snapshot

            # Even what the user marked with njit, since compiled code leaves no traceback.
            self._function = Snapshot(_load(self._plugin), variant=None, jit=False).function
        if key not in self._failures:
            # NumPy only warns where compiled code raises, or yields a law that is not finite.
            with np.errstate(all="raise", under="ignore"):
                self._interpret(window)
        unexplained = (
            f"{quote_definition(self._plugin)}: it failed when compiled, though not in Python; "
            "look for an integer overflow, or an index that is out of range"
        )
        cause, is_index_error = self._failures.pop(key, (unexplained, False))
        pairs = zip(self.signature.parameters, arguments, strict=True)
        given = ", ".join(f"{name} = {_brief(value)}" for name, value in pairs)
        is_short = self.signature.kind == "control" and is_index_error
        hint = f"; memory has memory_size = {self.signature.memory} numbers" * is_short
        return f"{cause} (with {given}){hint}"

    def _arguments(self, window: Floats) -> list[Any]:
        """The window is the floats of a PluginCall: x, the second argument, result and memory."""
        return self.signature.arguments(window, window[MAX_STATES:], window[3 * MAX_STATES :])

    def _key(self, window: Floats) -> bytes:
        return np.hstack(self._arguments(window)[:2]).tobytes()

    def _interpret(self, window: Floats) -> bool:
        count, is_dynamics = self.signature.results, self.signature.kind == "dynamics"
        try:
            with contextlib.redirect_stdout(sys.stderr):  # standard output may be carrying JSON
                result = self._function(*self._arguments(window))
        except (Exception, SystemExit) as error:
            failure = describe_failure(self._plugin, error), isinstance(error, IndexError)
        else:
            numbers = _numbers(result)
            if len(numbers) == count and (is_dynamics or np.isfinite(numbers).all()):
                window[2 * MAX_STATES : 2 * MAX_STATES + count] = numbers
                return True
            wanted = "one finite number" if count == 1 else f"{count} finite numbers, one an input"
            wanted = f"the next state ({count} in all)" if is_dynamics else wanted
            returned = reprlib.repr(result.tolist() if hasattr(result, "tolist") else result)
            cause = f"{quote_definition(self._plugin)}: it returned {returned}; return {wanted}"
            failure = cause, False
        self._failures[self._key(window)] = failure
        return False


def selection_policy(plugin: Plugin, plant_names: Collection[str]) -> Policy:
    """A user's policy in its initial state. Whatever it does wrong raises a RunError."""
    function = _load(plugin)
    known = frozenset(plant_names)

    def policy(candidates: list[Candidate], budget_w: float) -> list[str]:
        try:
            with contextlib.redirect_stdout(sys.stderr):
                result = function(candidates, budget_w)
                is_list = isinstance(result, Iterable) and not isinstance(result, str)
                names = list(result) if is_list else []
        except (Exception, SystemExit) as error:
            raise _policy_error(describe_failure(plugin, error)) from None
        if not is_list:
            mistake = f"{reprlib.repr(result)}, which is not a list"
        elif strangers := [n for n in names if not isinstance(n, str) or n not in known]:
            mistake = f"{reprlib.repr(strangers[0])}, which is not a plant's name"
        else:
            return names
        fix = "return a list with the .name of each candidate to control"
        raise _policy_error(f"{quote_definition(plugin)}: it returned {mistake}; {fix}")

    return policy


def _policy_error(cause: str) -> RunError:
    return RunError(f"the controller's selection policy failed: {cause}")


def _load(plugin: Plugin) -> Callable[..., Any]:
    try:
        return load_plugin(plugin, fresh=True)
    except (Exception, SystemExit) as error:
        cause = describe_failure(plugin, error)
        raise PluginError(f"the plug-in {plugin.name} cannot be loaded", cause) from None


@functools.cache
def _compile(plugin: Plugin, signature: Signature) -> tuple[Any, str | None]:
    from wncs.emulator.plugins.compiler import compile_entry

    return compile_entry(plugin, _load(plugin), signature)


def _numbers(result: object) -> Floats:
    """The real numbers in a result, or none if it holds anything else."""
    with contextlib.suppress(ValueError, TypeError):
        if (numbers := np.asarray(result)).dtype.kind in "fiub":
            return numbers.ravel()
    return np.empty(0)


def _brief(values: Floats | float) -> str:
    if isinstance(values, float | int):
        return f"{values:.6g}"
    shown = [f"{value:.6g}" for value in values[:MAX_STATES]]
    return "[" + ", ".join(shown + ["..."] * (len(values) > MAX_STATES)) + "]"


class RolePlugins:
    """This is the `Plugins` of `wncs.protocol.kernels.plugin_call`."""

    def __init__(self, role: str, plants: Sequence[PlantSettings]) -> None:
        """The plant's role calls dynamics, and the controller's calls the other functions."""
        self._role, self._plants = role, plants
        self._bound = {
            row: bind(plugin, signature)
            for row, plant in enumerate(plants)
            for plugin, signature in signatures_of(plant)
            if (signature.kind == "dynamics") == (role == PLANT)
        }
        is_used = self._bound or any(plant.is_opaque for plant in plants)
        self.calls = Records(PluginCall, len(plants) if is_used else 1, MAX_STATES)
        for row, bound in self._bound.items():
            self.calls.records[row].address = bound.address

    def raise_failure(self, round_index: int | None) -> None:
        for row, plugin in self._bound.items():
            if (call := self.calls.records[row]).failed:
                name, call.failed = self._plants[row].name, False
                node = f"the plant node of {name}" if self._role == PLANT else "the controller"
                raise PluginError(
                    f"the {plugin.signature.kind} of {name} failed in round {round_index}, "
                    f"on {node}",
                    plugin.explain(call),
                )


class SchedulerPlugin:
    """The `Plugins` of the controller's scheduler: one call, which all plants use in turn."""

    def __init__(self, function: Plugin | None) -> None:
        self._bound = bind(function, SCHEDULER) if function else None
        self.calls = Records(PluginCall, 1, MAX_STATES)
        self.calls.records[0].address = self._bound.address if self._bound else 0

    def raise_failure(self, round_index: int | None) -> None:
        """`round_index` is None in the design's simulation."""
        if self._bound and (call := self.calls.records[0]).failed:
            call.failed = False
            when = "while it was calibrated" if round_index is None else f"in round {round_index}"
            raise PluginError(f"the scheduler failed {when}", self._bound.explain(call))
