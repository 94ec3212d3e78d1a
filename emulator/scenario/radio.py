"""The keys of a shared medium and of transmit antennas, and what they cannot be combined with."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from wncs.emulator.scenario.tables import STATE_AWARE, URGENCY, Controller, Tables
from wncs.protocol.choices import (
    BetweenRounds,
    Design,
    FadingModel,
    LateSymbols,
    Precoding,
    Scheduler,
    SelfControl,
)
from wncs.protocol.settings import PlantSettings, Plugin

MIXING_DESIGNS = (Design.OPTIMAL, Design.FIXED_G, Design.MANUAL)
"""Those that work with zero-forcing."""


def radio_fields(controller: Controller) -> dict[str, Any]:
    """The fields of ControllerSettings that say who is served, and from how many antennas."""
    scheduler, selection = controller.scheduler, controller.selection
    return {
        "selection": selection if isinstance(selection, Plugin) else None,
        "selects_by_urgency": selection == URGENCY,
        "slots": controller.slots or 0,
        "scheduler": Scheduler.PLUGIN if isinstance(scheduler, Plugin) else Scheduler(scheduler),
        "scheduler_function": scheduler if isinstance(scheduler, Plugin) else None,
        "grant_loss": controller.grant_loss if has_grants(controller) else 0.0,
        "antennas": controller.antennas,
        "precoding": Precoding(controller.precoding),
    }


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
