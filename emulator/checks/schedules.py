"""Seeded random fault schedules, and small random networks to put through them."""

from __future__ import annotations

import random
from typing import Any

from wncs.emulator.scenario import Scenario, resolve
from wncs.emulator.scenario.faults import first_round
from wncs.emulator.scenario.tables import DESIGNS, FAULT_TARGETS, SILENCED_TARGETS
from wncs.protocol.settings import Settings

Table = dict[str, Any]

STRIKES: tuple[Table, ...] = (
    *({"kind": kind, "target": t} for kind, targets in FAULT_TARGETS.items() for t in targets),
    *({"kind": "silent", "node": node} for node in SILENCED_TARGETS),
)
"""Every kind of fault on every target that it can strike."""

_MOST_FAULTS = 8
_MOST_SYMBOLS_STRUCK = 64  # each firing is an event, so a long round is struck only in part


def schedule(base: Scenario | None, seed: int, number: int) -> Scenario:
    """Schedule `number` of a campaign: the base, or a random network, with random faults added."""
    rng = random.Random(f"{seed}/{number}")
    if base is None:
        base = _network(rng)
    settings = resolve(base)
    strikes = [each for each in STRIKES if first_round(each["kind"]) < settings.run.rounds]
    # The first fault takes its turn, so that a short campaign too has every kind and target.
    chosen = [strikes[number % len(strikes)], *rng.choices(strikes, k=rng.randrange(_MOST_FAULTS))]
    faults = [*base.faults, *(_fault(rng, strike, settings) for strike in chosen)]
    return base.with_values({"run.seed": rng.randrange(2**31), "faults": faults, "expect": []})


def _network(rng: random.Random) -> Scenario:
    design = rng.choice(DESIGNS)
    controller: Table = {"design": design, "power": f"{rng.choice((3, 10, 20, 20, 30))} dBm"}
    plants: list[Table] = [
        {
            "name": name,
            "a": rng.choice((0.9, 1.1, -1.2, 1.5)),
            "power_gain": rng.choice((1e-4, 4e-4)),
            "self_control": rng.choice(("zero", "hold", "predict")),
            "trip_limit": rng.choice((100.0, 1e6)),
        }
        for name in ("arm", "belt", "cart")[: rng.randint(1, 3)]
    ]
    fadings = ["static", "static", "rayleigh", "fast"]
    if design == "fixed-g":
        controller["g"] = 1000.0
    elif design == "fixed-k":
        controller["k"] = -0.1
    elif design == "manual":
        for plant in plants:
            plant.update(k=-0.5 * plant["a"], g=2 / plant["power_gain"] ** 0.5)
    elif design == "coded":
        fadings.remove("fast")
        controller["code"] = rng.choice(("bch(7,4)", "bch(15,11)"))
        controller["modulation"] = rng.choice(("16qam", "256qam"))
        controller["quantiser"] = rng.choice(("ideal", "uniform"))
    elif rng.random() < 0.25:
        fadings.remove("fast")
        plants[0].update(a=[[1.05, 0.1], [0.0, 0.9]], b=[0.0, 1.0])
    channel: Table = {"fading": rng.choice(fadings)}
    if channel["fading"] != "fast":
        channel["pilots"] = rng.choice((0, 0, 4))
    run = {
        "rounds": rng.randint(2, 5),
        "symbols": rng.randint(8, 32),
        "between_rounds": rng.choice(("reset", "reset", "hold", "evolve")),
    }
    header = {"link": rng.choice(("radio", "radio", "ideal")), "retries": rng.randint(0, 3)}
    return Scenario(run=run, controller=controller, channel=channel, header=header, plants=plants)


def _fault(rng: random.Random, strike: Table, settings: Settings) -> Table:
    kind, target = strike["kind"], strike.get("target")
    fault = strike | {"probability": rng.choice((1.0, 1.0, 0.5, 0.2))}
    if rng.random() < 0.5:
        fault["plant"] = rng.choice(settings.plants).name
    if rng.random() < 0.6:
        fault["rounds"] = _span(rng, first_round(kind), settings.run.rounds, settings.run.rounds)
    attempts, symbols = settings.header.retries + 1, settings.run.symbols
    if target in ("header", "ack") and rng.random() < 0.5:
        fault["attempts"] = _span(rng, 0, attempts, attempts)
    elif target not in ("pilot", "header", "ack") and rng.random() < 0.5:
        fault["symbols"] = _span(rng, 0, symbols, _MOST_SYMBOLS_STRUCK)
    if kind == "drop" and fault["probability"] < 1 and rng.random() < 0.5:
        fault["burst"] = rng.choice((2.0, 5.0))
    elif kind == "corrupt" and target == "header":
        fault["bits"] = rng.choice((1, 2, 4, 32))
    elif kind == "delay":
        fault["delay"], fault["jitter"] = rng.choice(((1, 0), (3, 0), (0, 2), (1, 4)))
    elif kind == "jam":
        fault["power"] = f"{rng.randrange(-45, 5, 5)} dBm"
    elif kind == "fade":
        fault["depth"] = f"{rng.choice((3, 10, 20, 40))} dB"
    elif kind in ("inject", "stuck") and rng.random() < 0.5:
        fault["value"] = rng.choice((-1.0, 0.0, 0.01, 5.0))
    return fault


def _span(rng: random.Random, lowest: int, count: int, longest: int) -> str:
    first = rng.randrange(lowest, count)
    return f"{first}-{rng.randrange(first, min(count, first + longest))}"
