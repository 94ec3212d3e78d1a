"""Keys that have an effect only under some choice of another key."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from wncs.emulator.scenario.problems import Problems
from wncs.emulator.scenario.tables import (
    STATE_AWARE,
    TRACE_KEYS,
    URGENCY,
    Controller,
    Plant,
    Table,
    Tables,
)
from wncs.emulator.support.wording import either
from wncs.protocol.choices import (
    BetweenRounds,
    Design,
    FadingModel,
    HeaderLink,
    Knowledge,
    LateSymbols,
    Precoding,
    Quantiser,
    SelfControl,
    Sense,
)
from wncs.protocol.settings import PlantSettings, Plugin

MIXING_DESIGNS = (Design.OPTIMAL, Design.FIXED_G, Design.MANUAL)
"""Those that work with zero-forcing."""
_DIGITAL = (Design.CODED, Design.ADAPTIVE)
_ONLY_FOR_SCALARS = (Design.FIXED_G, Design.FIXED_K, Design.CODED)


class Rule(NamedTuple):
    """`table.key` has an effect only if `switch_table.switch` is one of `choices`."""

    table: str
    key: str
    switch_table: str
    switch: str
    choices: tuple[str, ...]
    required: bool = False
    replaced_by: str | None = None  # a key with which it is no longer required


def _fadings_but(left_out: FadingModel) -> tuple[str, ...]:
    return tuple(fading for fading in FadingModel if fading is not left_out)


_SELECTING_DESIGNS = (Design.OPTIMAL, Design.FIXED_G, Design.FIXED_K, Design.ADAPTIVE)
_DESIGN = ("controller", "design")
_FADING = ("channel", "fading")
RULES = (
    Rule("controller", "g", *_DESIGN, (Design.FIXED_G,), required=True),
    Rule("controller", "k", *_DESIGN, (Design.FIXED_K,), required=True),
    Rule("controller", "code", *_DESIGN, (Design.CODED,)),
    Rule("controller", "modulation", *_DESIGN, (Design.CODED,)),
    Rule("controller", "quantiser", *_DESIGN, (Design.CODED, Design.ADAPTIVE)),
    Rule("controller", "margin", *_DESIGN, _SELECTING_DESIGNS),
    Rule("controller", "selection", *_DESIGN, _SELECTING_DESIGNS),
    Rule("plants", "k", *_DESIGN, (Design.MANUAL,), required=True, replaced_by="control"),
    Rule("plants", "g", *_DESIGN, (Design.MANUAL,), required=True),
    Rule("plants", "quantiser_range", *_DESIGN, (Design.CODED, Design.ADAPTIVE)),
    Rule("plants", "quantiser_range", "controller", "quantiser", (Quantiser.UNIFORM,)),
    Rule("plants", "power_gain", *_FADING, _fadings_but(FadingModel.TRACE)),
    Rule("channel", "k_factor", *_FADING, (FadingModel.RICIAN,), required=True),
    Rule("channel", "doppler", *_FADING, (FadingModel.RAYLEIGH, FadingModel.RICIAN)),
    Rule(
        "channel",
        "antennas",
        *_FADING,
        (FadingModel.STATIC, FadingModel.RAYLEIGH, FadingModel.RICIAN),
    ),
    Rule("channel", "pilots", *_FADING, _fadings_but(FadingModel.FAST)),
    Rule("channel", "knowledge", *_FADING, (FadingModel.FAST,)),
    Rule("channel", "sign_error", *_FADING, (FadingModel.FAST,)),
    Rule("channel", "sign_error", "channel", "knowledge", (Knowledge.SIGN,)),
    Rule("channel", "trace", *_FADING, (FadingModel.TRACE,), required=True),
    *(Rule("channel", key, *_FADING, (FadingModel.TRACE,)) for key in TRACE_KEYS),
    Rule("header", "max_repetition", "header", "link", (HeaderLink.RADIO,)),
    Rule("header", "repetition", "header", "link", (HeaderLink.RADIO,)),
)


def check_relevance(
    tables: Tables, table: str, entries: list[tuple[str, Table]], problems: Problems
) -> None:
    """Refuse a key that would be ignored, unless it only spells out its default."""
    for rule in RULES:
        if rule.table != table or not entries:
            continue
        switch = f"{rule.switch_table}.{rule.switch}"
        chosen = getattr(getattr(tables, rule.switch_table), rule.switch)
        default = type(entries[0][1]).model_fields[rule.key].default
        for label, entry in entries:
            value = getattr(entry, rule.key)
            if chosen not in rule.choices and value != default:
                fix = f"remove it, or set {switch} to {either(rule.choices)}"
                text = f'this has no effect with {rule.switch} = "{chosen}"; {fix}'
            elif chosen in rule.choices and rule.required and value is None:
                if rule.replaced_by and getattr(entry, rule.replaced_by) is not None:
                    continue
                text = f'{rule.switch} = "{chosen}" needs this; add it'
            else:
                continue
            problems.add(f"{label}.{rule.key}", text, switch, f"{label}.{rule.key}")


def has_grants(controller: Controller) -> bool:
    """Whether its scheduler names each slot's plant in every symbol."""
    return isinstance(controller.scheduler, Plugin) or controller.scheduler in STATE_AWARE


