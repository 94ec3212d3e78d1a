"""Beyond the paper: how many plants each kind of precoding serves in Rayleigh fading."""

from __future__ import annotations

import math
from functools import partial
from pathlib import Path

import numpy as np

from wncs.emulator.results.events import REMOTE, PlantRound
from wncs.emulator.studies.paper import experiment
from wncs.emulator.studies.paper.experiment import Job, Row, columns
from wncs.emulator.studies.pooled_figures import half_width
from wncs.emulator.studies.style import COLOURS, MARKERS, drawing, legend_entry
from wncs.protocol.choices import Precoding

PLANTS = 8
POWER_DBM = 10
ANTENNAS = (2, 3, 4, 6, 8)
ROUNDS = 60


def jobs() -> list[Job]:
    return [partial(measure, precoding, count) for precoding in Precoding for count in ANTENNAS]


def measure(precoding: str, antennas: int) -> list[Row]:
    scenario = experiment.paper_scenario(
        POWER_DBM,
        [{"name": "plant", "count": PLANTS}],
        controller={"antennas": antennas, "precoding": str(precoding)},
        channel={"fading": "rayleigh"},
        run={"rounds": ROUNDS, "symbols": 10},
    )
    rounds = experiment.run_locally(scenario)._events(PlantRound)
    counts = np.bincount([each.round for each in rounds if each.mode == REMOTE], minlength=ROUNDS)
    mean = float(counts.mean())
    margin = half_width(float(counts.std(ddof=1)) / math.sqrt(ROUNDS), ROUNDS - 1)
    row = {"precoding": str(precoding), "antennas": antennas, "served": mean}
    return [row | {"served_low": mean - margin, "served_high": mean + margin}]


def draw(rows: list[Row], path: Path) -> None:
    with drawing(path, 8.0, 3.7) as figure:
        axes = figure.subplots()
        entries = []
        for precoding, colour, marker in zip(Precoding, COLOURS, MARKERS, strict=False):
            seen = columns(rows, precoding=precoding)
            axes.plot(seen("antennas"), seen("served"), color=colour, lw=0.8)
            points = map(seen, ("antennas", "served", "served_low", "served_high"))
            experiment.draw_points(axes, *points, color=colour, marker=marker)
            channels = "a channel for each plant" if precoding == Precoding.MRT else "one channel"
            entries.append(legend_entry(f"{precoding}, {channels}", colour, marker=marker))
        axes.set(xlabel="transmit antennas", ylabel="mean number of plants served")
        axes.set(ylim=(0, PLANTS + 0.4), xticks=ANTENNAS)
        axes.set_title(
            f"Beyond the paper: {PLANTS} plants at {POWER_DBM} dBm, measured in {ROUNDS} rounds"
        )
        axes.legend(handles=entries, loc="lower right")
