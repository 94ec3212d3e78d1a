"""The results as printed against the corrected ones. Only this file holds the printed formulas."""

from __future__ import annotations

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wncs.controller.design import optimal_cost
from wncs.controller.design.models.scalar import ScalarModel
from wncs.controller.design.plans.optimal import water_fill
from wncs.controller.design.reasons import dbm
from wncs.emulator.scenario import Scenario, resolve
from wncs.emulator.studies.paper import coding, experiment
from wncs.emulator.studies.paper.experiment import (
    DISTURBANCE_VARIANCE,
    NOISE_W,
    POWER_GAINS,
    A,
    Job,
    Row,
    columns,
)
from wncs.emulator.studies.paper.two_plants import FAST, SLOW, TwoPlants
from wncs.emulator.studies.style import COLOURS, drawing, legend_entry, log_scale
from wncs.protocol.choices import FadingModel
from wncs.protocol.rounding import ordered_sum

COST, SLOW_SHARES, FAST_SHARES, FIXED_K = "theorem 1", "theorem 2", "theorem 4", "identical k"
_LINE_STYLES = {"printed": (COLOURS[1], "--", "s"), "corrected": (COLOURS[0], "-", "o")}


def jobs() -> list[Job]:
    return [
        single_plant,
        partial(allocation, SLOW_SHARES, SLOW, (2.5, 2.75, 3, 3.5, 4, 5, 6)),
        partial(allocation, FAST_SHARES, FAST, (9.5, 10, 11, 12, 14, 16, 18, 20)),
        identical_k,
    ]


def _row(result: str, version: str, source: str, power_dbm: float, value: float | None) -> Row:
    """`value` is the total cost, or for identical K the largest |K|."""
    value = value if value is not None and math.isfinite(value) else None
    return {"result": result, "version": version, "source": source} | {
        "limit_dbm": power_dbm,
        "value": value,
    }


def _total(scenario: Scenario, figure: str) -> float:
    plants = experiment.run_locally(scenario)._summary.plants
    return math.fsum(getattr(plant, figure) for plant in plants)


def single_plant() -> list[Row]:
    rows = []
    for power_dbm in experiment.powers_dbm(1, 12, coding.edge_dbm(coding.CODING_FREE)):
        snr = POWER_GAINS[0] * experiment.watts(power_dbm) / NOISE_W
        printed = DISTURBANCE_VARIANCE / (1.0 - A / (1.0 + snr))
        corrected = optimal_cost(A, DISTURBANCE_VARIANCE, snr)
        rows.append(_row(COST, "printed", "theory", power_dbm, printed))
        rows.append(_row(COST, "corrected", "theory", power_dbm, corrected))
    for power_dbm in (1.5, *range(2, 13)):
        scenario = experiment.paper_scenario(power_dbm, [{}], run={"symbols": 10_000})
        rows.append(_row(COST, "corrected", "measured", power_dbm, _total(scenario, "cost")))
    return rows


def printed_powers_w(system: TwoPlants, power_dbm: float) -> list[float]:
    """The allocation of Theorem 2 in slow fading, and of Theorem 4 in fast fading."""
    least_w = system.least_powers_w
    spare_w = experiment.watts(power_dbm) - math.fsum(least_w)
    if system.fading == FadingModel.FAST:
        extras_w = [spare_w / len(least_w)] * len(least_w)
    else:  # γ = max(level/H + (A − 1)/H², (A² − 1)/H²), with level = √(A/λ)
        thresholds = [(A * A - A) / math.sqrt(gain) for gain in POWER_GAINS]
        extras_w = water_fill(thresholds, [NOISE_W / math.sqrt(g) for g in POWER_GAINS], spare_w)
    return [least + extra for least, extra in zip(least_w, extras_w, strict=True)]


def printed_cost(system: TwoPlants, power_dbm: float) -> float:
    """What the printed allocation truly costs."""
    shares = zip(POWER_GAINS, printed_powers_w(system, power_dbm), strict=True)
    snrs = [gain * power_w / NOISE_W for gain, power_w in shares]
    # A plant that is left on the edge must not pass for stable by a rounding error.
    return ordered_sum(
        optimal_cost(A, DISTURBANCE_VARIANCE, s - 1e-12, system.coherence) for s in snrs
    )


