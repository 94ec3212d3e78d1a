"""Write what happened during a run into its scenario, so that the scenario replays it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from wncs.channel.faults import KINDS
from wncs.emulator.scenario.model import Scenario
from wncs.emulator.scenario.names import Directory
from wncs.emulator.scenario.values.selectors import (
    OPEN_END,
    clip,
    lost_slots_text,
    spans,
    spans_text,
)
from wncs.emulator.support.errors import InputError


def add_fault(scenario: Scenario, fields: Mapping[str, Any], from_round: int) -> Scenario:
    """Append a fault that fires in no round before `from_round`."""
    extended = scenario.with_values({"faults": [*scenario.faults, fields]})
    fault = extended.faults[-1]
    rounds = clip(spans(fault.rounds), from_round, OPEN_END)
    last_round = scenario.run.rounds - 1
    if not clip(rounds, 0, last_round):
        fix = f"select among {from_round} to {last_round}"
        raise InputError(
            f"faults.{fault.name}.rounds: those rounds have begun, so it could never fire; "
            + (fix if from_round <= last_round else "the run is in its last round")
        )
    return extended.with_values({f"faults.{fault.name}.rounds": spans_text(rounds)})


def with_lost_slots(scenario: Scenario, lost: Iterable[tuple[int, int]]) -> Scenario:
    """`lost` has the first and the last slot of each stretch that a paced run lost."""
    return scenario.with_values({"run.lost_slots": lost_slots_text(tuple(lost))})


def lift_fault(scenario: Scenario, name: str, from_round: int) -> Scenario:
    """End a fault before `from_round`, or remove it if it could not have fired by then."""
    names = [str(fault.name) for fault in scenario.faults]
    fault = scenario.faults[Directory("fault", names).one(name)]
    rounds = clip(spans(fault.rounds), 0, from_round - 1)
    if clip(rounds, KINDS[fault.kind].first_round, scenario.run.rounds - 1):
        return scenario.with_values({f"faults.{fault.name}.rounds": spans_text(rounds)})
    if any(expectation.fired == fault.name for expectation in scenario.expect):
        raise InputError(
            f"faults.{fault.name}: an [[expect]] needs it to fire, and its rounds have not begun; "
            "lift it once they have"
        )
    return scenario.with_values({"faults": [f for f in scenario.faults if f is not fault]})
