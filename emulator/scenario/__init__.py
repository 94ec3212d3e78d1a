"""Scenarios: reading, checking, changing and saving them, and resolving them for the nodes."""

from wncs.emulator.scenario.files.assignments import parse_value
from wncs.emulator.scenario.model import (
    Scenario,
    add_fault,
    lift_fault,
    load_scenario,
    plants_named,
    resolve,
    write_resolved,
)
from wncs.emulator.scenario.values.selectors import spans

__all__ = [
    "Scenario",
    "add_fault",
    "lift_fault",
    "load_scenario",
    "parse_value",
    "plants_named",
    "resolve",
    "spans",
    "write_resolved",
]