def printed_scenario(system: TwoPlants, power_dbm: float) -> Scenario:
    """The printed allocation as manual gains, which meet the same noise as the optimal ones."""
    scenario = system.scenario(power_dbm)
    values: dict[str, Any] = {"controller.design": "manual"}
    powers_w = printed_powers_w(system, power_dbm)
    for plant, power_w in zip(resolve(scenario).plants, powers_w, strict=True):
        model = ScalarModel(plant, NOISE_W, system.coherence, system.symbols)
        (k,), g = model.optimal_gains(plant.power_gain, power_w)
        values |= {f"plants.{plant.name}.k": k, f"plants.{plant.name}.g": g}
    return scenario.with_values(values)


def allocation(result: str, system: TwoPlants, measured_dbm: tuple[float, ...]) -> list[Row]:
    rows = []
    for power in experiment.powers_dbm(system.edge_dbm + 5e-4, measured_dbm[-1], system.edge_dbm):
        best = ordered_sum(
            given.predicted_cost or 0.0 for given in experiment.designed(system.scenario(power))
        )
        rows.append(_row(result, "printed", "theory", power, printed_cost(system, power)))
        rows.append(_row(result, "corrected", "theory", power, best))
    for power in measured_dbm:
        scenarios = printed_scenario(system, power), system.scenario(power)
        for version, scenario in zip(_LINE_STYLES, scenarios, strict=True):
            rows.append(_row(result, version, "measured", power, _total(scenario, "cost")))
    return rows


def identical_k() -> list[Row]:
    """The largest |K| that a power limit allows, which is the one that uses all of it."""

    def scenario(k: float) -> Scenario:
        values = {"controller.design": "fixed-k", "controller.k": -k}
        return SLOW.scenario(60).with_values(values)

    sizes = np.geomspace(0.02, 3.0, 60).tolist()
    used_w = [
        ordered_sum(given.power_w or 0.0 for given in experiment.designed(scenario(k)))
        for k in sizes
    ]
    # ΣJ ≤ σw²/K² is K²·ΣJ ≤ σw², whatever the limit is.
    printed = float(
        np.exp(np.interp(math.log(DISTURBANCE_VARIANCE), np.log(used_w), np.log(sizes)))
    )
    rows = []
    for k, power_w in zip(sizes, used_w, strict=True):
        rows.append(_row(FIXED_K, "printed", "theory", dbm(power_w), printed))
        rows.append(_row(FIXED_K, "corrected", "theory", dbm(power_w), k))
    for k in (0.03, 0.06, 0.125, 0.25, 0.5, 1.0, 2.0):
        power_dbm = dbm(_total(scenario(k), "power_w"))
        rows.append(_row(FIXED_K, "corrected", "measured", power_dbm, k))
    return rows


_PANELS = {
    COST: ("(a) Theorem 1: the cost of one plant", "cost", (0.095, 2.5)),
    SLOW_SHARES: ("(b) Theorem 2: sharing power in slow fading", "total cost", (0.3, 40.0)),
    FAST_SHARES: (
        "(c) Theorem 4: sharing power in fast fading",
        "cost above the optimum (%)",
        (-0.5, 12.0),
    ),
    FIXED_K: ("(d) Identical $K$: what the limit allows", "largest $|K|$", (0.02, 3.0)),
}


def draw(rows: list[Row], path: Path) -> None:
    with drawing(path, 8.0, 5.6) as figure:
        for axes, result in zip(figure.subplots(2, 2).flat, _PANELS, strict=True):
            _draw_panel(axes, rows, result)
        entries = [
            legend_entry(name, colour, ls=line) for name, (colour, line, _) in _LINE_STYLES.items()
        ]
        entries.append(legend_entry("measured", marker="o", ls="none"))
        entries.append(legend_entry("measured, heavy tails", marker="o", mfc="white", ls="none"))
        figure.legend(handles=entries, loc="outside upper center", ncols=len(entries))


def _draw_panel(axes: Any, rows: list[Row], result: str) -> None:
    title, label, limits = _PANELS[result]
    is_fast = result == FAST_SHARES
    for version, (colour, line, marker) in _LINE_STYLES.items():
        for source, line_style in (("theory", line), ("measured", marker)):
            column = columns(rows, result=result, version=version, source=source)
            y = column("value")
            if is_fast:  # the two costs are too close to be told apart side by side
                best = columns(rows, result=result, version="corrected", source=source)("value")
                y = 100.0 * (y / best - 1.0)
            face = "white" if is_fast else colour
            axes.plot(column("limit_dbm"), y, line_style, color=colour, mfc=face, ms=4)
    axes.set(title=title, xlabel="power limit $P_0$ (dBm)", ylabel=label, ylim=limits)
    if not is_fast:
        log_scale(axes)
