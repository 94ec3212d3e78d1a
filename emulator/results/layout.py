"""Which columns of each signal are whose, and what else a run records of each plant's loop."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from wncs.protocol.choices import Feature
from wncs.protocol.settings import PlantSettings, Settings

FORMAT = 2
"""The newest format of a run's folder. A run that format 1 can hold is written in that."""

_WIDTH_KEYS = {"x": "states", "y": "outputs", "v": "inputs", "r": "inputs", "u": "inputs"}
IN_FORMAT_1 = {"inputs": 1, "outputs": 0, "reference": None, "input_limit": None}
"""What a plant's entry in the summary would have said, where an earlier release left it out."""


def signal_names(settings: Settings) -> list[str]:
    """The signals that a run's trace has."""
    names = ["x", "v", "r", "u", "status", "arrival"]
    names += ["v_quadrature", "r_quadrature"] * settings.uses_quadrature
    return names + ["y"] * any(plant.outputs for plant in settings.plants)


def widths(signal: str, plants: Sequence[PlantSettings] | Sequence[dict[str, Any]]) -> list[int]:
    """How many columns each plant has in a signal, from its settings or its summary."""
    key = _WIDTH_KEYS.get(signal)
    if key is None:
        return [1] * len(plants)
    field = "recorded_states" if key == "states" else key
    return [plant[key] if isinstance(plant, dict) else getattr(plant, field) for plant in plants]


def describe_plants(settings: Settings) -> dict[str, Any]:
    """The part of the `run_started` event that says what the plants are."""
    plants = settings.plants
    fits_format_1 = all(plant.features <= {Feature.STATE_SPACE} for plant in plants)
    described = {
        "format": 1 if fits_format_1 and not settings.controller.slots else FORMAT,
        "plants": [plant.name for plant in plants],
        "states": widths("x", plants),
        "between_rounds": str(settings.run.between_rounds),
    }
    if described["format"] == 1:
        return described
    if settings.controller.slots:
        described["scheduler"] = str(settings.controller.scheduler)
    return described | {
        "inputs": widths("u", plants),
        "outputs": widths("y", plants),
        "loops": [_describe_loop(plant, settings.run.sample_time_s) for plant in plants],
    }


def _describe_loop(plant: PlantSettings, slot_s: float) -> dict[str, Any]:
    steps = [
        {
            "slot": each.sample * plant.sample_slots,
            "value": list(each.reference if plant.outputs else each.state),
        }
        for each in plant.setpoints
    ]
    limits = [list(pair) for pair in zip(plant.input_low, plant.input_high, strict=True)]
    return {
        "sample_time_s": plant.sample_slots * slot_s,
        "reference": steps or None,
        "input_limit": limits or None,
    }
