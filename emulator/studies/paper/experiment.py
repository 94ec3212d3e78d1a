"""The paper's parameters, and the helpers that run, measure and plot them for every figure."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from wncs.controller.design import Assignment, Designer
from wncs.emulator.api.runs import run
from wncs.emulator.results.events import REMOTE, PlantRound
from wncs.emulator.results.result import RunResult
from wncs.emulator.scenario import Scenario, resolve
from wncs.emulator.studies.pooled_figures import half_width, plant_entries, pool
from wncs.protocol.streams import Floats

A = 1.5
DISTURBANCE_VARIANCE = 0.1
NOISE_W = 1e-7
POWER_GAINS = (1e-4, 4e-4)

Row = dict[str, Any]
Job = Callable[[], list[Row]]


def paper_scenario(
    power_dbm: float, plants: Sequence[Mapping[str, Any]], **tables: Mapping[str, Any]
) -> Scenario:
    """The paper's system, whose headers always arrive. Each power gets its own seed."""
    defaults: dict[str, dict[str, Any]] = {
        "run": {"trace": False, "seed": round(10 * (power_dbm + 100))},
        "controller": {"power": f"{power_dbm} dBm"},
        "channel": {"noise": f"{NOISE_W} W"},
        "header": {"link": "ideal"},
    }
    plant = {"a": A, "disturbance_variance": DISTURBANCE_VARIANCE, "power_gain": POWER_GAINS[0]}
    return Scenario(
        plants=[{**plant, **own} for own in plants],
        **{name: {**table, **tables.get(name, {})} for name, table in defaults.items()},
    )


def run_locally(scenario: Scenario) -> RunResult:
    return run(scenario, engine="local")


def designed(scenario: Scenario) -> list[Assignment]:
    settings = resolve(scenario)
    return Designer(settings).plan([plant.power_gain for plant in settings.plants])


def measured_cost(result: RunResult, name: str) -> Row:
    figures = pool([plant_entries(result)[result.plant_names.index(name)]], independent_rounds=True)
    return {key: figures[key] for key in ("cost", "cost_low", "cost_high", "heavy_tails", "trips")}


def mean_served(scenario: Scenario, key: str) -> Row:
    """The mean number of plants under remote control in a round, with its 95% interval."""
    result = run_locally(scenario)
    remote = [each.round for each in result._events(PlantRound) if each.mode == REMOTE]
    counts = np.bincount(remote, minlength=result.rounds)
    mean = float(counts.mean())
    margin = half_width(float(counts.std(ddof=1)) / math.sqrt(result.rounds), result.rounds - 1)
    return {key: mean, f"{key}_low": mean - margin, f"{key}_high": mean + margin}


def watts(power_dbm: float) -> float:
    return math.pow(10.0, power_dbm / 10.0 - 3.0)


def powers_dbm(first: float, last: float, *edges: float) -> list[float]:
    """A grid of powers for a smooth curve, denser just above each stability limit in `edges`."""
    near = [edge + step for edge in edges for step in (-1e-3, *np.geomspace(1e-3, 1.0, 25))]
    grid = [*np.linspace(first, last, round(4 * (last - first)) + 1), *near]
    return sorted({round(float(power), 4) for power in grid if first <= power <= last})


def columns(rows: Sequence[Row], **wanted: Any) -> Callable[[str], Floats]:
    """A function from a column's name to its values in the matching rows. Blanks are NaN."""
    matching = [row for row in rows if all(row.get(k) == v for k, v in wanted.items())]
    return lambda name: np.array([row.get(name) for row in matching], float)


def draw_points(
    axes: Any, column: Callable[[str], Floats], across: str, key: str, **line_style: Any
) -> None:
    """Filled with a bar where there is an interval, and hollow where there is none."""
    x, y, low, high = map(column, (across, key, f"{key}_low", f"{key}_high"))
    bounded = np.isfinite(low)
    axes.vlines(x[bounded], low[bounded], high[bounded], color=line_style["color"], lw=1)
    axes.plot(x[bounded], y[bounded], ls="none", **line_style)
    axes.plot(x[~bounded], y[~bounded], ls="none", mfc="white", **line_style)
