"""Everything that the report works out about one run."""

from __future__ import annotations

import tomllib
from typing import Any

from wncs.emulator.errors import InputError
from wncs.emulator.recording.result import RunResult
from wncs.emulator.recording.stores import SCENARIO
from wncs.emulator.report.ledger import Ledger
from wncs.emulator.report.states import States
from wncs.emulator.report.verdict import judge_plant
from wncs.emulator.scenario.document import tidy
from wncs.emulator.scenario.problems import Problems


class Analysis:
    def __init__(self, result: RunResult) -> None:
        self.result = result
        self.summary = result.summary
        self.title = result.folder.resolve().name if result.folder else "run in memory"
        self.scenario = _scenario_document(result)
        self.ledger = Ledger(result)
        self.trace_problem = _trace_problem(result)
        is_traced = result.has_trace and result.rounds and not self.trace_problem
        self.states = States(result) if is_traced else None
        self.verdicts = [
            judge_plant(index, plant, self.ledger, self.states)
            for index, plant in enumerate(self.summary["plants"])
        ]
        self.worst_first = sorted(
            range(len(self.verdicts)),
            key=lambda index: (-self.verdicts[index].grade, -self.verdicts[index].concern),
        )


def _trace_problem(result: RunResult) -> str | None:
    """A trace that was deleted or cut short costs the charts of the state, not the report."""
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
