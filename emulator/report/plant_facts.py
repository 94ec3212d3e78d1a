"""What the verdict needs to know of each plant, from the scenario's plain tables."""

from __future__ import annotations

import contextlib
from typing import Any, NamedTuple

import numpy as np

from wncs.emulator.scenario.plants.equations import DEFAULT_A
from wncs.emulator.support.limits import MAX_PLANTS

# With any of these, as with several inputs, a plant is no plain regulator.
_BEYOND_REGULATION = ("control", "dead_time", "reference", "operating_state", "operating_input")


class PlantFacts(NamedTuple):
    is_stable: bool = False  # linear, and with no need of control
    predicts_start: bool = False  # theory includes the way from its initial state


def plant_facts(scenario: dict[str, Any], plants: list[dict[str, Any]]) -> list[PlantFacts]:
    """For each entry of the summary. An edited or missing scenario shows nothing."""
    tables: list[tuple[dict[str, Any], bool]] = []
    with contextlib.suppress(TypeError, AttributeError):
        for table in scenario.get("plants", ()):
            tables += [(table, _is_stable(table))] * min(table.get("count", 1), MAX_PLANTS)
    tables += [({}, False)] * (len(plants) - len(tables))
    return [
        PlantFacts(is_stable, _predicts_start(table, plant))
        for plant, (table, is_stable) in zip(plants, tables, strict=False)
    ]


def _is_stable(table: dict[str, Any]) -> bool:
    if "dynamics" in table:
        return False
    try:
        system = table.get("system")  # only in a run from Python that is still in memory
        model = {"a": system.a, "continuous": system.continuous} if system else table
        if "den" in model:
            poles = np.roots(model["den"])
        else:
            poles = np.linalg.eigvals(np.atleast_2d(model.get("a", DEFAULT_A)))
    except (TypeError, ValueError, AttributeError):
        return False
    return bool((poles.real < 0 if model.get("continuous") else abs(poles) < 1).all())


def _predicts_start(table: dict[str, Any], plant: dict[str, Any]) -> bool:
    senses_outputs = plant.get("outputs") and table.get("sense") != "state"
    is_beyond = plant.get("inputs", 1) > 1 or plant.get("reference") or senses_outputs
    return bool(is_beyond or any(map(table.get, _BEYOND_REGULATION)))
