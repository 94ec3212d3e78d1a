"""The marks along the top of a chart: each fault's firings, trips and lost slots."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wncs.emulator.report.analysis import Analysis
from wncs.emulator.report.encodings import step_for
from wncs.emulator.report.trips import cause_of_trips

_BYTES_A_MARK = 20
_BYTES_A_TRIP = 50
_MOST_FAULTS = 6


def marks(stamps: ArrayLike, symbols: int, most: float) -> list[list[Any]]:
    """[round, symbol, count]: each stamp, or the first and the count of crowded ones.

    The handshake is symbol −1.
    """
    bins = ordered = np.sort(np.asarray(stamps, np.int64))
    if len(ordered) > max(1, most):
        bins = (ordered - ordered[0]) // step_for(int(ordered[-1] - ordered[0]) + 1, most)
    firsts = np.flatnonzero(np.diff(bins, prepend=-1))
    rounds, places = np.divmod(ordered[firsts], symbols + 1)
    counts = np.diff(firsts, append=len(ordered))
    return list(np.column_stack([rounds, places - 1, counts]).tolist())


def fault_marks(run: Analysis, plant: int, budget_bytes: float) -> list[list[Any]]:
    """A row for each fault, as [place in the summary, marks]. Those that are blamed come first.

    If there are many, the rest share a last row, whose place is None.
    """
    firings, places = run.event_index.firings.get(plant, {}), run.event_index.fault_places
    cause = cause_of_trips(run, plant) or run.verdicts[plant].cause
    blamed = [places[name] for name in (cause.faults if cause else ()) if places[name] in firings]
    order, most = list(dict.fromkeys([*blamed, *firings])), budget_bytes / _BYTES_A_MARK
    room = int(max(2, min(_MOST_FAULTS, most / 2)))
    own = len(order) if len(order) <= room else room - 1
    rows: list[tuple[int | None, ArrayLike]] = [(place, firings[place]) for place in order[:own]]
    if rest := order[own:]:
        rows.append((None, np.concatenate([firings[place] for place in rest])))
    return [[place, marks(stamps, run.summary.symbols, most / len(rows))] for place, stamps in rows]


def trip_marks(run: Analysis, plant: int, budget_bytes: float) -> list[list[Any]]:
    """Each goes on with the state and the value of its first trip, if those are known."""
    trips = run.event_index.trips_of(plant)
    own = marks(trips[:, 0], run.summary.symbols, budget_bytes / _BYTES_A_TRIP)
    first = 0
    for mark in own:
        _, state, value, _ = trips[first].tolist()
        mark += [] if math.isnan(value) else [int(state), float(f"{value:.6g}")]
        first += mark[2]
    return own


def lost_slot_marks(run: Analysis, budget_bytes: float) -> list[list[Any]]:
    positions, symbols = np.asarray(run.event_index.lost_slots), run.summary.symbols
    return marks(positions + positions // symbols + 1, symbols, budget_bytes / _BYTES_A_MARK)
