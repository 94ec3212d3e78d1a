"""The mean number of plants selected in Rayleigh fading."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np

from wncs.controller.design import count_selected, least_snr
from wncs.emulator.studies.paper import experiment
from wncs.emulator.studies.paper.experiment import Job, Row, columns
from wncs.emulator.studies.style import COLOURS, MARKERS, drawing, legend_entry

A = 1.1
PLANT_COUNTS = (2, 4, 6)
FIRST_DBM, LAST_DBM = -15, 25
DRAWS = 1_000_000
ROUNDS = 300
_BLOCK = 20_000


def jobs() -> list[Job]:
    powers = range(FIRST_DBM, LAST_DBM + 1, 5)
    return [
        *(partial(draw_channels, plants) for plants in PLANT_COUNTS),
        *(partial(measure, plants, power_dbm) for plants in PLANT_COUNTS for power_dbm in powers),
    ]


def draw_channels(plants: int) -> list[Row]:
    powers = range(FIRST_DBM, LAST_DBM + 1)
    random, totals = np.random.default_rng(plants), np.zeros(len(powers))
    for done in range(0, DRAWS, _BLOCK):
        gains = random.exponential(experiment.POWER_GAINS[0], (min(_BLOCK, DRAWS - done), plants))
        least_w = np.sort(least_snr(A) * experiment.NOISE_W / gains)
        for place, power_dbm in enumerate(powers):
            counts = count_selected(least_w, experiment.watts(power_dbm))
            totals[place] += counts.sum()
            # A draw in which every plant fits needs no second look at a higher power.
            totals[place + 1 :] += plants * np.count_nonzero(counts == plants)
            least_w = least_w[counts < plants]
    return [
        {"plants": plants, "source": "draws", "limit_dbm": power_dbm, "selected": total / DRAWS}
        for power_dbm, total in zip(powers, totals.tolist(), strict=True)
    ]


def measure(plants: int, power_dbm: float) -> list[Row]:
    scenario = experiment.paper_scenario(
        power_dbm,
        [{"name": f"one of {plants}", "a": A, "count": plants}],
        channel={"fading": "rayleigh"},
        run={"rounds": ROUNDS, "symbols": 10},
    )
    row = {"plants": plants, "source": "measured", "limit_dbm": power_dbm}
    return [row | experiment.mean_served(scenario, "selected")]


def draw(rows: list[Row], path: Path) -> None:
    with drawing(path, 8.0, 3.7) as figure:
        axes = figure.subplots()
        entries = []
        for plants, colour, marker in zip(PLANT_COUNTS, COLOURS, MARKERS, strict=False):
            drawn = columns(rows, plants=plants, source="draws")
            axes.plot(drawn("limit_dbm"), drawn("selected"), color=colour)
            seen = columns(rows, plants=plants, source="measured")
            experiment.draw_points(axes, seen, "limit_dbm", "selected", color=colour, marker=marker)
            entries.append(legend_entry(f"{plants} plants", colour, marker=marker))
        entries.reverse()  # as the curves are stacked
        entries += [
            legend_entry(f"{DRAWS:,} channel draws"),
            legend_entry(f"measured in {ROUNDS} rounds, 95% interval", marker="o", ls="none"),
        ]
        axes.set(xlabel="power limit $P_0$ (dBm)", ylabel="mean number of plants selected")
        axes.set_ylim(0, max(PLANT_COUNTS) + 0.3)
        axes.legend(handles=entries, loc="upper left")
