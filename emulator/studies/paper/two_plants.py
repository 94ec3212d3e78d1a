"""Power, gains and cost of two plants under the optimal design, in slow and in fast fading."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from wncs.controller.design import least_snr
from wncs.controller.design.reasons import dbm
from wncs.emulator.results.events import REMOTE, PlantRound
from wncs.emulator.scenario import Scenario
from wncs.emulator.studies.paper import experiment
from wncs.emulator.studies.paper.experiment import Job, Row, columns
from wncs.emulator.studies.style import COLOURS, GREY, MARKERS, drawing, legend_entry, log_scale
from wncs.protocol.choices import FadingModel
from wncs.protocol.radio.gains import coherence
from wncs.protocol.settings import ChannelSettings, Mode

NAMES = ("plant-1", "plant-2")
ROUNDS = 40
_PANELS = {
    "power_w": ("(a) Power", "$P_i$ (mW)", 1e3),
    "k": ("(b) Controller gain", "$K_i$", 1.0),
    "g": ("(c) Actuator gain", "$G_i$", 1.0),
    "cost": ("(d) Cost", "$J_i$", 1.0),
}


@dataclass(frozen=True)
class TwoPlants:
    fading: FadingModel
    first_dbm: int
    last_dbm: int
    printed_edge_dbm: float
    symbols: int

    @property
    def coherence(self) -> float:
        return coherence(ChannelSettings(self.fading))

    @property
    def least_powers_w(self) -> list[float]:
        snr = least_snr(experiment.A, self.coherence)
        return [snr * experiment.NOISE_W / gain for gain in experiment.POWER_GAINS]

    @property
    def edge_dbm(self) -> float:
        """Below this, only one plant can be held."""
        return dbm(math.fsum(self.least_powers_w))

    def scenario(self, power_dbm: float) -> Scenario:
        return experiment.paper_scenario(
            power_dbm,
            [{"power_gain": gain, "trip_limit": 1e30} for gain in experiment.POWER_GAINS],
            channel={"fading": self.fading},
            run={"rounds": ROUNDS, "symbols": self.symbols},
        )

    def jobs(self) -> list[Job]:
        powers = range(self.first_dbm, self.last_dbm + 1)
        return [self.predict, *(partial(self.measure, power_dbm) for power_dbm in powers)]

    def predict(self) -> list[Row]:
        return [
            {"plant": name, "source": "theory", "limit_dbm": power_dbm, "power_w": given.power_w}
            | {"k": given.k[0], "g": given.g, "cost": given.predicted_cost}
            for power_dbm in experiment.powers_dbm(self.first_dbm, self.last_dbm, self.edge_dbm)
            for name, given in zip(
                NAMES, experiment.designed(self.scenario(power_dbm)), strict=True
            )
            if given.mode is Mode.ANALOG
        ]

    def measure(self, power_dbm: float) -> list[Row]:
        result = experiment.run_locally(self.scenario(power_dbm))
        return [
            {"plant": event.plant, "source": "measured", "limit_dbm": power_dbm}
            | {"power_w": result.plant(event.plant)["power_w"]}
            | {"k": event.k[0], "g": event.actuator_g}
            | experiment.measured_cost(result, event.plant)
            for event in result._events(PlantRound)
            if event.round == 0 and event.mode == REMOTE
        ]

    def draw(self, rows: list[Row], path: Path) -> None:
        with drawing(path, 8.0, 5.6) as figure:
            grid = figure.subplots(2, 2, sharex=True)
            for axes, quantity in zip(grid.flat, _PANELS, strict=True):
                self._draw_panel(axes, rows, quantity)
            for axes in grid[1]:
                axes.set_xlabel("power limit $P_0$ (dBm)")
            self._mark_edges(grid[0, 0])
            channels = (
                [f"$\\sigma_h^2$ = {gain * 1e4:g}×$10^{{-4}}$" for gain in experiment.POWER_GAINS]
                if self.fading == FadingModel.FAST
                else [f"$H$ = {math.sqrt(gain):g}" for gain in experiment.POWER_GAINS]
            )
            entries = [
                legend_entry(f"plant {i + 1}, {channel}", COLOURS[i], marker=MARKERS[i])
                for i, channel in enumerate(channels)
            ]
            entries += [legend_entry("theory"), legend_entry("measured", marker="o", ls="none")]
            if any(row.get("heavy_tails") for row in rows):
                entries.append(legend_entry("heavy tails", marker="o", mfc="white", ls="none"))
            figure.legend(handles=entries, loc="outside upper center", ncols=5, columnspacing=1.2)

    def _draw_panel(self, axes: Any, rows: list[Row], quantity: str) -> None:
        title, label, scale = _PANELS[quantity]
        highest = 0.0
        for name, colour, marker in zip(NAMES, COLOURS, MARKERS, strict=False):
            theory = columns(rows, plant=name, source="theory")
            x, y = theory("limit_dbm"), scale * theory(quantity)
            for side in (x < self.edge_dbm, x > self.edge_dbm):
                axes.plot(x[side], y[side], color=colour)
            # Gains are exact, so only the two averages can suffer from heavy tails.
            for heavy_tails in (False, True):
                seen = columns(rows, plant=name, source="measured", heavy_tails=heavy_tails)
                face = "white" if heavy_tails and quantity in ("power_w", "cost") else colour
                x, y = seen("limit_dbm"), scale * seen(quantity)
                axes.plot(x, y, marker, color=colour, mfc=face, ms=4)
                highest = y.max(initial=highest)
        axes.axvspan(self.first_dbm - 0.5, self.edge_dbm, color="#00000010", lw=0)
        axes.axvline(self.printed_edge_dbm, color=GREY, ls=":", lw=1)
        axes.set(title=title, ylabel=label, xlim=(self.first_dbm - 0.5, self.last_dbm + 0.5))
        axes.locator_params(axis="x", integer=True, steps=(2, 5))
        if quantity != "k":
            lowest = axes.dataLim.ymin
            axes.set_ylim(0.75 * lowest, 1.8 * highest)
            log_scale(axes)

    def _mark_edges(self, axes: Any) -> None:
        place = {"transform": axes.get_xaxis_transform(), "rotation": 90, "va": "top"}
        place |= {"color": GREY, "fontsize": 8.5}
        text = f"edge: {self.edge_dbm:.2f} dBm"
        axes.text(self.edge_dbm - 0.25, 0.98, text, ha="right", **place)
        text = f"printed: {self.printed_edge_dbm:g} dBm"
        axes.text(self.printed_edge_dbm + 0.25, 0.98, text, ha="left", **place)


SLOW = TwoPlants(FadingModel.STATIC, 0, 20, printed_edge_dbm=6.0, symbols=5_000)
FAST = TwoPlants(FadingModel.FAST, 7, 27, printed_edge_dbm=11.0, symbols=50_000)
