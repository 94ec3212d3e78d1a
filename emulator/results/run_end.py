"""End a run's records, however the run itself ended."""

from __future__ import annotations

import contextlib

from wncs.emulator.results.recorder import Recorder
from wncs.emulator.results.result import RunResult
from wncs.emulator.results.stores import SUMMARY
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
    for warning in after_run(recorder.current_settings, recorder.result(status, error).summary):
        with contextlib.suppress(*tolerated):
            recorder.notice(warning)
    result = recorder.result(status, error)
    if status == "completed":
        _judge(result)
    with contextlib.suppress(*tolerated):
        recorder.store.write_json(SUMMARY, result.summary)
    with contextlib.suppress(*tolerated):
        recorder.note({"event": "run_ended", "status": result.status, "error": error})
    return result


def _judge(result: RunResult) -> None:
    verdicts = result.summary["expectations"]
    if result.scenario.expect:
        from wncs.emulator.results.expectations import judge

        verdicts += judge(result)
    allowed, on_time = result.scenario.run.max_late_ratio, result.summary["timing"]["on_time_ratio"]
    if allowed is not None and on_time is not None:
        text = f"at most {100 * allowed:g}% of slots may be late; {1 - on_time:.3%} were"
        verdicts.append({"passed": 1 - on_time <= allowed + 1e-12, "text": text})
