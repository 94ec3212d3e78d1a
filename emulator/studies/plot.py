"""A sweep's picture: each plant's cost, and its share of remote rounds, against one key."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np

from wncs.emulator.studies.pooled_figures import CONFIDENCE
from wncs.emulator.studies.result import SweepResult
from wncs.emulator.studies.style import COLOURS, MARKERS, drawing, legend_entry, log_scale
from wncs.emulator.support.text import printable

_MOST_PANELS = 4
_MOST_CURVES = 16
_MOST_TICKS = 24
_LONGEST_LABEL = 40
_SHOWN = ("cost", "cost_low", "cost_high", "predicted_cost", "remote_trips")


def draw_sweep(result: SweepResult, path: Path) -> None:
    """The first key with several numbers goes along the x axis, and the others make the curves."""
    keys = [key for key, values in result.axes.items() if len(values) > 1]
    x_key = min(keys, key=lambda key: result.axes[key].dtype.kind == "U", default=None)
    values = result.axes[x_key] if x_key else np.array(["all seeds"])
    is_numeric = values.dtype.kind != "U"
    order = np.argsort(values) if is_numeric else np.arange(len(values))
    x = values[order] if is_numeric else order

    titles, figures = _panels(result)
    position = list(result.axes).index(x_key) if x_key else 0
    for name, array in figures.items():  # to [x, curve, panel]
        moved = array.transpose(position, *(i for i in range(array.ndim) if i != position))
        figures[name] = moved.reshape(len(x), -1, len(titles))[order]
    others = [key for key in keys if key != x_key]
    curves = math.prod(len(result.axes[key]) for key in others)
    shown = np.linspace(0, curves - 1, min(curves, _MOST_CURVES)).round().astype(int)

    legend_rows = len(shown) / 2 if others else 0
    size = max(7.0, 3.2 * len(titles)), 5.0 + 0.22 * legend_rows
    with drawing(path, *size) as figure:
        grid = figure.subplots(
            2, len(titles), sharex=True, sharey="row", squeeze=False, height_ratios=(3, 1)
        )
        entries = []
        for place, curve in enumerate(shown):
            colour: Any = COLOURS[place % len(COLOURS)]
            if len(shown) > len(COLOURS):
                colour = matplotlib.colormaps["viridis"](0.9 * place / len(shown))
            line_style = {"color": colour, "marker": MARKERS[place % len(MARKERS)]}
            offset = 0 if is_numeric else 0.6 * ((place + 0.5) / len(shown) - 0.5)
            for panel, (top, bottom) in enumerate(grid.T):
                series = {name: array[:, curve, panel] for name, array in figures.items()}
                _draw_curve(top, bottom, x + offset, series, line_style, is_numeric)
            if others:
                label = _curve_label(result, others, curve)
                entries.append(legend_entry(label, colour, marker=line_style["marker"]))

        unit = f" ({result.units[x_key]})" if x_key and result.units[x_key] else ""
        for panel, (top, bottom) in enumerate(grid.T):
            top.set_title(titles[panel])
            if not figures["cost"][..., panel].count():
                top.text(0.5, 0.5, "never remote", ha="center", transform=top.transAxes)
            bottom.set_xlabel(_text(x_key or "") + unit)
            _mark_x_axis(bottom, values[order], is_numeric)
        costs = figures["cost"].compressed()
        if costs.size and costs.max() > 8 * costs.min() > 0:
            log_scale(grid[0, 0])
        grid[0, 0].set_ylabel("mean cost in remote rounds")
        grid[1, 0].set(ylabel="remote\nrounds (%)", ylim=(-8, 108))
        note = f"{len(shown)} of {curves} curves" if len(shown) < curves else None
        if entries:
            columns = max(
                1, int(size[0] * 14 // (7 + max(len(str(e.get_label())) for e in entries)))
            )
            figure.legend(handles=entries, loc="outside lower center", ncols=columns, title=note)
        note = "The grants' airtime is not charged." if result._has_grants else None
        markers = _marker_legend(figures, is_numeric)
        figure.legend(handles=markers, loc="outside upper center", ncols=4, title=note)


def _panels(result: SweepResult) -> tuple[list[str], dict[str, Any]]:
    figures: dict[str, Any] = {name: result[name] for name in _SHOWN}
    remote = result["remote_rounds"]
    figures["remote"] = 100.0 * remote / (remote + result["self_control_rounds"])
    titles = [_text(name) for name in result.plant_names]
    if len(titles) > _MOST_PANELS or np.ptp(remote.count(axis=-1)[remote.count(axis=-1) > 0]):
        titles = ["mean over the plants"]
        figures = {name: array.mean(axis=-1, keepdims=True) for name, array in figures.items()}
        figures["cost_low"][:] = figures["cost_high"][:] = np.ma.masked
    if not result.axes:
        figures = {name: array[None] for name, array in figures.items()}
    return titles, figures


def _draw_curve(
    top: Any, bottom: Any, x: Any, series: dict[str, Any], line_style: dict[str, Any], joined: bool
) -> None:
    cost, colour = series["cost"], line_style["color"]
    bounded, tripped = ~np.ma.getmaskarray(series["cost_low"]), series["remote_trips"].filled(0) > 0
    line = "-" if joined else "none"
    top.plot(x, series["predicted_cost"], color=colour, ls=line, marker="_", ms=0 if joined else 14)
    top.vlines(x[bounded], series["cost_low"][bounded], series["cost_high"][bounded], color=colour)
    top.plot(x[bounded], cost[bounded], ls="none", **line_style)
    top.plot(
        x[~bounded & ~tripped], cost[~bounded & ~tripped], ls="none", mfc="white", **line_style
    )
    top.plot(x[tripped], cost[tripped], ls="none", marker="x", color=colour)
    bottom.plot(x, series["remote"], ls=line, lw=0.8, ms=3, **line_style)


def _marker_legend(figures: dict[str, Any], joined: bool) -> list[Any]:
    tripped = figures["remote_trips"].filled(0) > 0
    bounded, measured = (~np.ma.getmaskarray(figures[name]) for name in ("cost_low", "cost"))
    entries = [legend_entry("predicted", **({} if joined else {"marker": "_", "ls": "", "ms": 14}))]
    for label, where, line_style in (
        (f"measured, {CONFIDENCE:.0%} interval", bounded, {"marker": "o"}),
        ("measured, no interval", measured & ~bounded & ~tripped, {"marker": "o", "mfc": "white"}),
        ("tripped", tripped, {"marker": "x"}),
    ):
        if where.any():
            entries.append(legend_entry(label, ls="none", **line_style))
    return entries


def _mark_x_axis(axes: Any, values: Any, is_numeric: bool) -> None:
    if not is_numeric:
        ticks = range(0, len(values), math.ceil(len(values) / _MOST_TICKS))
        labels = [_text(values[tick]) for tick in ticks]
        slant = {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 30 else {}
        axes.set_xticks(ticks, labels, **slant)
        axes.set_xlim(-0.5, len(values) - 0.5)
    elif values[-1] >= 30 * values[0] > 0 and np.median(values) < 0.25 * values[-1]:
        axes.set_xscale("log")
    elif values.dtype.kind == "i":
        axes.locator_params(axis="x", integer=True, steps=(1, 2, 5, 10))


def _curve_label(result: SweepResult, keys: list[str], curve: int) -> str:
    indices = np.unravel_index(curve, [len(result.axes[key]) for key in keys])
    return ", ".join(
        f"{_text(key)} = {_text(result.axes[key][i])} {result.units[key]}".strip()
        for key, i in zip(keys, indices, strict=True)
    )


def _text(value: object) -> str:
    """A name as it is written: between dollar signs Matplotlib would read it as mathematics."""
    text = printable(str(value))
    return (text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…").replace(
        "$", r"\$"
    )
