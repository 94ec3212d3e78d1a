"""Check the plants against each other and the rest of the scenario, and expand their counts."""

from __future__ import annotations

from typing import Any

from wncs.emulator.scenario.plant_models import ModelError, discrete_model, flatten
from wncs.emulator.scenario.problems import Problems, shown
from wncs.emulator.scenario.reader import plant_label
from wncs.emulator.scenario.relevance import check_relevance
from wncs.emulator.scenario.tables import Plant, Tables
from wncs.emulator.scenario.text import fold
from wncs.emulator.scenario.units import parse_ratio
from wncs.emulator.support.wording import listed
from wncs.protocol.choices import Design, FadingModel, SelfControl
from wncs.protocol.settings import PlantSettings

_MODEL_KEYS = ("a", "b", "system", "continuous", "dynamics")


def resolve_plants(
    tables: Tables, members: list[list[str]], sample_time_s: float, problems: Problems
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
        if fields := _fields(plant, label, sample_time_s, problems):
            first = len(resolved)
            resolved += (PlantSettings(name, i, **fields) for i, name in enumerate(names, first))
            _check_design(resolved[-1], label, tables, problems)
            if plant.system and plant.system.tf_output:
                problems.warnings.append(_unchosen_states(names, plant.system.tf_output))
    return tuple(resolved)


def _unchosen_states(names: list[str], output: tuple[float, ...]) -> str:
    row = ", ".join(f"{entry:.6g}" for entry in output)
    return (
        f"{listed(names)}: the system is a transfer function, so q, the disturbance, initial_state "
        "and trip_limit refer to the states of its controller canonical form, which you did not "
        f"choose. Its output is c·x with c = [{row}], and may be large while the cost is small; "
        "give a state-space system, or a and b, in states whose units you know"
    )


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


def _fields(
    plant: Plant, label: str, sample_time_s: float, problems: Problems
) -> dict[str, Any] | None:
    start = flatten(plant.initial_state)
    if max(map(abs, start)) > plant.trip_limit:
        text = f"this is beyond trip_limit ({plant.trip_limit:g}); lower it, or raise the limit"
        problems.add(f"{label}.initial_state", text, f"{label}.trip_limit")
    needed = (*_MODEL_KEYS, "initial_state") if plant.dynamics else _MODEL_KEYS
    if problems and not problems.could_read(*(f"{label}.{key}" for key in needed)):
        return None
    try:
        model = discrete_model(plant, sample_time_s)
    except ModelError as error:
        for key, text in error.args:
            is_derived = key in ("a", "b") and plant.a is None and plant.b is None
            source = "system" if plant.system else "dynamics" if plant.dynamics else key
            problems.add(
                f"{label}.{source if is_derived else key}",
                text,
                "run.symbol_time",
                "run.sample_time",
            )
        return None
    states = len(model.b)
    if start == (0.0,):
        start *= states
    k = None if plant.k is None else flatten(plant.k)
    for key, row in (("initial_state", start), ("k", k)):
        if row is not None and len(row) != states:
            text = f"a is {states}×{states} but this has {len(row)}; give one number for each state"
            problems.add(f"{label}.{key}", text)
    gain = plant.power_gain
    return model._asdict() | {
        "r": plant.r,
        "initial_state": start,
        "power_gain": gain if isinstance(gain, float) else parse_ratio(gain),
        "self_control": SelfControl(plant.self_control),
        "trip_limit": plant.trip_limit,
        "k": k,
        "g": plant.g,
        "quantiser_range": plant.quantiser_range,
        "dynamics": plant.dynamics,
        "law": plant.law,
    }


def _check_design(plant: PlantSettings, label: str, tables: Tables, problems: Problems) -> None:
    design = tables.controller.design
    if plant.law and design in (Design.CODED, Design.ADAPTIVE):
        text = f'design = "{design}" makes its own commands; remove law, or use another design'
        problems.add(f"{label}.law", text)
    if plant.is_scalar:
        return
    cause = "is only for plants with one state, b = 1, q = 1 and r = 0, not state-space ones"
    if tables.channel.fading == FadingModel.FAST:
        problems.add(label, f'fading = "fast" {cause}; use a slow fading such as "rayleigh"')
    if design in (Design.FIXED_G, Design.FIXED_K, Design.CODED):
        problems.add(label, f'design = "{design}" {cause}; use "optimal" or "manual"')
