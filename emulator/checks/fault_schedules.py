"""Seeded random fault schedules, and small random networks for a campaign with no scenario."""

from __future__ import annotations

import random
from collections.abc import Set
from typing import Any, assert_never

from wncs.channel.faults import KINDS
from wncs.channel.faults.targets import IN_ATTEMPTS, IN_PACKETS, Target
from wncs.emulator.checks.own_actuator import needs_of
from wncs.emulator.scenario import Scenario, resolve
from wncs.emulator.scenario.rules.combinations import MIXING_DESIGNS
from wncs.emulator.scenario.tables import URGENCY
from wncs.protocol.choices import (
    BetweenRounds,
    Design,
    FadingModel,
    HeaderLink,
    LateSymbols,
    Precoding,
    Quantiser,
    Scheduler,
    SelfControl,
)
from wncs.protocol.settings import Settings

ScenarioKeys = dict[str, Any]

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

_NAMES = ("arm", "belt", "cart", "drum", "fan")
_SHARED = 0.16  # of the networks
_STATE_AWARE = 0.25  # of those; few, since each of their designs is a simulation
_TWO_STATES = {"a": [[1.05, 0.1], [0.0, 0.9]], "b": [0.0, 1.0]}
_TWO_INPUTS = _TWO_STATES | {"b": [[1.0, 0.2], [0.1, 0.5]], "r": 0.1}
_MODELS: tuple[ScenarioKeys, ...] = (
    _TWO_STATES,
    _TWO_STATES | {"c": [1.0, 0.0], "measurement_covariance": 0.01},
    _TWO_INPUTS,
    _TWO_INPUTS | {"c": [[1.0, 0.0], [1.0, 1.0]]},
    _TWO_INPUTS | {"control": {"gain": [[0.3, 0.0], [0.0, 0.2]]}},
    {"a": 0.9, "b": 0.5, "control": {"kp": 0.3, "ki": 2000.0}},
)


def schedule(
    base: Scenario | None, seed: int, number: int, features: Set[str] | None = None
) -> Scenario:
    """Schedule `number` of a campaign: the base, or a random network, with random faults added.

    If `features` are given, a random network asks no more than those of its actuators.
    """
    rng = random.Random(f"{seed}/{number}")
    while base is None:
        drawn = _random_network(rng)
        base = drawn if features is None or needs_of(resolve(drawn)) <= features else None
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


def _random_network(rng: random.Random) -> Scenario:
    """A few plants and a few short rounds, with any design and any use of the radio."""
    tables = _shared_medium(rng) if rng.random() < _SHARED else _separate_channels(rng)
    controller = tables["controller"]
    if tables["channel"]["fading"] is not FadingModel.FAST:
        tables["channel"]["pilots"] = rng.choice((0, 0, 4))
        if rng.random() < 0.25:
            controller["antennas"] = rng.randint(1, 3)
            if controller["design"] in MIXING_DESIGNS and "slots" not in controller:
                controller["precoding"] = rng.choice(list(Precoding))
    if controller["design"] not in (Design.MANUAL, Design.CODED) and rng.random() < 0.15:
        controller["selection"] = URGENCY
    run = {
        "rounds": rng.randint(2, 5),
        "symbols": rng.randint(8, 32),
        "between_rounds": rng.choice((BetweenRounds.RESET, *BetweenRounds)),
    }
    header = {"link": rng.choice((HeaderLink.RADIO, *HeaderLink)), "retries": rng.randint(0, 3)}
    return Scenario(run=run, header=header, **tables)


def _shared_medium(rng: random.Random) -> dict[str, Any]:
    controller = _controller(rng, Design.OPTIMAL) | {"slots": rng.choice((1, 1, 2, 2, 3))}
    if rng.random() < _STATE_AWARE:
        controller["scheduler"] = rng.choice((Scheduler.LARGEST_ERROR, Scheduler.WEIGHTED))
        controller["grant_loss"] = rng.choice((0.0, 0.1))
    plants = [_plant(rng, name) for name in _NAMES[: rng.randint(2, 5)]]
    for plant in plants:
        plant["self_control"] = SelfControl.ZERO
    fading = rng.choice((FadingModel.STATIC, FadingModel.STATIC, FadingModel.RAYLEIGH))
    return {"controller": controller, "channel": {"fading": fading}, "plants": plants}


def _controller(rng: random.Random, design: Design) -> ScenarioKeys:
    return {"design": design, "power": f"{rng.choice((3, 10, 20, 20, 30))} dBm"}


def _plant(rng: random.Random, name: str) -> ScenarioKeys:
    return {
        "name": name,
        "a": rng.choice((0.9, 1.1, -1.2, 1.5)),
        "power_gain": rng.choice((1e-4, 4e-4)),
        "self_control": rng.choice(list(SelfControl)),
        "trip_limit": rng.choice((100.0, 1e6)),
    }


def _separate_channels(rng: random.Random) -> dict[str, Any]:
    design = rng.choice((Design.OPTIMAL, *Design))
    controller = _controller(rng, design)
    plants = [_plant(rng, name) for name in _NAMES[: rng.randint(1, 3)]]
    fadings = [FadingModel.STATIC, FadingModel.STATIC, FadingModel.RAYLEIGH, FadingModel.FAST]
    match design:
        case Design.FIXED_G:
            controller["g"] = 1000.0
        case Design.FIXED_K:
            controller["k"] = -0.1
        case Design.MANUAL:
            for plant in plants:
                plant.update(k=-0.5 * plant["a"], g=2 / plant["power_gain"] ** 0.5)
        case Design.CODED:
            fadings.remove(FadingModel.FAST)
            controller["code"] = rng.choice(("bch(7,4)", "bch(15,11)"))
            controller["modulation"] = rng.choice(("16qam", "256qam"))
            controller["quantiser"] = rng.choice(list(Quantiser))
        case Design.OPTIMAL | Design.ADAPTIVE:
            if rng.random() < 0.7:
                fadings.remove(FadingModel.FAST)
                rng.choice(plants).update(_loop(rng))
        case _:
            assert_never(design)
    for plant in plants:
        plant.update(_link(rng, is_analog=design not in (Design.CODED, Design.ADAPTIVE)))
    return {"controller": controller, "channel": {"fading": rng.choice(fadings)}, "plants": plants}


def _loop(rng: random.Random) -> ScenarioKeys:
    """The keys that make a plant more general than the paper's scalar one."""
    loop = dict(rng.choice(_MODELS))
    if rng.random() < 0.3:
        loop["dead_time"] = rng.randint(1, 2)
    if rng.random() < 0.3:
        loop["operating_input"] = [0.5, -0.25] if "r" in loop else 0.5
    if ("c" in loop or "control" in loop) and rng.random() < 0.5:
        loop["reference"] = [["0 s", 1.0], ["40 us", -1.0]]
    return loop


def _link(rng: random.Random, is_analog: bool) -> ScenarioKeys:
    """The keys that change what a plant's actuator does."""
    link: ScenarioKeys = {}
    if rng.random() < 0.25:
        link["input_limit"] = rng.choice((0.75, [-0.5, 3.0]))
    if is_analog and rng.random() < 0.3:
        link["late_symbols"] = LateSymbols.APPLY
    if is_analog and rng.random() < 0.2:
        link["sample_time"] = rng.choice(("8 us", "12 us"))
    return link
