"""Seeded random fault schedules."""

from __future__ import annotations

import random

from wncs.channel.faults import KINDS
from wncs.channel.faults.targets import IN_ATTEMPTS, IN_PACKETS, Target
from wncs.emulator.checks.networks import ScenarioKeys, random_network
from wncs.emulator.scenario import Scenario, resolve
from wncs.protocol.settings import Settings

AIMED_FAULTS: tuple[ScenarioKeys, ...] = tuple(
    {"kind": name} | aim for name, kind in KINDS.items() for aim in kind.aims()
)
"""Every kind of fault on each of its targets."""

ON_GRANTS: tuple[ScenarioKeys, ...] = tuple(
    {"kind": name, "target": Target.GRANT.in_scenarios}
    for name, kind in KINDS.items()
    if Target.GRANT in kind.fitting(has_grants=True)
)
"""Those that only a state-aware scheduler adds."""

_MOST_FAULTS = 8
_GRANT_WEIGHT = 4  # few networks have grants, so their faults are drawn more often
_MOST_SYMBOLS = 64  # each firing is an event, so a fault selects only part of a long round


def schedule(base: Scenario | None, seed: int, number: int) -> Scenario:
    """Schedule `number` of a campaign: the base, or a random network, with random faults added."""
    rng = random.Random(f"{seed}/{number}")
    if base is None:
        base = random_network(rng)
    settings = resolve(base)
    usable = [
        each for each in AIMED_FAULTS if KINDS[each["kind"]].first_round < settings.run.rounds
    ]
    if settings.controller.has_grants:
        usable += ON_GRANTS * _GRANT_WEIGHT
    # The first fault cycles through all kinds and targets, so that a short campaign covers them.
    chosen = [usable[number % len(usable)], *rng.choices(usable, k=rng.randrange(_MOST_FAULTS))]
    faults = [*base.faults, *(_fault(rng, aimed, settings) for aimed in chosen)]
    return base.with_values({"run.seed": rng.randrange(2**31), "faults": faults, "expect": []})


def _fault(rng: random.Random, aimed: ScenarioKeys, settings: Settings) -> ScenarioKeys:
    kind, target = KINDS[aimed["kind"]], aimed.get("target")
    fault = aimed | {"probability": rng.choice((1.0, 1.0, 0.5, 0.2))}
    if rng.random() < 0.5:
        fault["plant"] = rng.choice(settings.plants).name
    if rng.random() < 0.6:
        fault["rounds"] = _span(rng, kind.first_round, settings.run.rounds, settings.run.rounds)
    attempts, symbols = settings.header.retries + 1, settings.run.symbols
    if target in IN_ATTEMPTS and rng.random() < 0.5:
        fault["attempts"] = _span(rng, 0, attempts, attempts)
    elif target not in IN_PACKETS and rng.random() < 0.5:
        fault["symbols"] = _span(rng, 0, symbols, _MOST_SYMBOLS)
    return fault | kind.random_keys(rng, target, fault["probability"])


def _span(rng: random.Random, lowest: int, count: int, longest: int) -> str:
    first = rng.randrange(lowest, count)
    return f"{first}-{rng.randrange(first, min(count, first + longest))}"
