"""Faults that leave a plant with almost no commands, or with a cost that cannot be measured."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from wncs.channel.faults import Target
from wncs.channel.faults.targets import IN_ATTEMPTS, IN_SLOTS
from wncs.emulator.results.forecast import Forecast
from wncs.emulator.results.judge.causes import of_loss
from wncs.emulator.results.judge.findings import fault_names
from wncs.emulator.results.judge.verdicts import Judge
from wncs.emulator.results.losses.declared import in_whole_rounds, losses_of, round_ticks
from wncs.emulator.results.losses.outlook import Outlook, Tails, outlook, striking
from wncs.emulator.results.warnings.phrases import for_the_first
from wncs.emulator.support.wording import number
from wncs.protocol.choices import LateSymbols
from wncs.protocol.settings import LAG_TYPE, LOST_LAG, FaultSettings, Mode, Settings, Spans

_FEW = 0.15  # as a share of the commands that were due

# Faults whose firing always loses the command or the attempt, unlike jamming and fades.
_COSTS_COMMANDS = {
    "drop": tuple(Target),
    "silent": tuple(Target),
    "stuck": (Target.ACTION,),
    "corrupt": IN_ATTEMPTS,
    "delay": (Target.PILOT, Target.ACK, *IN_SLOTS),
    "reorder": (Target.ACK, *IN_SLOTS),
}
_INFINITE = (
    "the loop is not mean-square stable at this loss, so its cost is infinite. A run measures a "
    "finite one by chance, which has no confidence interval"
)
_HEAVY = (
    "the state has heavy tails at this loss (no fourth moment), so the measured cost converges "
    "slowly, mostly from below, and has no confidence interval"
)
_FIX = "narrow it with probability, rounds or symbols"
_LATE = (
    "A late symbol is discarded, so a delay acts as loss; for a real delay, set the plant's "
    'late_symbols = "apply", or give it a dead_time in place of the fault. '
)
_LATE_WITH_SLOTS = (
    "On a shared medium a late symbol or grant is discarded, so a delay acts as loss. "
)


def expected_loss(forecast: Forecast) -> Iterator[str]:
    settings = forecast.settings
    kept = functools.cache(lambda fault, applies_late: _kept_share(fault, settings, applies_late))
    harmful = [fault for fault in settings.faults if kept(fault, False) < 1.0]
    shares = {
        index: math.prod(kept(f, _applies_late(settings, index)) for f in striking(harmful, index))
        for index, given in enumerate(forecast.plan)
        if given.mode is not Mode.SELF_CONTROL
    }
    yield from _warnings(settings, harmful, shares, "would leave", "about {:.0%} would be applied")
    others = (index for index, share in shares.items() if share >= _FEW)
    yield from _unbounded(settings, {index: outlook(forecast, index) for index in others})


def measured_loss(judge: Judge, forecast: Forecast) -> Iterator[str]:
    summary = judge.summary
    names = {fault.name for fault in summary.faults if fault.fired}
    fired = [fault for fault in forecast.settings.faults if fault.name in names]
    applied = [plant.applied_share for plant in summary.plants]  # None if no command was due
    few = _FEW * (1.0 - forecast.settings.controller.grant_loss)  # no fault causes grant_loss
    shares = {i: share for i, share in enumerate(applied) if share is not None and share < few}
    on_pilots = [fault for fault in fired if Target.PILOT in fault.targets]
    for index in (i for i, share in enumerate(applied) if share is None):
        # A weakened pilot makes the controller leave out a plant that it could have held.
        if striking(on_pilots, index) and forecast.plan[index].mode is not Mode.SELF_CONTROL:
            shares[index] = 0.0
    yield from _warnings(forecast.settings, fired, shares, "left", "{:.0%} were applied")
    heavy = (each for each in judge.plants if each.figures.heavy_tails and each.index not in shares)
    yield from _unbounded(forecast.settings, {each.index: each.under_loss for each in heavy})


def _unbounded(settings: Settings, outlooks: Mapping[int, Outlook]) -> Iterator[str]:
    plants = defaultdict(list)
    for index, found in outlooks.items():
        if found.tails:
            plants[found.tails, found.faults, of_loss(found).kind].append(index)
    for indices in plants.values():
        first = outlooks[indices[0]]
        effect = _INFINITE if first.tails is Tails.INFINITE else _HEAVY
        cost = f" In theory the cost is {number(first.cost)}." if first.cost else ""
        yield f"{for_the_first(settings, indices)}{effect}.{cost} {of_loss(first)}"


def _warnings(
    settings: Settings,
    faults: Sequence[FaultSettings],
    shares: Mapping[int, float],
    verb: str,
    figure: str,
) -> Iterator[str]:
    plants = defaultdict(list)
    for index, share in sorted(shares.items()):
        if share < _FEW and (suspects := striking(faults, index)):
            applies_late = _applies_late(settings, index)
            sure = [f for f in suspects if _kept_share(f, settings, applies_late) < _FEW]
            causes = sure or suspects
            delays = any(f.kind == "delay" and set(f.targets) & set(IN_SLOTS) for f in causes)
            plants[tuple(f.name for f in causes), delays and not applies_late].append(index)
    late = _LATE_WITH_SLOTS if settings.controller.slots else _LATE
    for (names, by_delay), indices in plants.items():
        yield (
            f"{for_the_first(settings, indices)}{fault_names(names)} {verb} almost no commands "
            f"({figure.format(shares[indices[0]])}), so the loop is as good as open. "
            f"{late * by_delay}If that is not meant, {_FIX}"
        )


def _applies_late(settings: Settings, index: int) -> bool:
    return settings.plants[index].late_symbols is LateSymbols.APPLY


def _kept_share(fault: FaultSettings, settings: Settings, applies_late: bool) -> float:
    """The expected share of commands that this fault alone lets through."""
    run, attempts = settings.run, settings.header.retries + 1
    if fault.count:  # only the run shows how soon it is used up
        return 1.0
    fault, kept, kept_attempts = in_whole_rounds(fault, run.rounds, round_ticks(run)), 1.0, 1.0
    in_slots = {loss.target: loss.chance for loss in losses_of(fault, applies_late)}
    if fault.lags:
        lags = np.frombuffer(fault.lags, LAG_TYPE)
        share = float(np.mean(lags == LOST_LAG if applies_late else lags != 0))
        in_slots = dict.fromkeys(IN_SLOTS, fault.probability * share)
    for target in set(fault.targets) & set(_COSTS_COMMANDS.get(fault.kind, ())):
        chance = fault.probability
        if target in IN_ATTEMPTS:
            kept_attempts *= 1.0 - chance
            continue
        if target in IN_SLOTS:  # of late symbols that are applied, those after the round's end
            beyond = chance * min(1.0, fault.delay_symbols / run.symbols)
            chance = in_slots.get(Target(target), beyond) * _covered(fault.symbols, run.symbols)
        kept *= 1.0 - chance
    if _covered(fault.attempts, attempts) == 1.0:
        kept *= 1.0 - (1.0 - kept_attempts) ** attempts
    return 1.0 - _covered(fault.rounds, run.rounds) * (1.0 - kept)


def _covered(selected: Spans | None, count: int) -> float:
    return 1.0 if selected is None else sum(last - first + 1 for first, last in selected) / count
