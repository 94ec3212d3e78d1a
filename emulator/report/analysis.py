"""Everything that the report works out about one run."""

from __future__ import annotations

import contextlib
import tomllib
from typing import Any

import numpy as np

from wncs.emulator.report.event_index import EventIndex
from wncs.emulator.report.states import States
from wncs.emulator.report.verdict import judge_plant
from wncs.emulator.results.result import RunResult
from wncs.emulator.results.stores import SCENARIO
from wncs.emulator.scenario.document import tidy
from wncs.emulator.scenario.limits import MAX_PLANTS
from wncs.emulator.scenario.problems import Problems
from wncs.emulator.scenario.state_equations import DEFAULT_A
from wncs.emulator.support.errors import InputError


class Analysis:
    def __init__(self, result: RunResult) -> None:
        self.result = result
        self.summary = result.summary
        self.title = result.folder.resolve().name if result.folder else "run in memory"
        self.scenario = _scenario_document(result)
        self.event_index = EventIndex(result)
        self.trace_problem = _trace_problem(result)
        is_traced = result.has_trace and result.rounds and not self.trace_problem
        self.states = States(result) if is_traced else None
        stable = _stable_plants(self.scenario)
        self.verdicts = [
            judge_plant(index, plant, self.event_index, self.states, index in stable)
            for index, plant in enumerate(self.summary["plants"])
        ]
        self.worst_first = sorted(
            range(len(self.verdicts)),
            key=lambda index: (-self.verdicts[index].grade, -self.verdicts[index].severity),
        )


def _stable_plants(scenario: dict[str, Any]) -> set[int]:
    """The linear plants that need no control. An edited or missing scenario shows none."""
    stable: list[bool] = []
    with contextlib.suppress(TypeError, ValueError, AttributeError):
        for plant in scenario.get("plants", ()):
            system = plant.get("system")  # only in a run from Python that is still in memory
            model = {"a": system.a, "continuous": system.continuous} if system else plant
            poles = np.linalg.eigvals(np.atleast_2d(model.get("a", DEFAULT_A)))
            decays = poles.real < 0 if model.get("continuous") else abs(poles) < 1
            count = min(plant.get("count", 1), MAX_PLANTS)
            stable += [bool(decays.all()) and "dynamics" not in plant] * count
    return {index for index, is_stable in enumerate(stable) if is_stable}


def _trace_problem(result: RunResult) -> str | None:
    """Why the trace cannot be read, if so. The report is then written without its state charts."""
    try:
        for name in result.summary["signals"]:
            result.signal(name)
    except InputError as error:
        return str(error)
    return None


def _scenario_document(result: RunResult) -> dict[str, Any]:
    """The scenario as plain tables, or none if it is gone. Loading it would run its plug-ins."""
    if result.folder is None:
        return dict(tidy(result.scenario, Problems("scenario")))
    try:
        return tomllib.loads((result.folder / SCENARIO).read_text("utf-8-sig"))
    except (OSError, ValueError):
        return {}
