"""Which plants work with which designs, fading and keys."""

from __future__ import annotations

from collections.abc import Iterator

from wncs.emulator.scenario.radio import why_not_scheduled
from wncs.emulator.scenario.tables import Plant, Tables
from wncs.protocol.choices import Design, FadingModel, LateSymbols, SelfControl, Sense
from wncs.protocol.settings import PlantSettings

_DIGITAL = (Design.CODED, Design.ADAPTIVE)
_ONLY_FOR_SCALARS = (Design.FIXED_G, Design.FIXED_K, Design.CODED)


def conflicts(table: Plant, plant: PlantSettings, tables: Tables) -> Iterator[tuple[str, str]]:
    """Each key that cannot work, with the reason. No key means the plant as a whole."""
    design = tables.controller.design
    if design in _DIGITAL:
        fix = "remove it, or use another design"
        if plant.law:
            yield "law", f'design = "{design}" makes its own commands; {fix}'
        if plant.late_symbols == LateSymbols.APPLY:
            yield "late_symbols", f'design = "{design}" cannot decode a late symbol; {fix}'
        if plant.sample_slots > 1:
            yield "sample_time", f'design = "{design}" sends to a plant in every slot; {fix}'
    if plant.law and not plant.is_regulator:
        cause = f"a law replaces v = K·x, which a plant with {_feature(plant)} does not use"
        yield "law", f'{cause}; write it as control = "file.py:function", which returns u'
    if plant.control_function and plant.self_control == SelfControl.PREDICT:
        cause = '"predict" needs a linear model of the loop, which a control function lacks'
        yield "self_control", f'{cause}; use "zero" or "hold"'
    elif not plant.has_model and plant.self_control == SelfControl.PREDICT:
        yield "self_control", '"predict" needs a linear model; add a and b, or use "zero" or "hold"'
    if plant.has_own_control and plant.k is not None and design == Design.MANUAL:
        yield "k", "control computes u, so only g is yours to set; remove k"
    if not plant.predictor and not plant.has_own_control and table.dead_time is None:
        yield "predictor", "this has no effect without dead_time; remove it"
    if (
        not plant.control_function
        and table.memory_size != Plant.model_fields["memory_size"].default
    ):
        yield "memory_size", 'this has no effect without control = "file.py:function"; remove it'
    if tables.controller.slots and plant.is_scalar and (obstacle := why_not_scheduled(plant)):
        yield "", f"controller.slots {obstacle}; change this plant, or remove slots"
    if plant.is_scalar:
        return
    cause = "is only for plants with one state, b = 1, q = 1 and r = 0, not "
    cause += "state-space ones" if plant.is_regulator else f"for one with {_feature(plant)}"
    if tables.controller.slots:
        yield "", f"controller.slots {cause}; change this plant, or remove slots"
    if tables.channel.fading == FadingModel.FAST:
        yield "", f'fading = "fast" {cause}; use a slow fading such as "rayleigh"'
    if design in _ONLY_FOR_SCALARS:
        yield "", f'design = "{design}" {cause}; use "optimal" or "manual"'


def _feature(plant: PlantSettings) -> str:
    """What keeps a plant from being a regulator."""
    features = {
        "several inputs": plant.inputs > 1,
        "control": plant.has_own_control,
        "sensed outputs": plant.sense == Sense.OUTPUT,
        "dead_time": plant.has_dead_time,
        "a reference": plant.setpoints,
    }
    return next((name for name, is_used in features.items() if is_used), "an operating point")
