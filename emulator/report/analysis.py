"""Everything that the report works out about one run."""

from __future__ import annotations

import tempfile
import tomllib
from pathlib import Path
from typing import Any

from wncs.emulator.report.event_index import EventIndex
from wncs.emulator.report.phrases import shown_slot_s
from wncs.emulator.report.states import States
from wncs.emulator.results.judge.findings import worst_first
from wncs.emulator.results.judge.verdicts import Judge
from wncs.emulator.results.result import RunResult
from wncs.emulator.results.stores import SCENARIO
from wncs.emulator.scenario import write_resolved
from wncs.emulator.support.errors import InputError


class Analysis:
    def __init__(self, result: RunResult) -> None:
        self.result = result
        self.summary = result._summary
        self.slot_s = shown_slot_s(self.summary)
        self.title = result.folder.resolve().name if result.folder else "run in memory"
        self.scenario = _scenario_document(result)
        self.index_of = result._indices
        self.event_index = EventIndex(result)
        self.trace_problem = _trace_problem(result)
        is_traced = result.has_trace and result.rounds and not self.trace_problem
        self.states = States(result) if is_traced else None
        self.steps = [result.step_responses(n) if is_traced else [] for n in result.plant_names]
        self.judge = Judge.of(result, self.event_index.history)
        self.verdicts = [
            self.judge.verdict(index, self.states.peaks[index] if self.states else None, steps)
            for index, steps in enumerate(self.steps)
        ]
        self.worst_first = worst_first(self.verdicts)


def _trace_problem(result: RunResult) -> str | None:
    """Why the trace cannot be read, if so. The report is then written without its state charts."""
    try:
        for name in result._summary.signals:
            result.signal(name)
    except InputError as error:
        return str(error)
    return None


def _scenario_document(result: RunResult) -> dict[str, Any]:
    """The scenario as plain tables, or none if it is gone. Loading it would run its plug-ins."""
    if result.folder:
        return _stored_scenario(result.folder)
    with tempfile.TemporaryDirectory() as folder:  # so that it is spelt as any other run's
        write_resolved(result.scenario, Path(folder))
        return _stored_scenario(Path(folder))


def _stored_scenario(folder: Path) -> dict[str, Any]:
    try:
        return tomllib.loads((folder / SCENARIO).read_text("utf-8-sig"))
    except (OSError, ValueError):
        return {}
