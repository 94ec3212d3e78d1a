"""Seeded random fault schedules, and small random networks to put through them."""

from __future__ import annotations

import random
from typing import Any, assert_never

from wncs.channel.faults import KINDS
from wncs.channel.faults.targets import IN_ATTEMPTS, IN_PACKETS
from wncs.emulator.scenario import Scenario, resolve
from wncs.protocol.choices import (
    BetweenRounds,
    Design,
    FadingModel,
    HeaderLink,
    Quantiser,
    SelfControl,
)
from wncs.protocol.settings import Settings

Table = dict[str, Any]

AIMED_FAULTS: tuple[Table, ...] = tuple(
    {"kind": name} | aim for name, kind in KINDS.items() for aim in kind.aims()
)
"""Every kind of fault on each of its targets."""

_MOST_FAULTS = 8
_MOST_SYMBOLS = 64  # each firing is an event, so a fault selects only part of a long round


def schedule(base: Scenario | None, seed: int, number: int) -> Scenario:
    """Schedule `number` of a campaign: the base, or a random network, with random faults added."""
    rng = random.Random(f"{seed}/{number}")
    if base is None:
        base = _network(rng)
    settings = resolve(base)
    usable = [
        each for each in AIMED_FAULTS if KINDS[each["kind"]].first_round < settings.run.rounds
    ]
    # The first fault takes its turn, so that a short campaign too has every kind and target.
    chosen = [usable[number % len(usable)], *rng.choices(usable, k=rng.randrange(_MOST_FAULTS))]
    faults = [*base.faults, *(_fault(rng, aimed, settings) for aimed in chosen)]
    return base.with_values({"run.seed": rng.randrange(2**31), "faults": faults, "expect": []})


def _network(rng: random.Random) -> Scenario:
    design = rng.choice(list(Design))
    controller: Table = {"design": design, "power": f"{rng.choice((3, 10, 20, 20, 30))} dBm"}
    plants: list[Table] = [
        {
            "name": name,
            "a": rng.choice((0.9, 1.1, -1.2, 1.5)),
            "power_gain": rng.choice((1e-4, 4e-4)),
            "self_control": rng.choice(list(SelfControl)),
            "trip_limit": rng.choice((100.0, 1e6)),
        }
        for name in ("arm", "belt", "cart")[: rng.randint(1, 3)]
    ]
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
            if rng.random() < 0.25:
                fadings.remove(FadingModel.FAST)
                plants[0].update(a=[[1.05, 0.1], [0.0, 0.9]], b=[0.0, 1.0])
        case _:
            assert_never(design)
    channel: Table = {"fading": rng.choice(fadings)}
    if channel["fading"] is not FadingModel.FAST:
        channel["pilots"] = rng.choice((0, 0, 4))
    run = {
        "rounds": rng.randint(2, 5),
        "symbols": rng.randint(8, 32),
        "between_rounds": rng.choice((BetweenRounds.RESET, *BetweenRounds)),
    }
    header = {"link": rng.choice((HeaderLink.RADIO, *HeaderLink)), "retries": rng.randint(0, 3)}
    return Scenario(run=run, controller=controller, channel=channel, header=header, plants=plants)


def _fault(rng: random.Random, aimed: Table, settings: Settings) -> Table:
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
