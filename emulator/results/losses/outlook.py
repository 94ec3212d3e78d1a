"""Whether a loop's cost is finite under its declared losses, and can be measured, and its value."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from wncs.channel.faults import Target
from wncs.channel.faults.targets import IN_SLOTS
from wncs.controller.design.linear.lyapunov import spectral_radius
from wncs.emulator.results.forecast import Forecast
from wncs.emulator.results.losses import jump_linear
from wncs.emulator.results.losses.declared import (
    Fate,
    Loss,
    fates,
    in_whole_rounds,
    is_late,
    losses_of,
    round_ticks,
    stretches,
)
from wncs.emulator.results.losses.lossy_loop import LossyLoop
from wncs.emulator.results.summary import PlantSummary, Summary
from wncs.protocol.choices import BetweenRounds, FadingModel, LateSymbols
from wncs.protocol.radio.coding import WORD_SYMBOLS
from wncs.protocol.radio.gains import coherence
from wncs.protocol.settings import FaultSettings, Mode, Settings

_UNSTABLE = 1.0 - 1e-9  # a growth that is 1 but for rounding
_LONG_STRETCH = 100  # samples, over which rare runs of losses already decide the mean
_MOST_BURSTS = 4  # each doubles the chain's states


class Tails(IntEnum):
    LIGHT = 0
    HEAVY = 1  # no fourth moment
    INFINITE = 2  # no second moment


class Outlook(NamedTuple):
    """What is certain. So the tails are light wherever no closed form shows them to be worse."""

    tails: Tails = Tails.LIGHT
    faults: tuple[str, ...] = ()
    cost: float | None = None  # in the steady state
    filter_limit: float | None = None  # if only the filter fails, the sensor's loss that it bears


class _Case(NamedTuple):
    loop: LossyLoop
    is_linear: bool  # whether its jumps describe it
    turn_slots: int  # from one of its turns to the next, or fewer


def outlook(forecast: Forecast, index: int, run: Summary | None = None) -> Outlook:
    """Of the design at the mean gain. With a run, only the rounds that it played count."""
    settings, plant = forecast.settings, forecast.settings.plants[index]
    faults = tuple(f for f in striking(settings.faults, index) if set(f.targets) & set(IN_SLOTS))
    if not faults or plant.is_opaque or plant.dynamics:
        return Outlook()
    rounds, symbols = run.rounds if run else settings.run.rounds, settings.run.symbols
    ticks: float = round_ticks(settings.run)
    if run and run.rounds and run.timing.emulated_seconds:
        ticks = run.timing.emulated_seconds / run.sample_time_s / run.rounds
    faults = tuple(in_whole_rounds(fault, rounds, ticks) for fault in faults)
    applies_late = plant.late_symbols is LateSymbols.APPLY
    losses = [loss for fault in faults for loss in losses_of(fault, applies_late)]
    if not losses:
        return Outlook()
    is_as_planned = _is_as_planned(forecast, index, run.plants[index] if run else None)
    is_delayed = applies_late and any(map(is_late, faults))
    is_linear = not is_delayed and _is_linear(forecast, index, is_as_planned)
    case = _Case(_loop(forecast, index), is_linear, _turn_slots(forecast, run))

    worst = Outlook()
    for together, n_rounds, n_symbols in stretches(losses, rounds, symbols):
        is_whole = (n_rounds, n_symbols) == (rounds, symbols)
        slots = n_symbols * (n_rounds if n_symbols == symbols and not forecast.restarts else 1)
        lasts = 2 * slots >= symbols * (1 if forecast.restarts else rounds)
        # An outage that is certain, and ends, leaves the state Gaussian.
        is_outage = not is_whole and any(loss.chance == 1.0 for loss in together)
        if is_outage or not (lasts or slots >= _LONG_STRETCH * plant.sample_slots):
            continue
        found = _under(case, together)
        if not lasts:
            found = found._replace(tails=min(found.tails, Tails.HEAVY), filter_limit=None)
        are_all = is_whole and len(found.faults) == len(faults)
        if not (are_all and is_as_planned and _has_exact_cost(settings, index, faults)):
            found = found._replace(cost=None)
        worst = found if found.tails >= worst.tails else worst
    return worst


def add_outlooks(summary: Summary, forecast: Forecast | None) -> None:
    """Enter in the summary what the events cannot show, and take out an error that misleads."""
    if not forecast or len(forecast.settings.plants) != len(summary.plants):
        return
    for index, figures in enumerate(summary.plants):
        if figures.cost:  # a loop that nothing excites stays at rest, however unstable
            tails, _, figures.predicted_cost_with_loss, _ = outlook(forecast, index, summary)
            figures.infinite_cost = tails is Tails.INFINITE
            if tails:
                figures.heavy_tails, figures.cost_stderr = True, None


def striking(faults: Sequence[FaultSettings], index: int) -> list[FaultSettings]:
    return [fault for fault in faults if fault.plants is None or index in fault.plants]


def _loop(forecast: Forecast, index: int) -> LossyLoop:
    """It has no name, so that like plants are worked out once."""
    given, channel = forecast.plan[index], forecast.settings.channel
    plant = replace(forecast.settings.plants[index], name="", index=0)
    gain = given.power_gain or forecast.gains[index]
    return LossyLoop(plant, given, gain, channel.noise_w, coherence(channel))


def _is_as_planned(forecast: Forecast, index: int, figures: PlantSummary | None) -> bool:
    """Whether every remote round has the gains of the forecast's plan."""
    if figures is None:
        channel, controller = forecast.settings.channel, forecast.settings.controller
        is_steady = channel.fading in (FadingModel.STATIC, FadingModel.FAST) and not channel.pilots
        return is_steady and not (controller.selection or controller.selects_by_urgency)
    planned, predicted = forecast.plan[index].predicted_cost, figures.predicted_cost
    return bool(planned and predicted and math.isclose(planned, predicted, rel_tol=1e-6))


