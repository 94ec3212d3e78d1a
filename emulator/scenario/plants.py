"""Check the plants against each other and the rest of the scenario, and expand their counts."""

from __future__ import annotations

from typing import Any

from wncs.emulator.scenario.combinations import conflicts
from wncs.emulator.scenario.plant_defaults import is_opaque
from wncs.emulator.scenario.plant_fields import plant_fields
from wncs.emulator.scenario.plant_times import few_samples_warnings
from wncs.emulator.scenario.plant_warnings import plant_warnings
from wncs.emulator.scenario.problems import ModelError, Problems, shown
from wncs.emulator.scenario.reader import plant_label
from wncs.emulator.scenario.relevance import check_relevance
from wncs.emulator.scenario.tables import Plant, Tables
from wncs.emulator.scenario.text import fold
from wncs.emulator.support.wording import listed
from wncs.protocol.settings import PlantSettings, RunSettings

# If one of these keys is invalid, the plant's other problems may only be consequences of that.
_MODEL_KEYS = (
    *("a", "b", "c", "num", "den", "system", "continuous", "dynamics", "sample_time", "sense"),
    *("control", "operating_state", "operating_input", "measurement_covariance", "trip_limit"),
    *("external", "fmu", "inputs", "outputs"),
)
_SIZES_OF_DYNAMICS = ("initial_state", "input_limit", "k")


def resolve_plants(
    tables: Tables, members: list[list[str]], run: RunSettings, problems: Problems
) -> tuple[PlantSettings, ...]:
    if not tables.plants:
        problems.add("plants", "there is no plant; add a [[plants]] table", "plants")
    entries = list(zip(tables.plants, members, strict=True))
    labels = [plant_label(plant.name, names) for plant, names in entries]
    _check_unique(entries, labels, problems)
    check_relevance(tables, "plants", list(zip(labels, tables.plants, strict=True)), problems)
    resolved: list[PlantSettings] = []
    for label, (plant, names) in zip(labels, entries, strict=True):
        if problems.is_full:
            break
        if fields := _fields(plant, label, run.sample_time_s, problems):
            first = len(resolved)
            resolved += (PlantSettings(name, i, **fields) for i, name in enumerate(names, first))
            for key, text in conflicts(plant, resolved[-1], tables):
                problems.add(f"{label}.{key}" if key else label, text, f"{label}.dead_time")
            for text in plant_warnings(plant, resolved[-1], run):
                problems.warnings.append(f"{listed(names)}: {text}")
    if tables.run.sample_time is None:
        problems.warnings += few_samples_warnings(resolved, run)
    return tuple(resolved)


def _check_unique(
    entries: list[tuple[Plant, list[str]]], labels: list[str], problems: Problems
) -> None:
    taken: set[str] = set()
    for label, (plant, names) in zip(labels, entries, strict=True):
        claimed = {fold(name): name for name in [plant.name or names[0], *names]}
        if clash := next((name for key, name in claimed.items() if key in taken), None):
            text = f"{shown(clash)} is a duplicate name (letter case does not count); rename one"
            problems.add(f"{label}.name", text, f"{label}.name")
        taken.update(claimed)


def _fields(plant: Plant, label: str, slot_s: float, problems: Problems) -> dict[str, Any] | None:
    needed = (
        (*_MODEL_KEYS, *_SIZES_OF_DYNAMICS) if plant.dynamics or is_opaque(plant) else _MODEL_KEYS
    )
    if problems and not problems.could_read(*(f"{label}.{key}" for key in needed)):
        return None
    try:
        return plant_fields(plant, slot_s)
    except ModelError as error:
        for key, text in error.args:
            problems.add(
                f"{label}.{_source(plant, key)}", text, "run.symbol_time", "run.sample_time"
            )
        return None


def _source(plant: Plant, key: str) -> str:
    """The key that the user wrote, if the matrix was derived from another."""
    if key not in ("a", "b", "c") or getattr(plant, key) is not None:
        return key
    sources = ("system", "den", "dynamics") if plant.a is None else ()
    return next((source for source in sources if getattr(plant, source) is not None), key)
