"""One plant's state and running cost, for several closed-loop parameters."""

from __future__ import annotations

import math
from functools import partial
from pathlib import Path

import numpy as np

from wncs.emulator.studies.paper import experiment
from wncs.emulator.studies.paper.experiment import Job, Row, columns
from wncs.emulator.studies.style import COLOURS, MARKERS, drawing, legend_entry

CLOSED_LOOPS = (0.5, 0.9, 0.97, 1.01)
INITIAL_STATE = 5.0
ACTUATOR_GAIN = 150.0  # about the optimum at 20 dBm
SYMBOLS = 1000
ROUNDS = 1000
_STATE_SYMBOLS = 150


def jobs() -> list[Job]:
    return [partial(measure, closed_loop) for closed_loop in CLOSED_LOOPS]


def measure(closed_loop: float) -> list[Row]:
    k = (closed_loop - experiment.A) / (ACTUATOR_GAIN * math.sqrt(experiment.POWER_GAINS[0]))
    plant = {"k": k, "g": ACTUATOR_GAIN, "initial_state": INITIAL_STATE, "trip_limit": 1e30}
    scenario = experiment.paper_scenario(
        20,
        [plant | {"name": f"loop {closed_loop}"}],
        controller={"design": "manual"},
        run={"rounds": ROUNDS, "symbols": SYMBOLS + 1, "trace": True},
    )
    result = experiment.run_locally(scenario)
    x = result.trace(result.plant_names[0]).x

    t = np.arange(SYMBOLS + 1)
    mean_state = INITIAL_STATE * closed_loop**t
    input_variance = ACTUATOR_GAIN**2 * experiment.NOISE_W + experiment.DISTURBANCE_VARIANCE
    variance = input_variance * (1 - closed_loop ** (2 * t)) / (1 - closed_loop**2)

    def running(squares: np.ndarray) -> list[float | None]:
        return [None, *(np.cumsum(squares[1:]) / t[1:]).tolist()]

    table = {
        "symbol": t.tolist(),
        "state": x[0].tolist(),
        "predicted_mean_state": mean_state.tolist(),
        "running_cost": running(np.square(x).mean(axis=0)),
        "predicted_running_cost": running(mean_state**2 + variance),
    }
    fixed = {
        "closed_loop": closed_loop,
        "long_term_cost": experiment.designed(scenario)[0].predicted_cost,
    }
    return [fixed | dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def draw(rows: list[Row], path: Path) -> None:
    with drawing(path, 8.0, 3.7) as figure:
        state, cost = figure.subplots(1, 2)
        entries = []
        marked = np.unique(np.geomspace(1, SYMBOLS, 16).round().astype(int))
        for closed_loop, colour, marker in zip(CLOSED_LOOPS, COLOURS, MARKERS, strict=False):
            column = columns(rows, closed_loop=closed_loop)
            t, early = column("symbol"), slice(_STATE_SYMBOLS + 1)
            state.plot(t[early], column("state")[early], ".-", color=colour, lw=0.5, ms=2)
            state.plot(t[early], column("predicted_mean_state")[early], color=colour)
            cost.plot(t[1:], column("predicted_running_cost")[1:], color=colour)
            cost.plot(t[marked], column("running_cost")[marked], marker, color=colour)
            cost.plot(t[1:], column("long_term_cost")[1:], ":", color=colour, lw=1.1)
            entries.append(legend_entry(f"$A_c$ = {closed_loop}", colour, marker=marker))
        state.set(title="(a) State in one round", xlabel="symbol $t$", ylabel="$x(t)$")
        state.set_xlim(0, _STATE_SYMBOLS)
        state.legend(
            handles=[
                legend_entry("measured", marker=".", lw=0.5, ms=2),
                legend_entry("theory: the mean"),
            ],
            loc="upper left",
        )
        cost.set(title=f"(b) Running cost, over {ROUNDS:,} rounds", xlabel="symbol $t$")
        cost.set(ylabel="$J_t$", xscale="log", yscale="log", ylim=(0.08, 3e3))
        cost.legend(
            handles=[
                legend_entry("measured", marker="o", ls="none"),
                legend_entry("theory"),
                legend_entry("long-term cost", ls=":"),
            ],
            loc="upper left",
        )
        figure.legend(handles=entries, loc="outside upper center", ncols=len(entries))
