"""Beyond the paper: how many plants each kind of precoding serves in Rayleigh fading."""

from __future__ import annotations

from functools import partial
from pathlib import Path

from wncs.emulator.studies.paper import experiment
from wncs.emulator.studies.paper.experiment import Job, Row, columns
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
    row = {"precoding": str(precoding), "antennas": antennas}
    return [row | experiment.mean_served(scenario, "served")]


def draw(rows: list[Row], path: Path) -> None:
    with drawing(path, 8.0, 3.7) as figure:
        axes = figure.subplots()
        entries = []
        for precoding, colour, marker in zip(Precoding, COLOURS, MARKERS, strict=False):
            seen = columns(rows, precoding=precoding)
            axes.plot(seen("antennas"), seen("served"), color=colour, lw=0.8)
            experiment.draw_points(axes, seen, "antennas", "served", color=colour, marker=marker)
            channels = "a channel for each plant" if precoding == Precoding.MRT else "one channel"
            entries.append(legend_entry(f"{precoding}, {channels}", colour, marker=marker))
        axes.set(xlabel="transmit antennas", ylabel="mean number of plants served")
        axes.set(ylim=(0, PLANTS + 0.4), xticks=ANTENNAS)
        axes.set_title(
            f"Beyond the paper: {PLANTS} plants at {POWER_DBM} dBm, measured in {ROUNDS} rounds"
        )
        axes.legend(handles=entries, loc="lower right")