def radio_conflicts(tables: Tables) -> Iterator[tuple[str, str]]:
    """Each key of [controller] that cannot work, with the reason."""
    controller, channel = tables.controller, tables.channel
    design, mixes = controller.design, controller.precoding != Precoding.MRT
    if has_grants(controller) and controller.slots is None:
        yield "scheduler", "this has no effect without slots; add such as slots = 1"
    if controller.grant_loss and controller.slots is None:
        yield "grant_loss", "this has no effect without slots; remove it, or add such as slots = 1"
    if controller.slots and design != Design.OPTIMAL:
        yield (
            "slots",
            f'a scheduler sets the gains itself, so design = "{design}" cannot; remove one',
        )
    needs_the_channel = {
        "slots": controller.slots,
        "antennas": controller.antennas > 1,
        "precoding": mixes and controller.antennas == 1,
    }
    for key, is_used in needs_the_channel.items():
        if is_used and channel.fading == FadingModel.FAST:
            cause = 'this needs to know the channel, which fading = "fast" rules out'
            yield key, f'{cause}; use a slow fading such as "rayleigh"'
    if controller.antennas > 1 and channel.antennas > 1:
        yield "antennas", "only one end may have several antennas; remove this or channel.antennas"
    elif mixes and channel.antennas > 1:
        yield "precoding", "this needs one antenna at each actuator; remove it or channel.antennas"
    if mixes and controller.slots:
        cause = f"slots and {controller.precoding} are two ways to share one channel"
        yield "precoding", f'{cause}; remove slots, or use "mrt"'
    elif mixes and design not in MIXING_DESIGNS:
        cause = f'design = "{design}" does not work with {controller.precoding}'
        yield "precoding", f'{cause}; use "mrt", or the optimal, fixed-g or manual design'


def radio_warnings(tables: Tables) -> Iterator[str]:
    """What is allowed but probably not meant."""
    # It is no error, so that a sweep can compare the schedulers.
    if tables.controller.grant_loss and not has_grants(tables.controller):
        yield "controller.grant_loss has no effect, since round-robin sends no grants"
    if tables.controller.selection == URGENCY and tables.run.between_rounds == BetweenRounds.RESET:
        yield (
            'selection = "urgency" sees only the initial states, since plants are reset between '
            'rounds; set run.between_rounds = "hold" or "evolve"'
        )


def why_not_scheduled(plant: PlantSettings) -> str | None:
    """What keeps a scalar plant from sharing slots, if anything does."""
    features = {
        "a law": plant.law,
        "a sample_time of its own": plant.sample_slots > 1,
        'late_symbols = "apply"': plant.late_symbols == LateSymbols.APPLY,
        f'self_control = "{plant.self_control}"': plant.self_control != SelfControl.ZERO,
    }
    return next((f"does not work with {name}" for name, has in features.items() if has), None)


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
