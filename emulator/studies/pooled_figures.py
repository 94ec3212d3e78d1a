"""One plant's figures over several seeds, with a confidence interval where one is valid."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from wncs.emulator.results.events import REMOTE, PlantRound

if TYPE_CHECKING:
    from wncs.emulator.results.result import RunResult

CONFIDENCE = 0.95
COSTS = ("cost", "cost_low", "cost_high", "cost_stderr", "predicted_cost")
MEANS = ("power_w", "self_control_cost")
COUNTS = (
    "remote_rounds",
    "self_control_rounds",
    "trips",
    "remote_trips",
    "header_attempts",
    "crc_failures",
    "auth_failures",
)
FLAGS = ("heavy_tails", "infinite_cost")
FIGURES = (
    *COSTS,
    "heavy_tails",
    *MEANS,
    *COUNTS,
    "overall_cost",
    "predicted_cost_with_loss",
    "infinite_cost",
)
ENTRY_KEYS = ("name", *(key for key in FIGURES if key not in ("cost_low", "cost_high")))

Entry = Mapping[str, Any]
"""One plant's ENTRY_KEYS in one run."""


def plant_entries(result: RunResult) -> list[Entry]:
    plants = result.summary["plants"]
    remote_trips: Counter[str] = Counter()
    # The summary also counts trips under self-control, which do not touch the remote cost.
    if any(plant.trips for plant in result._summary.plants):
        rounds = result._events(PlantRound)
        remote_trips.update(e.plant for e in rounds if e.mode == REMOTE and e.tripped)
    entries = (plant | {"remote_trips": remote_trips[plant["name"]]} for plant in plants)
    return [{key: entry[key] for key in ENTRY_KEYS} for entry in entries]


def pool(entries: Sequence[Entry], independent_rounds: bool) -> dict[str, Any]:
    """FIGURES over the runs, each weighted by its rounds. None stands for no value."""
    figures: dict[str, Any] = dict.fromkeys(FIGURES)
    figures |= {key: sum(entry[key] for entry in entries) for key in COUNTS}
    figures |= {key: any(entry.get(key) for entry in entries) for key in FLAGS}
    figures["self_control_cost"] = _mean(entries, "self_control_cost", "self_control_rounds")
    figures["overall_cost"] = _mean(list(map(_over_all_rounds, entries)), "cost", "rounds")
    remote = [entry for entry in entries if entry["remote_rounds"]]
    for key in ("cost", "predicted_cost", "predicted_cost_with_loss", "power_w"):
        figures[key] = _mean(remote, key, "remote_rounds")

    # A trip cuts a round short, so the cost then depends on the trip limit and has no interval.
    cost = figures["cost"]
    if cost is not None and not figures["heavy_tails"] and not figures["remote_trips"]:
        spread = _stderr_from_rounds if independent_rounds else _stderr_from_seeds
        if found := spread(remote, cost):
            stderr, margin = found[0], half_width(*found)
            figures.update(cost_stderr=stderr, cost_low=max(cost - margin, 0.0))
            figures["cost_high"] = cost + margin
    return figures


def _over_all_rounds(entry: Entry) -> Entry:
    """An older journal lacks `overall_cost`, which follows from the rest if no round was cut."""
    modes = [
        {"cost": entry["cost"], "rounds": entry["remote_rounds"]},
        {"cost": entry["self_control_cost"], "rounds": entry["self_control_rounds"]},
    ]
    from_modes = None if entry["trips"] else _mean(modes, "cost", "rounds")
    rounds = sum(mode["rounds"] for mode in modes)
    return {"cost": entry.get("overall_cost", from_modes), "rounds": rounds}


def half_width(stderr: float, degrees_of_freedom: int) -> float:
    """The half-width of Student's confidence interval at the level CONFIDENCE."""
    from scipy.special import stdtrit

    return float(stdtrit(degrees_of_freedom, 0.5 + CONFIDENCE / 2)) * stderr


def _mean(entries: Sequence[Entry], key: str, weight: str) -> float | None:
    counted = [entry for entry in entries if entry[weight]]
    if not counted or any(entry.get(key) is None for entry in counted):
        return None
    total = sum(entry[weight] for entry in counted)
    return math.fsum(entry[weight] / total * entry[key] for entry in counted)


def _stderr_from_rounds(entries: Sequence[Entry], mean: float) -> tuple[float, int] | None:
    """The standard error as if all the rounds had been one run, and its degrees of freedom."""
    roots = []
    for entry in entries:
        rounds = entry["remote_rounds"]
        if rounds > 1:
            if entry["cost_stderr"] is None:
                return None
            roots.append(entry["cost_stderr"] * math.sqrt(rounds * (rounds - 1)))
        roots.append((entry["cost"] - mean) * math.sqrt(rounds))
    total = sum(entry["remote_rounds"] for entry in entries)
    return (math.hypot(*roots) / math.sqrt(total * (total - 1)), total - 1) if total > 1 else None


def _stderr_from_seeds(entries: Sequence[Entry], mean: float) -> tuple[float, int] | None:
    """The standard error over whole runs, which are independent even when their rounds are not."""
    seeds, total = len(entries), sum(entry["remote_rounds"] for entry in entries)
    roots = [(entry["cost"] - mean) * entry["remote_rounds"] / total for entry in entries]
    return (math.hypot(*roots) * math.sqrt(seeds / (seeds - 1)), seeds - 1) if seeds > 1 else None
