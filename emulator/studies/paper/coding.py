"""Coding-free control against the four coded schemes."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np

from wncs.controller.design import least_snr
from wncs.controller.design.plans.coded import word_growth
from wncs.controller.design.plans.word_errors import snr_for_error_rate
from wncs.controller.design.reasons import dbm
from wncs.emulator.scenario import Scenario
from wncs.emulator.studies.paper import experiment
from wncs.emulator.studies.paper.experiment import Job, Row, columns
from wncs.emulator.studies.style import COLOURS, MARKERS, drawing, legend_entry, log_scale
from wncs.protocol.radio.coding import SCHEMES, WORD_SYMBOLS

CODING_FREE = "coding-free"
CODED = {"/".join(scheme): mode for mode, scheme in SCHEMES.items()}
FIRST_DBM, LAST_DBM = 0, 32
ROUNDS = 100
_TOP = 300.0


def jobs() -> list[Job]:
    return [partial(_curve, scheme) for scheme in (*reversed(CODED), CODING_FREE)]


def _curve(scheme: str) -> list[Row]:
    powers = range(FIRST_DBM, LAST_DBM + 1, 2)
    return predict(scheme) + [measure(scheme, power_dbm) for power_dbm in powers]


def edge_dbm(scheme: str) -> float:
    """The power below which the scheme is unstable in the mean square."""
    snr = least_snr(experiment.A)
    if mode := CODED.get(scheme):
        snr = snr_for_error_rate(mode, word_growth(experiment.A, mode) ** -2)
    return dbm(snr * experiment.NOISE_W / experiment.POWER_GAINS[0])


def _scenario(scheme: str, power_dbm: float) -> Scenario:
    code, _, modulation = scheme.partition("/")
    coded = {"design": "coded", "code": code, "modulation": modulation} if modulation else {}
    run = {"rounds": ROUNDS, "symbols": 500}
    return experiment.paper_scenario(power_dbm, [{"name": scheme}], controller=coded, run=run)


def predict(scheme: str) -> list[Row]:
    return [
        {"scheme": scheme, "source": "theory", "limit_dbm": power_dbm}
        | {"cost": experiment.designed(_scenario(scheme, power_dbm))[0].predicted_cost}
        for power_dbm in experiment.powers_dbm(FIRST_DBM, LAST_DBM, edge_dbm(scheme))
    ]


def measure(scheme: str, power_dbm: float) -> Row:
    result = experiment.run_locally(_scenario(scheme, power_dbm))
    row = {"scheme": scheme, "source": "measured", "limit_dbm": power_dbm}
    return row | experiment.measured_cost(result, scheme) | {"stable": power_dbm > edge_dbm(scheme)}


def draw(rows: list[Row], path: Path) -> None:
    with drawing(path, 8.0, 4.4) as figure:
        axes = figure.subplots()
        entries = []
        for place, scheme in enumerate((CODING_FREE, *CODED)):
            colour, marker = COLOURS[place], MARKERS[place]
            theory = columns(rows, scheme=scheme, source="theory")
            axes.plot(theory("limit_dbm"), theory("cost"), color=colour)
            stable = columns(rows, scheme=scheme, stable=True)
            # Schemes of equal delay end on the same line, so the first one's markers are larger.
            size = 6.5 if place in (0, 1) else 4.0
            experiment.draw_points(
                axes, stable, "limit_dbm", "cost", color=colour, marker=marker, ms=size
            )
            unstable = columns(rows, scheme=scheme, stable=False)
            heights = np.minimum(unstable("cost"), _TOP * 1.17**place)
            axes.plot(unstable("limit_dbm"), heights, "x", color=colour, zorder=3)
            delay = WORD_SYMBOLS[CODED[scheme]] if scheme in CODED else 1
            name = scheme.upper().replace("/", ", ") if scheme in CODED else scheme
            entries.append(legend_entry(f"{name}, $d$ = {delay}", colour, marker=marker))
        axes.axhspan(_TOP, 2.2 * _TOP, color="#F2F2F2", zorder=2.5, lw=0)
        axes.text(LAST_DBM, 1.48 * _TOP, "measured off the scale", ha="right", va="center")
        axes.set(xlabel="power limit $P_0$ (dBm)", ylabel="mean cost", ylim=(0.08, 2.2 * _TOP))
        axes.set_xlim(FIRST_DBM - 0.6, LAST_DBM + 0.6)
        log_scale(axes)
        entries += [
            legend_entry("", ls="none"),
            legend_entry("theory"),
            legend_entry("measured, 95% interval", marker="o", ls="none"),
            legend_entry("measured, heavy tails", marker="o", mfc="white", ls="none"),
            legend_entry("measured, unstable in theory", marker="x", ls="none"),
        ]
        figure.legend(handles=entries, loc="outside right center")
