"""One plant's own instance of an FMU, which runs in a process of its own."""

from __future__ import annotations

import contextlib
import itertools
import math
import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from wncs.emulator.plugins.fmu.description import Variable, describe
from wncs.emulator.plugins.fmu.process import FmuProcess, ProcessEndedError
from wncs.emulator.plugins.fmu.remarks import Remarks
from wncs.emulator.plugins.fmu.unpacked import Unpacked, unpacked
from wncs.emulator.support.errors import FmuCrashError, InputError, PluginError
from wncs.protocol.settings import Fmu

_MOST_SECONDS_TO_END = 5.0
_TEXTS_QUOTED = 3
_DOING = {
    "load": "to load",
    "start": "to start",
    "step": "in its step from t = {:.9g} s",
    "save": "to save its state",
    "restore": "to restore its state",
    "forget": "to free a saved state",
}


class SavedState(NamedTuple):
    process: FmuProcess  # which lasts as long as a state in it does
    number: int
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
        self.remarks = Remarks(fmu, self._description)
        self._files: Unpacked | None = None
        self._job: dict[str, Any] = {}
        self._process: FmuProcess | None = None
        self._can_end = self._can_unload = True  # until it has shown otherwise
        self._steps = 0
        self._saved: list[SavedState] = []

    def reset(self) -> list[float]:
        """Start the model afresh, and return its outputs.

        FMI's own reset is not used, since it may fail, and does not reach global variables. The
        library is loaded anew: in the same process where that is as good, and else in a new one.
        """
        self._steps = 0
        if self._process and self._empty(self._process):
            with contextlib.suppress(PluginError):
                return self._start()
            self._can_unload = False
        self._switch_to(self._new_process())
        return self._start()

    def step(self, inputs: Iterable[float]) -> list[float]:
        """Hold the inputs for one sample, and return the outputs at its end."""
        time_s, u = self._time_s, list(map(float, inputs))
        y: list[float] = self._call(self._process, "step", time_s, u)
        self._steps += 1
        self.remarks.see_step(time_s, u, y)
        return y

    def save(self) -> SavedState | None:
        """None if the FMU cannot. Pass the result to `forget` once it is of no more use."""
        assert self._process
        if not (self._description.can_rewind and (number := self._call(self._process, "save"))):
            return None
        self._saved.append(SavedState(self._process, number, self._steps))
        return self._saved[-1]

    def restore(self, state: SavedState) -> list[float]:
        self._switch_to(state.process)
        self._steps = state.steps
        y: list[float] = self._call(state.process, "restore", state.number)
        return y

    def forget(self, state: SavedState) -> None:
        self._saved.remove(state)
        if state.process.is_open:
            self._call(state.process, "forget", state.number)
        self._close_if_unused(state.process)

    def close(self) -> None:
        processes = {self._process, *(state.process for state in self._saved)}
        with contextlib.ExitStack() as closing:
            if self._files:
                closing.callback(self._files.close)
            self._process, self._files, self._saved = None, None, []
            for process in filter(None, processes):
                closing.callback(self._close_if_unused, process)

    @property
    def _time_s(self) -> float:
        return self._description.start_s + self._steps * self._fmu.step_s

    def _start(self) -> list[float]:
        self._call(self._process, "load")
        y: list[float] = self._call(self._process, "start")
        if not all(map(math.isfinite, y)):
            raise self._error("start", f"its outputs are {y}; check its parameters")
        return y

    def _call(self, process: FmuProcess | None, name: str, *arguments: object) -> Any:
        assert process
        try:
            result, failure, complaints, texts = process.call(name, *arguments)
        except ProcessEndedError as ending:
            raise self._error(name, str(ending), FmuCrashError) from None
        if failure:
            process.close()  # FMI allows little after an error, and nothing after a fatal one
            said = "".join(f"; it said {text!r}" for text in texts[-_TEXTS_QUOTED:])
            raise self._error(name, failure.rstrip(".") + said)
        if complaints:
            self.remarks.see_log(self._time_s, complaints, texts)
        return result

    def _error(self, name: str, cause: str, kind: type[PluginError] = PluginError) -> PluginError:
        failed = f"{self._fmu.path} failed {_DOING[name].format(self._time_s)}"
        return kind(f"the FMU of {self._plant}", f"{failed}: {cause}", is_fmu=True)

    def _holds_states(self, process: FmuProcess) -> bool:
        return any(state.process is process for state in self._saved)

    def _empty(self, process: FmuProcess) -> bool:
        """End the instance, and return whether nothing of it is left in the process."""
        if self._holds_states(process):
            return False
        if self._end(process) and self._can_unload and process.is_clean():
            self._can_unload = False
            with contextlib.suppress(ProcessEndedError):  # many crash when they are unloaded
                self._can_unload = bool(process.call("unload")[0])
            if self._can_unload:
                process.timeout_s = self._fmu.timeout_s
                return True
        process.close()
        return False

    def _end(self, process: FmuProcess) -> bool:
        """The results are complete by now, so a crash in here fails no run."""
        if not (process.is_open and self._can_end):
            return False
        process.timeout_s = min(process.timeout_s, _MOST_SECONDS_TO_END)
        try:
            process.call("end")
        except ProcessEndedError as ending:
            self._can_end = False
            self.remarks.see_failed_end(str(ending).partition(";")[0])
        return self._can_end

    def _switch_to(self, process: FmuProcess) -> None:
        earlier, self._process = self._process, process
        if earlier:
            self._close_if_unused(earlier)

    def _close_if_unused(self, process: FmuProcess) -> None:
        if process is not self._process and not self._holds_states(process):
            with contextlib.closing(process):
                self._end(process)

    def _new_process(self) -> FmuProcess:
        try:
            if not self._files:
                self._files = unpacked(self._fmu.archive)
                self._job = self._job_in(self._files.new_folder())
            return FmuProcess(self._files, self._job, self._fmu.timeout_s)
        except OSError as error:
            cause = f"the system refused it its files or its process ({error.strerror})"
            raise self._error("load", f"{cause}; check TMPDIR and `ulimit -a`") from None

    def _job_in(self, folder: Path) -> dict[str, Any]:
        fmu, description, resources = self._fmu, self._description, folder / "resources"
        variables = description.variables
        place = resources.as_uri() if description.version == 2 else f"{resources}{os.sep}"
        return {
            "version": description.version,
            "library": str(folder / description.library),
            "libraries": [str(folder / name) for name in description.libraries],
            "formatter": description.formatter,
            "python_path": list(map(str, sys.path)),
            "identity": list(map(os.fsencode, (self._plant or "plant", description.token, place))),
            "start_s": description.start_s,
            "step_s": fmu.step_s,
            "tolerance": description.tolerance,
            "can_rewind": description.can_rewind,
            "parameters": [(*_by_type([variables[name]]), given) for name, given in fmu.parameters],
            "inputs": _by_type([variables[name] for name in fmu.inputs]),
            "outputs": _by_type([variables[name] for name in fmu.outputs]),
        }


def _by_type(variables: Sequence[Variable]) -> list[tuple[str, list[int], int]]:
    """Neighbours of one type are set or read in one call."""
    groups = (list(group) for _, group in itertools.groupby(variables, lambda each: each.type))
    return [
        (group[0].type, [each.reference for each in group], sum(each.size for each in group))
        for group in groups
    ]
