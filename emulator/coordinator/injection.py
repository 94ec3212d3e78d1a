"""Answer `wncs inject`. Each change goes into the run's scenario, so that a replay has it too."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

from msgspec import Struct

from wncs.emulator.results.events import FaultAdded, FaultLifted
from wncs.emulator.results.recorder import Recorder
from wncs.emulator.results.stored_settings import write_settings
from wncs.emulator.scenario import Scenario, add_fault, lift_fault, parse_value
from wncs.emulator.scenario.names import Directory
from wncs.emulator.scenario.values.delay_file import DelayFile
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.text import key_spelling


class InjectionRequest(Struct):
    """What `wncs inject` asks of a run that is under way."""

    action: Literal["list", "add", "lift"]
    name: str = ""  # of the fault to lift
    fields: dict[str, str] = {}  # of the fault to add, as they were typed
    trace: bytes | None = None  # the content of the file that they name


def answer_injection(
    recorder: Recorder, request: InjectionRequest, next_round: Callable[[], int]
) -> dict[str, object]:
    """`next_round` gives the first round that has not begun, and keeps it from beginning."""
    scenario = recorder.scenario
    if request.action == "list":
        return {"faults": _listed(scenario), "round": recorder.rounds}
    from_round = next_round()
    try:
        if from_round >= scenario.run.rounds:
            raise InputError("the run's last round has begun; give it more rounds next time")
        if request.action == "lift":
            names = [str(fault.name) for fault in scenario.faults]
            fault = scenario.faults[Directory("fault", names).one(request.name)]
            changed = lift_fault(scenario, str(fault.name), from_round)
        else:
            changed = add_fault(scenario, _fields(request), from_round, recorder.tick)
            fault = changed.faults[-1]
    except InputError as error:
        return {"error": str(error)}
    recorder.change_scenario(changed)
    if recorder.folder:  # the live page and the report judge by the faults in these
        write_settings(recorder.current_settings, recorder.folder)
    change = FaultLifted if request.action == "lift" else FaultAdded
    recorder.note(change(str(fault.name), fault.kind, from_round))
    return {"fault": fault.name, "round": from_round}


def _fields(request: InjectionRequest) -> dict[str, object]:
    """The run opens no file that a request names, as the request may come from another host."""
    fields: dict[str, object] = {key: parse_value(text) for key, text in request.fields.items()}
    for key in (key for key in fields if key_spelling(key) == "trace"):
        if request.trace is None:
            raise InputError("the trace did not come with the request; use this release's wncs")
        fields[key] = DelayFile("the trace", request.trace)
    return fields


def _listed(scenario: Scenario) -> list[dict[str, object]]:
    return [
        {key: str(value) if key == "trace" else value for key, value in fault if value is not None}
        for fault in scenario.faults
    ]
