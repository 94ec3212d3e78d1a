"""Beyond the paper: the cost of four plants that share one slot, under each scheduler."""

from __future__ import annotations

import math
from functools import partial
from pathlib import Path

from wncs.emulator.api.designs import design
from wncs.emulator.scenario import Scenario
from wncs.emulator.studies.paper import experiment
from wncs.emulator.studies.paper.experiment import Job, Row, columns
from wncs.emulator.studies.style import COLOURS, MARKERS, drawing, legend_entry

POLES = (1.05, 1.1, 1.3, 1.5)
FIRST_DBM, LAST_DBM = 6, 30
CURVES: dict[str, dict[str, int | str]] = {
    "round-robin": {"slots": 1},
    "largest-error": {"slots": 1, "scheduler": "largest-error"},
    "weighted": {"slots": 1, "scheduler": "weighted"},
    "round-robin with the grant's slot too": {"slots": 2},
}


def jobs() -> list[Job]:
    return [partial(measure, curve) for curve in CURVES]


def scenario(curve: str, power_dbm: float) -> Scenario:
    plants = [{"name": f"a = {a}", "a": a} for a in POLES]
    run = {"rounds": 4, "symbols": 25_000}
    return experiment.paper_scenario(power_dbm, plants, controller=CURVES[curve], run=run)


def measure(curve: str) -> list[Row]:
    """A power at which some plant is left out has no row."""
    rows = []
    for power_dbm in range(FIRST_DBM, LAST_DBM + 1, 3):
        plants = experiment.run_locally(scenario(curve, power_dbm))._summary.plants
        if all(plant.remote_rounds for plant in plants):
            for source, key in (("predicted", "predicted_cost"), ("measured", "cost")):
                cost = math.fsum(getattr(plant, key) for plant in plants)
                rows.append(
                    {"scheduler": curve, "source": source, "limit_dbm": power_dbm, "cost": cost}
                )
    if "scheduler" in CURVES[curve]:
        return rows
    return [row for row in rows if row["source"] == "measured"] + closed_form(curve)


def closed_form(curve: str) -> list[Row]:
    rows = []
    for power_dbm in experiment.powers_dbm(FIRST_DBM, LAST_DBM):
        plants = design(scenario(curve, power_dbm)).plants
        if all(plant.mode == "remote" for plant in plants):
            cost = math.fsum(plant.predicted_cost or 0.0 for plant in plants)
            rows.append(
                {"scheduler": curve, "source": "predicted", "limit_dbm": power_dbm, "cost": cost}
            )
    return rows


def draw(rows: list[Row], path: Path) -> None:
    with drawing(path, 8.0, 3.9) as figure:
        axes = figure.subplots()
        entries = []
        for curve, colour, marker in zip(CURVES, COLOURS, MARKERS, strict=False):
            line = "--" if CURVES[curve]["slots"] == 2 else "-"
            predicted = columns(rows, scheduler=curve, source="predicted")
            axes.plot(predicted("limit_dbm"), predicted("cost"), color=colour, ls=line)
            seen = columns(rows, scheduler=curve, source="measured")
            axes.plot(seen("limit_dbm"), seen("cost"), ls="none", color=colour, marker=marker)
            entries.append(legend_entry(curve, colour, marker=marker, ls=line))
        axes.set(xlabel="power limit $P_0$ (dBm)", ylabel="total cost", ylim=(0, 4.5))
        axes.set_title(
            "Beyond the paper: four plants share one slot (lines predicted, markers measured)"
        )
        axes.legend(handles=entries, loc="upper right")
