"""Answer `wncs inject`. A change goes into the run's scenario, so that this replays it."""

from __future__ import annotations

from typing import Any

from wncs.emulator.results.recorder import Recorder
from wncs.emulator.scenario import Scenario, add_fault, lift_fault, parse_value
from wncs.emulator.scenario.names import Directory
from wncs.emulator.support.errors import InputError


def answer_injection(
    recorder: Recorder, request: dict[str, Any], from_round: int
) -> dict[str, Any]:
    """`from_round` is the first round that has not been ordered yet."""
    scenario = recorder.scenario
    try:
        if request["action"] == "list":
            return {"faults": _listed(scenario), "round": recorder.rounds}
        if from_round >= scenario.run.rounds:
            raise InputError("the run's last round has begun; give it more rounds next time")
        if request["action"] == "lift":
            names = [str(fault.name) for fault in scenario.faults]
            fault = scenario.faults[Directory("fault", names).one(str(request["name"]))]
            changed, event = lift_fault(scenario, str(fault.name), from_round), "fault_lifted"
        else:
            fields = {str(key): parse_value(str(text)) for key, text in request["fields"].items()}
            changed, event = add_fault(scenario, fields, from_round), "fault_added"
            fault = changed.faults[-1]
    except InputError as error:
        return {"error": str(error)}
    recorder.change_scenario(changed)
    recorder.note({"event": event, "fault": fault.name, "kind": fault.kind, "round": from_round})
    return {"fault": fault.name, "round": from_round}


def _listed(scenario: Scenario) -> list[dict[str, Any]]:
    return [
        {key: value for key, value in vars(fault).items() if value is not None}
        for fault in scenario.faults
    ]
