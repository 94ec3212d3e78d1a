"""The data of the charts by round. Where several rounds share a point, the worst is drawn."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wncs.emulator.report.analysis import Analysis
from wncs.emulator.report.encodings import BYTES_A_NUMBER, pack, step_for
from wncs.emulator.report.event_index import EventIndex
from wncs.emulator.results.judge.history import Outcome
from wncs.protocol.streams import Floats

_MOST_POINTS = 1500
_NUMBERS_A_POINT = 5
_FEW_ROUNDS = 12
_POINTS_WITHIN_ROUNDS = 300


def round_step(rounds: int, plants: int, budget_bytes: float) -> int:
    points = budget_bytes / (plants * _NUMBERS_A_POINT * BYTES_A_NUMBER)
    return step_for(rounds, min(_MOST_POINTS, points))


def plant_series(event_index: EventIndex, plant: int, step: int) -> dict[str, Any]:
    rounds = event_index.plant_rounds[:, plant]
    starts = np.arange(0, len(rounds), step)
    ends = np.minimum(starts + step, len(rounds)) - 1
    remote = rounds["outcome"] <= Outcome.CODED
    weights = np.where(remote, rounds["live_symbols"], 0.0)
    return {
        "step": step,
        "outcome": pack(np.maximum.reduceat(rounds["outcome"], starts)),
        "cost": pack(np.fmax.reduceat(np.where(remote, rounds["cost"], np.nan), starts)),
        "running": pack(_running_mean(rounds["cost"], weights)[ends]),
        "theory": pack(_running_mean(rounds["predicted_cost"], remote.astype(float))[ends]),
        "allocated": pack(_means(rounds["allocated_power_w"], starts)),
    }


def cost_within_rounds(run: Analysis, plant: int) -> dict[str, Any] | None:
    """The running cost between the ends of a few long rounds, for a plant whose cost is x²."""
    event_index, states = run.event_index, run.states
    if states is None or len(event_index.rounds) > _FEW_ROUNDS or len(states.columns[plant]) > 1:
        return None
    x = states.values[:, states.columns[plant].start]
    step = step_for(len(x), _POINTS_WITHIN_ROUNDS)
    ends: list[int] = []
    sizes: list[int] = []
    sums: list[float] = []
    for index, row in enumerate(event_index.plant_rounds[:, plant]):
        if row["outcome"] > Outcome.CODED:
            continue
        first, live = index * event_index.symbols, int(row["live_symbols"])
        starts = range(first, first + live, step)
        pieces = [x[start : min(start + step, first + live)] for start in starts]
        squares = [float(np.einsum("i,i", piece, piece)) for piece in pieces]
        if not np.isclose(sum(squares), row["cost"] * live, atol=0.0):
            return None
        sums += squares
        sizes += map(len, pieces)
        ends += [start + len(piece) for start, piece in zip(starts, pieces, strict=True)]
    running = np.cumsum(sums) / np.cumsum(sizes)
    return {"at": ends, "running": pack(running)}


def network_series(run: Analysis) -> dict[str, Any]:
    """All plants together."""
    event_index = run.event_index
    step = step_for(len(event_index.rounds), _MOST_POINTS)
    starts = np.arange(0, len(event_index.rounds), step)
    rounds = event_index.plant_rounds
    remote = rounds["outcome"] <= Outcome.CODED
    due = np.fmin(rounds["live_symbols"], rounds["served"])  # a symbol with no slot is no loss
    missed = np.maximum(due - rounds["delivered"] - _never_sent(run), 0.0)
    lost_in = np.asarray(event_index.lost_slots) // event_index.symbols
    series: dict[str, ArrayLike] = {
        "outcomes": [_means((rounds["outcome"] == each).sum(axis=1), starts) for each in Outcome],
        "allocated": _means(np.nansum(rounds["allocated_power_w"], axis=1), starts),
        "power": _means(np.nansum(rounds["power_w"], axis=1), starts),
        "missed": np.maximum.reduceat((missed * remote).sum(axis=1), starts),
        "airtime": np.fmax.reduceat(event_index.rounds["airtime_symbols"], starts),
        "lateSlots": np.fmax.reduceat(event_index.rounds["late_slots"], starts),
        "lostSlots": np.maximum.reduceat(np.bincount(lost_in, minlength=len(rounds)), starts),
        "lateness": np.fmax.reduceat(event_index.rounds["worst_lateness_us"], starts),
        "loop": np.fmax.reduceat(event_index.rounds["worst_loop_us"], starts),
    }
    return {"step": step} | {name: pack(values) for name, values in series.items()}


def _never_sent(run: Analysis) -> NDArray[np.int64]:
    """The symbols that were due in lost slots, as [round, plant]. The channel never had them."""
    lost, symbols = np.asarray(run.event_index.lost_slots), run.summary.symbols
    live = run.event_index.plant_rounds["live_symbols"]
    counts, firsts = np.zeros(live.shape, np.int64), symbols * np.arange(len(live))[:, None]
    if not len(lost) or run.summary.scheduler:  # under which nobody is served in a lost slot
        return counts
    periods = np.rint([p.sample_time_s / run.summary.sample_time_s for p in run.summary.plants])
    for period in np.unique(periods):
        due = lost if period == 1 else lost[run.result._clock.times_at(lost) % period == 0]
        ends = firsts + np.minimum(live[:, periods == period] * period, symbols)
        counts[:, periods == period] = due.searchsorted(ends) - due.searchsorted(firsts)
    return counts


def _means(values: NDArray[Any], starts: NDArray[np.int64]) -> Floats:
    sums = np.add.reduceat(np.where(np.isnan(values), 0.0, values), starts)
    return np.asarray(sums / np.diff(starts, append=len(values)))


def _running_mean(values: Floats, weights: Floats) -> Floats:
    counts = (weights > 0) & ~np.isnan(values)
    totals, weight = np.where(counts, values * weights, 0.0).cumsum(), (weights * counts).cumsum()
    return np.asarray(totals / np.where(weight > 0, weight, np.nan))
