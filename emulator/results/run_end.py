"""End a run's records, however the run itself ended."""

from __future__ import annotations

import contextlib

from wncs.emulator.results.events import RunEnded
from wncs.emulator.results.judge.verdicts import Judge
from wncs.emulator.results.recorder import Recorder
from wncs.emulator.results.result import RunResult
from wncs.emulator.results.stores import SUMMARY
from wncs.emulator.results.summary import INVARIANTS, ExpectationResult, Summary
from wncs.emulator.results.warnings import after_run
from wncs.emulator.scenario import resolve
from wncs.emulator.scenario.model import with_lost_slots


def close_run(recorder: Recorder, status: str, error: str | None) -> RunResult:
    """Write the closing warnings, the summary and the last event.

    After a failure the disk may be full, so write errors are then ignored, and `load_run` rebuilds
    the summary from the events.
    """
    tolerated = () if status == "completed" else (OSError,)
    with contextlib.suppress(*tolerated):
        recorder.discard_round()
    if resolve(recorder.scenario).run.loses_late_slots and recorder.timing.get("pace"):
        with contextlib.suppress(*tolerated):
            recorder.change_scenario(with_lost_slots(recorder.scenario, recorder.lost_slots))
    so_far = recorder.summary(status, error)
    if recorder.has_foreign_node and so_far.rounds and status != "interrupted":
        with contextlib.suppress(*tolerated):
            so_far.expectations = _invariants(recorder.result(so_far))
    invariants = so_far.expectations
    for warning in (*recorder.remarks.warnings(), *after_run(Judge.of(recorder.result(so_far)))):
        with contextlib.suppress(*tolerated):
            recorder.notice(warning)
    summary = recorder.summary(status, error)
    if status == "completed":
        summary.expectations = _expectations(recorder, summary)
    summary.expectations = [*invariants, *summary.expectations]
    result = recorder.result(summary)
    with contextlib.suppress(*tolerated):
        recorder.store.write_json(SUMMARY, result.summary)
    with contextlib.suppress(*tolerated):
        recorder.note(RunEnded(summary.status, error))
    return result


def _invariants(result: RunResult) -> list[ExpectationResult]:
    """The first violation of each invariant by each plant, or else that there was none."""
    from wncs.emulator.results.invariants.violations import violations

    firsts: dict[tuple[str, str | None], ExpectationResult] = {}
    for each in violations(result):
        broken = ExpectationResult(
            condition=INVARIANTS, passed=False, plant=each.plant, text=str(each)
        )
        firsts.setdefault((each.invariant, each.plant), broken)
    held = ExpectationResult(condition=INVARIANTS, passed=True, text="the invariants held")
    return list(firsts.values()) or [held]


def _expectations(recorder: Recorder, summary: Summary) -> list[ExpectationResult]:
    scenario, results = recorder.scenario, []
    if scenario.expect:
        from wncs.emulator.results.expectations import judge

        results = judge(recorder.result(summary))
    allowed, on_time = scenario.run.max_late_ratio, summary.timing.on_time_ratio
    if allowed is not None and on_time is not None:
        text = f"at most {100 * allowed:g}% of slots may be late; {1 - on_time:.3%} were"
        results.append(ExpectationResult(passed=1 - on_time <= allowed + 1e-12, text=text))
    return results