def _is_linear(forecast: Forecast, index: int, is_as_planned: bool) -> bool:
    """A limit can bound a stable plant's unstable loop, and cannot save an unstable plant's."""
    controller, plant = forecast.settings.controller, forecast.settings.plants[index]
    is_limited = plant.input_low or controller.peak_power_w is not None
    has_policy = controller.selection or controller.selects_by_urgency
    return (
        forecast.plan[index].mode is Mode.ANALOG
        and not (plant.law or plant.control_function or controller.slots)
        and (is_as_planned or not has_policy)
        and not (is_limited and spectral_radius(np.reshape(plant.a, (plant.states, -1))) <= 1.0)
    )


def _has_exact_cost(settings: Settings, index: int, faults: Sequence[FaultSettings]) -> bool:
    """Whether noise alone drives the loop, and nothing else holds it up."""
    plant, run = settings.plants[index], settings.run
    is_limited = plant.input_low or settings.controller.peak_power_w is not None
    is_interrupted = run.lost_slots or run.between_rounds is BetweenRounds.EVOLVE
    is_driven = plant.setpoints or not any(plant.covariance) or any(fault.value for fault in faults)
    return not (is_limited or is_interrupted or is_driven or any(f.has_window for f in faults))


def _turn_slots(forecast: Forecast, run: Summary | None) -> int:
    controller = forecast.settings.controller
    if not controller.has_table:
        return 1
    if run:
        members = sum(plant.remote_rounds == run.rounds for plant in run.plants)
    else:
        members = sum(bool(given.mode) for given in forecast.plan)
    return max(1, members // controller.slots)


@functools.lru_cache(maxsize=4096)
def _under(case: _Case, losses: tuple[Loss, ...]) -> Outlook:
    if sum(bool(loss.fault.burst) for loss in losses) > _MOST_BURSTS:
        return Outlook()
    names = tuple(dict.fromkeys(loss.fault.name for loss in losses))
    with np.errstate(all="ignore"):
        tails = _of_any_control(case, losses)
        if tails is Tails.INFINITE or not case.is_linear:
            return Outlook(tails, names)
        loop = case.loop
        if (holds := _holds(loop, losses, 2)) is None:
            return Outlook(tails, names)
        if not holds:
            return Outlook(Tails.INFINITE, names, None, _filter_limit(loop, losses))
        if _holds(loop, losses, 4) is False:
            tails = Tails.HEAVY
        chain, chances = fates(losses, loop.plant.sample_slots)
        return Outlook(tails, names, jump_linear.steady_cost(chain, loop.jumps(chances)))


def _holds(loop: LossyLoop, losses: Sequence[Loss], order: int) -> bool | None:
    """Whether the moments of this order are finite. None if the losses cannot be blamed."""
    chain, chances = fates(losses, loop.plant.sample_slots)
    growth = jump_linear.growth(chain, loop.jumps(chances), order)
    if growth is None:
        return None
    if growth < _UNSTABLE:
        return True
    return False if losses and _holds(loop, (), order) else None


def _of_any_control(case: _Case, losses: Sequence[Loss]) -> Tails:
    """Through a run of losses the plant grows as if it had no control, whatever that is.

    The sensor's losses and the commands' add up only where no filter bridges the former.
    """
    plant, mode = case.loop.plant, case.loop.given.mode
    lost = [loss for loss in losses if loss.fault.kind != "fade"]
    of_sensor = [loss for loss in lost if loss.target is Target.SENSOR]
    of_commands = [loss for loss in lost if loss.target is not Target.SENSOR]
    word = WORD_SYMBOLS[mode] or 1
    samples, turn = word * case.turn_slots, plant.sample_slots * case.turn_slots
    run = max(_run(of_sensor, turn * word, 1), _run(of_commands, turn, word))
    if mode is Mode.ANALOG and not case.loop.given.filter_gain:
        run = _run(lost, turn, 1)
    square = np.float64(spectral_radius(np.reshape(plant.a, (plant.states, -1)))) ** (2 * samples)
    if run * square >= _UNSTABLE:
        return Tails.INFINITE
    return Tails.HEAVY if run * square * square >= _UNSTABLE else Tails.LIGHT


def _run(losses: Sequence[Loss], slots: int, word: int) -> float:
    """The chance that a long run of lost commands goes on. A word is lost with any symbol."""
    chain, chances = fates(losses, slots)
    through = chances.get(Fate(), np.zeros(1))[:, None] * chain.transitions
    power = np.linalg.matrix_power
    return spectral_radius(power(chain.transitions, word) - power(through, word))


def _filter_limit(loop: LossyLoop, losses: Sequence[Loss]) -> float | None:
    """The share of samples that may be lost at random, if the filter fails on the sensor's loss."""
    of_sensor = [loss for loss in losses if loss.target is Target.SENSOR]
    if not loop.given.filter_gain or _holds(loop, of_sensor, 2) is not False:
        return None
    at_random, low, high = replace(of_sensor[0].fault, burst=None), 0.0, 1.0
    for _ in range(14):
        middle = (low + high) / 2.0
        holds = _holds(loop, [Loss(at_random, Target.SENSOR, middle)], 2)
        low, high = (middle, high) if holds else (low, middle)
    return low
